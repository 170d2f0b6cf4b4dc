// RobustSDC: reducing the points to regions and the contacts between them. All sums are integers.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "robust/units.cuh"

namespace robust {

// Nearby points share a few keys, in no order. A host thread gathers what they add in a small cache, and calls
// `publish(key, value)`, which must be atomic, when it evicts an entry. No key is zero.
template <class Value, class Publish> class WriteCache {
 public:
  DEVICE explicit WriteCache(Publish publish) : publish_(publish) {}
  DEVICE ~WriteCache() {
    for (int line = 0; line < LINES; ++line) evict(line);
  }

  DEVICE Value& operator[](u64 key) {
    const int line = int(key * 0x9e3779b97f4a7c15ull >> 56) % LINES;
    if (keys_[line] != key) {
      evict(line);
      keys_[line] = key;
      values_[line] = Value{};
    }
    return values_[line];
  }

 private:
  static constexpr int LINES = ON_DEVICE ? 1 : 256;

  DEVICE void evict(int line) {
    if (keys_[line]) publish_(keys_[line], values_[line]);
  }

  Publish publish_;
  u64 keys_[LINES] = {};
  Value values_[LINES];
};

template <class Value, class Publish> DEVICE WriteCache<Value, Publish> make_cache(Publish publish) {
  return WriteCache<Value, Publish>(publish);
}

// Calls `add(column, term)` for each of a point's moments.
template <class Dim, class Add>
DEVICE void for_moments(Points<Dim> points, i64 point, int root, const int* height, int extra, Add add) {
  const i64 rise = clipped(height[point] - height[root], +MOST_RISE);
  const double scale = double_from(u64(1023 + OFFSET_BITS + (height[root] >> (HEIGHT_BITS + 1)) - 512) << 52);
  const auto offset = [&](int axis) {
    return i64(clipped((points[point][axis] - points[root][axis]) * scale, +MOST_OFFSET));
  };
  int column = 0;
  add(column++, 1);
  add(column++, rise);
  add(column++, rise * rise);
  add(column++, extra);
  for (int axis = 0; axis < points.dim; ++axis) add(column++, offset(axis));
  if (points.dim <= MOST_COVARIANCE_COLUMNS) {
    for (int axis = 0; axis < points.dim; ++axis) {
      for (int other = 0; other <= axis; ++other) add(column++, offset(axis) * offset(other));
    }
  } else {
    i64 squares = 0;
    for (int axis = 0; axis < points.dim; ++axis) squares += offset(axis) * offset(axis);
    add(column, squares / points.dim);
  }
}

struct Moments {
  static constexpr int MOST = 13;  // those of three dimensions
  i64 sums[MOST];
};

struct Contact {
  u64 counts, saddle;
};

// A slot of the hash table holds a pair, its counts and its saddle. No pair is zero, which marks a free slot.
// A pair first tries the slots of its lower region, which are likely in the cache, and then anywhere.
// Returns null if the table is too crowded.
DEVICE u64* claim_slot(u64* slots, i64 n_slots, i64 slots_per_region, u64 pair) {
  constexpr int NEAR_PROBES = 12, MOST_PROBES = 80;
  const u64 mixed = pair * 0x9e3779b97f4a7c15ull, hash = ((mixed ^ (mixed >> 32)) * 0xbf58476d1ce4e5b9ull) >> 32;
  i64 slot = i64(pair >> 32) * slots_per_region + i64(hash * u64(slots_per_region) >> 32);
  for (int probe = 0; probe < MOST_PROBES; ++probe, ++slot) {
    if (probe == NEAR_PROBES) slot = i64(hash * u64(n_slots) >> 32);
    if (slot == n_slots) slot = 0;
    u64 held = atomic_read(slots + 3 * slot);
    if (held == 0) held = atomic_cas(slots + 3 * slot, 0ull, pair);
    if (held == 0 || held == pair) return slots + 3 * slot;
  }
  return nullptr;
}

constexpr u64 FILLED = 1ull << 63;  // set in every saddle, so that each beats an empty one

}  // namespace robust

// Signed terms wrap around in `sums`, which starts at zero and is read as signed.
KERNEL(sum_moments, const double* coordinates, int dim, const int* root, const int* region, const int* height,
       const int* extra, int n_moments, u64* sums) {
  using namespace robust;
  specialise<2, 3>(dim, [&](auto columns) {
    const auto points = make_points(coordinates, columns);
    const auto publish = [=](i64 row, int column, i64 term) { atomic_add(sums + row * n_moments + column, u64(term)); };
    if (ON_DEVICE || n_moments > Moments::MOST) {
      for (i64 point : items) {
        const auto add = [&](int column, i64 term) { publish(region[point], column, term); };
        for_moments(points, point, root[point], height, extra[point], add);
      }
      return;
    }
    auto cache = make_cache<Moments>([=](u64 key, const Moments& held) {
      for (int column = 0; column < n_moments; ++column) publish(i64(key) - 1, column, held.sums[column]);
    });
    for (i64 point : items) {
      i64* held = cache[u64(region[point]) + 1].sums;
      const auto add = [=](int column, i64 term) { held[column] += term; };
      for_moments(points, point, root[point], height, extra[point], add);
    }
  });
}

KERNEL(tally_contacts, const double* coordinates, int dim, const int* table, const int* links, const int* region,
       const int* floors, u64* slots, i64 n_slots, i64 slots_per_region, int* is_full) {
  using namespace robust;
  const auto points = make_points(coordinates, dim);
  const auto better = [=](u64 a, u64 b) { return a >> 32 != b >> 32 ? a > b : points.precedes(int(a), int(b)); };
  auto cache = make_cache<Contact>([=](u64 pair, Contact contact) {
    u64* slot = claim_slot(slots, n_slots, slots_per_region, pair);
    if (!slot) return atomic_write(is_full, 1);
    atomic_add(slot + 1, contact.counts);
    atomic_improve(slot + 2, contact.saddle, better);
  });
  for (i64 point : items) {
    if (atomic_read(is_full)) return;
    const int own = region[point], *others = table + point * WIDTH;
    u32 foreign = 0;
    for (int j = 0; j < WIDTH; ++j) foreign |= u32(region[others[j]] != own) << j;
    for (; foreign; foreign &= foreign - 1) {
      const int j = lowest_bit(foreign), beyond = region[others[j]];
      const u64 level = is_linked(links[point], j) << 30 | lesser(floors[point], floors[others[j]]);
      const u64 saddle = FILLED | level << 32 | u64(point);
      Contact& contact = cache[u64(lesser(own, beyond)) << 32 | u64(greater(own, beyond))];
      ++contact.counts;
      contact.saddle = better(saddle, contact.saddle) ? saddle : contact.saddle;
    }
  }
}

KERNEL(list_contacts, const u64* slots, u64* pair, u64* counts, u64* saddle, u64* n_found) {
  auto list = make_appender<i64>(n_found, [=](i64 position, i64 slot) {
    pair[position] = slots[3 * slot];
    counts[position] = slots[3 * slot + 1];
    saddle[position] = slots[3 * slot + 2] & ~robust::FILLED;
  });
  for (i64 slot : items) list.add_if(slots[3 * slot] != 0, slot);
}
