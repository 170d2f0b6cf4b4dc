// Checking, scaling and removing repeated rows.
#include "common/collect.cuh"
#include "common/points.cuh"

// Sizes of doubles order like their bits, with infinity and NaN on top.
KERNEL(largest_magnitude, const double* values, u64* largest) {
  u64 bits = 0;
  for (i64 i : items) bits = greater(bits, bits_of(values[i]) & ~(1ull << 63));
  atomic_max(largest, bits);
}

template <class Dim> struct ScaledRows {
  Points<Dim> data;
  double first_factor, second_factor;

  // Adding zero turns -0.0 into 0.0.
  DEVICE double at(i64 row, int axis) const { return data[row][axis] * first_factor * second_factor + 0.0; }

  DEVICE u32 hash(i64 row) const {
    u64 state = 0;
    for (int axis = 0; axis < data.dim; ++axis) {
      state ^= bits_of(at(row, axis));
      state = (state ^ (state >> 32)) * 0x9e3779b97f4a7c15ull;
    }
    return u32(((state ^ (state >> 29)) * 0xbf58476d1ce4e5b9ull) >> 32);
  }

  DEVICE bool equal(i64 a, i64 b) const {
    for (int axis = 0; axis < data.dim; ++axis) {
      if (at(a, axis) != at(b, axis)) return false;
    }
    return true;
  }
};

// Enters each row in a zeroed hash table with linear probing. `original[row]` becomes the equal row that got there
// first, and `originals` lists those. A slot holds the hash above the row number plus one.
KERNEL(find_originals, const double* data, int n_rows, int dim, double first_factor, double second_factor, u64* slots,
       i64 n_slots, int* original, int* originals, u64* n_originals) {
  constexpr int LOOK_AHEAD = 16;
  specialise<2, 3>(dim, [&](auto columns) {
    const ScaledRows<decltype(columns)> rows{{data, columns}, first_factor, second_factor};
    const auto home = [&](u32 hash) { return i64((u64(hash) * u64(n_slots)) >> 32); };
    auto list = append_to(originals, n_originals);
    for (i64 row : items) {
      if (!ON_DEVICE && row + LOOK_AHEAD < n_rows) prefetch(slots + home(rows.hash(row + LOOK_AHEAD)));
      const u32 hash = rows.hash(row);
      int found = -1;
      for (i64 slot = home(hash); found < 0; slot = slot + 1 == n_slots ? 0 : slot + 1) {
        u64 entry = atomic_read(slots + slot);
        if (entry == 0) entry = atomic_cas(slots + slot, 0ull, u64(hash) << 32 | u64(row + 1));
        if (entry == 0) {
          found = int(row);
        } else if (u32(entry >> 32) == hash && rows.equal(row, u32(entry) - 1)) {
          found = int(u32(entry) - 1);
        }
      }
      original[row] = found;
      list.add_if(found == row, found);
    }
  });
}

// A coordinate goes to `points[point * point_step + axis * axis_step]`.
KERNEL(copy_scaled, const int* rows, const double* data, int dim, double first_factor, double second_factor,
       int point_step, int axis_step, double* points) {
  specialise<2, 3>(dim, [&](auto columns) {
    const ScaledRows<decltype(columns)> scaled{{data, columns}, first_factor, second_factor};
    for (i64 i : items) {
      for (int axis = 0; axis < columns; ++axis) {
        points[i * point_step + i64(axis) * axis_step] = scaled.at(rows[i], axis);
      }
    }
  });
}

KERNEL(invert_order, const int* order, int* position) {
  for (i64 i : items) position[order[i]] = int(i);
}
