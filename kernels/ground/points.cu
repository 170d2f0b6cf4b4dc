// A sample of the points, and their counts in voxels.
#include "common/collect.cuh"
#include "ground/frame.cuh"
#include "ground/table.cuh"

DEVICE bool is_finite(Place point) {
  return (fabs(point.u) < infinity()) & (fabs(point.v) < infinity()) & (fabs(point.height) < infinity());
}

// `box` holds the bits of doubles, and starts at -infinity. It gets the least of each coordinate, negated, and
// then the greatest.
KERNEL(bound_points, const double* points, u64* box) {
  double most[6] = {-infinity(), -infinity(), -infinity(), -infinity(), -infinity(), -infinity()};
  for (i64 row : items) {
    if (!is_finite(place_at(points, row))) continue;
    UNROLL
    for (int axis = 0; axis < 3; ++axis) {
      most[axis] = greater(most[axis], -points[3 * row + axis]);
      most[3 + axis] = greater(most[3 + axis], points[3 * row + axis]);
    }
  }
  auto best = best_into(box, [](u64 a, u64 b) { return double_from(a) > double_from(b); });
  UNROLL
  for (int i = 0; i < 6; ++i) best.add(i, bits_of(most[i]));
}

KERNEL(sample_points, const double* points, const double* corner, double per_step, i64 limit, int* rows, u64* n_rows) {
  auto list = append_to(rows, n_rows);
  for (i64 row : items) {
    if (!is_finite(place_at(points, row))) continue;
    u64 state = 0;
    for (int axis = 0; axis < 3; ++axis) {
      const double value = points[3 * row + axis] + 0.0;  // -0.0 becomes 0.0
      state = stir(state ^ (per_step > 0 ? u64(i64((value - corner[axis]) * per_step + 0.5)) : bits_of(value)));
    }
    list.add_if(i64(stir(state) >> 32) < limit, int(row));
  }
}

// A voxel's slot has its count. Each column of voxels has a slot too, with the greatest of their counts.
using VoxelTable = Table<2>;
constexpr u64 VOXEL_WRAP = (1ull << 21) - 1;

DEVICE u64 voxel_key(Place place) {
  const u64 u = u64(round_down(place.u)), v = u64(round_down(place.v));
  const u64 layer = u64(round_down(place.height) + (1 << 20));
  return TOP_BIT | (u & VOXEL_WRAP) << 42 | (v & VOXEL_WRAP) << 21 | (layer & VOXEL_WRAP);
}

DEVICE u64 column_key(u64 voxel) { return voxel >> 21; }
DEVICE int layer_of(u64 voxel) { return int(voxel & VOXEL_WRAP); }

KERNEL(count_voxels, const double* points, const double* origin_and_axes, int* slot_of_point, int* slots, u64* words,
       i64 n_slots, u64* tally) {
  const Frame frame(origin_and_axes);
  const VoxelTable table{words, n_slots};
  auto new_slots = append_to(slots, tally);
  auto counts = make_reducer<u64>([](u64 a, u64 b) { return a + b; },
                                  [=](int slot, u64 count) { atomic_add(table[slot] + 1, count); });
  for (i64 row : items) {
    const Place place = frame.locate(points + 3 * row);
    slot_of_point[row] = -1;
    if (!place.is_in_range() || atomic_read(tally + 1)) continue;
    bool is_new;
    const u64 key = voxel_key(place);
    const int slot = table.enter(key, is_new);
    new_slots.add_if(is_new, slot);
    if (slot < 0 || (is_new && table.enter(column_key(key), is_new) < 0)) atomic_write(tally + 1, 1ull);
    slot_of_point[row] = slot;
    counts.add(slot, 1);
  }
}

KERNEL(find_fullest_voxels, const int* slots, u64* words, i64 n_slots, int* columns) {
  const VoxelTable table{words, n_slots};
  for (i64 i : items) {
    const u64* voxel = table[slots[i]];
    columns[i] = table.find(column_key(voxel[0]));
    atomic_max(table[columns[i]] + 1, voxel[1]);
  }
}

// `layers` has one for each slot, which starts at -1. A column's becomes its floor, counted down from the top.
KERNEL(find_column_floors, const int* slots, const int* columns, u64* words, i64 ratio, int* layers) {
  const VoxelTable table{words, 0};
  for (i64 i : items) {
    const u64 *voxel = table[slots[i]], fullest = table[columns[i]][1];
    if (voxel[1] == 1 || voxel[1] * ratio <= fullest) continue;
    layers[slots[i]] = int(VOXEL_WRAP) - layer_of(voxel[0]);
    atomic_max(layers + columns[i], layers[slots[i]]);
  }
}

KERNEL(count_layers_above_floors, const int* slots, const int* columns, int* layers) {
  for (i64 i : items) {
    if (layers[slots[i]] >= 0) layers[slots[i]] = layers[columns[i]] - layers[slots[i]];
  }
}
