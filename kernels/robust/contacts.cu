// RobustSDC: the contacts between regions.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "robust/cache.cuh"
#include "robust/units.cuh"

namespace robust {

struct Contact {
  u64 counts, saddle;
};

// A slot of the hash table holds a pair, its counts and its saddle. No pair is zero, which marks a free slot.
// A pair first tries the slots of its lower region, which are likely in the cache. Then it tries others far apart, or
// a region with many neighbours would fill a run of slots that nothing gets out of. Returns null if the table is
// crowded.
template <class OnClaim>
DEVICE u64* claim_slot(u64* slots, i64 n_slots, i64 slots_per_region, u64 pair, OnClaim on_claim) {
  constexpr int NEAR_PROBES = 12, MOST_PROBES = 80;
  i64 slot = i64(pair >> 32) * slots_per_region + i64(hash_of(pair) * u64(slots_per_region) >> 32);
  for (int probe = 0; probe < MOST_PROBES; ++probe, ++slot) {
    if (probe >= NEAR_PROBES) slot = i64(hash_of(pair ^ hash_of(probe) << 32) * u64(n_slots) >> 32);
    if (slot == n_slots) slot = 0;
    u64 held = atomic_read(slots + 3 * slot);
    if (held == 0) held = atomic_cas(slots + 3 * slot, 0ull, pair);
    if (held == 0) on_claim();
    if (held == 0 || held == pair) return slots + 3 * slot;
  }
  return nullptr;
}

constexpr u64 FILLED = 1ull << 63;  // set in every saddle, so that each beats an empty one

}  // namespace robust

KERNEL(tally_contacts, const double* coordinates, int dim, const int* table, const int* edges, const int* region,
       int has_floors, const int* links, const int* floors, u64* slots, i64 n_slots, i64 slots_per_region, u64* is_full,
       u64* n_pairs) {
  using namespace robust;
  const auto points = make_points(coordinates, dim);
  const auto better = [=](u64 a, u64 b) { return a >> 32 != b >> 32 ? a > b : points.precedes(int(a), int(b)); };
  auto claimed = sum_into(n_pairs);
  auto cache = make_cache<Contact>([=, &claimed](u64 pair, Contact contact) {
    u64* slot = claim_slot(slots, n_slots, slots_per_region, pair, [&] { claimed.add(0, 1); });
    if (!slot) return atomic_write(is_full, 1ull);
    atomic_add(slot + 1, contact.counts);
    if (has_floors) atomic_improve(slot + 2, contact.saddle, better);
  });
  for (i64 point : items) {
    if (atomic_read(is_full)) return;
    const int own = region[point], *others = table + point * WIDTH;
    int regions[WIDTH], levels[WIDTH] = {};
    UNROLL
    for (int j = 0; j < WIDTH; ++j) regions[j] = region[others[j]];
    int foreign = ~columns_equal(regions, own) & edges[point];
    if (!foreign) continue;
    if (has_floors) {
      UNROLL
      for (int j = 0; j < WIDTH; ++j) {
        levels[j] = is_linked(links[point], j) << 30 | lesser(floors[point], floors[others[j]]);
      }
    }
    while (foreign) {
      const int beyond = region[others[lowest_bit(foreign)]], columns = columns_equal(regions, beyond) & foreign;
      foreign &= ~columns;
      Contact& contact = cache[u64(lesser(own, beyond)) << 32 | u64(greater(own, beyond))];
      contact.counts += count_links(columns);
      if (!has_floors) continue;
      int level = 0;
      UNROLL
      for (int j = 0; j < WIDTH; ++j) level = greater(level, levels[j] & -is_linked(columns, j));
      const u64 saddle = FILLED | u64(level) << 32 | u64(point);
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
