// A hash table with linear probing, which starts zeroed. The first word of a slot is its key, and no key is 0.
// A kernel that fills one lists the new slots. Its `tally` has their number, and whether the table was too full.
#pragma once
#include "common/kernel.cuh"

constexpr u64 TOP_BIT = 1ull << 63;

DEVICE u64 stir(u64 bits) { return (bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15ull; }

template <int WORDS> struct Table {
  static constexpr int MOST_PROBES = 256;

  u64* words;
  i64 n_slots;

  DEVICE u64* operator[](i64 slot) const { return words + WORDS * slot; }
  DEVICE i64 home(u64 key) const { return i64(((stir(stir(key)) >> 32) * u64(n_slots)) >> 32); }
  DEVICE i64 next(i64 slot) const { return slot + 1 == n_slots ? 0 : slot + 1; }

  // The key's slot, or -1 if the table is too full. `is_new` becomes true for the one thread that adds the key.
  DEVICE int enter(u64 key, bool& is_new) const {
    i64 slot = home(key);
    for (int probe = 0; probe < MOST_PROBES; ++probe, slot = next(slot)) {
      u64 found = atomic_read((*this)[slot]);
      if (found == 0) found = atomic_cas((*this)[slot], 0ull, key);
      is_new = found == 0;
      if (is_new || found == key) return int(slot);
    }
    return -1;
  }

  DEVICE int find(u64 key) const {
    i64 slot = home(key);
    for (int probe = 0; probe < MOST_PROBES && *(*this)[slot] != 0; ++probe, slot = next(slot)) {
      if (*(*this)[slot] == key) return int(slot);
    }
    return -1;
  }
};
