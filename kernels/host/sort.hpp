// Sorting for one host thread.
#pragma once
#include "common/kernel.cuh"

#include <algorithm>

// Sorts by the upper half, of which the lowest `bits` count. Returns the one of the two arrays that has the result.
inline u64* sort_keys(u64* keys, u64* spare, i64 count, int bits) {
  if (count < 40) return std::sort(keys, keys + count), keys;
  const int digit = count < 2000 ? 8 : 11;
  const u32 mask = (1u << digit) - 1;
  for (int shift = 32; shift < 32 + bits; shift += digit, std::swap(keys, spare)) {
    u32 place[1 << 11], total = 0;
    std::fill_n(place, mask + 1, 0);
    for (i64 i = 0; i < count; ++i) ++place[keys[i] >> shift & mask];
    for (u32 i = 0; i <= mask; ++i) total += std::exchange(place[i], total);
    for (i64 i = 0; i < count; ++i) spare[place[keys[i] >> shift & mask]++] = keys[i];
  }
  return keys;
}

// Sorts `items` by `denser`, which compares their `reach` first. The other two arrays are scratch.
template <class Item, class Denser>
void sort_by_reach(Item* items, int count, const double* reach, Denser denser, u64* keys, u64* spare) {
  for (int i = 0; i < count; ++i) keys[i] = bits_of(reach[items[i]]) >> 31 << 32 | u64(items[i]);
  const u64* sorted = sort_keys(keys, spare, count, 32);
  for (int i = 0; i < count; ++i) items[i] = Item(sorted[i]);
  for (int first = 0, end; first < count; first = end) {
    for (end = first + 1; end < count && sorted[end] >> 32 == sorted[first] >> 32;) ++end;
    if (end - first > 1) std::sort(items + first, items + end, denser);
  }
}
