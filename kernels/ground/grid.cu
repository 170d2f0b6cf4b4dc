// Sparse grids of lowest points.
#include "common/collect.cuh"
#include "ground/frame.cuh"

constexpr u64 CELL_WRAP = (1ull << 24) - 1, LAYER_WRAP = (1ull << 15) - 1;

// A slot of a hash table with linear probing, which starts zeroed. No key is 0.
struct Slot {
  u64 key, low, top;
};

// The slot that has the key or else is free for it, or -1 if the table is too full. `take(slot)` gives the key there.
template <class Take> DEVICE int probe(u64 key, i64 n_slots, Take take) {
  i64 slot = i64(((stir(stir(key)) >> 32) * u64(n_slots)) >> 32);
  for (int tries = 0; tries < 256; ++tries, slot = slot + 1 == n_slots ? 0 : slot + 1) {
    const u64 found = take(slot);
    if (found == key || found == 0) return int(slot);
  }
  return -1;
}

// Heights as positive whole numbers of 46 bits, which atomics can compare.
DEVICE u64 to_ticks(double height) { return u64(round_down(height * 4096) + (1ll << 45)); }
DEVICE double from_ticks(u64 ticks) { return double(i64(ticks) - (1ll << 45)) / 4096; }

DEVICE u64 cell_key(u64 u, u64 v, u64 layer) {
  return 1ull << 63 | (layer & LAYER_WRAP) << 48 | (u & CELL_WRAP) << 24 | (v & CELL_WRAP);
}
DEVICE i64 unwrapped(u64 bits) { return i64((bits + (1ull << 23)) & CELL_WRAP) - (1ll << 23); }

// Lists the new `slots`. `tally` gets their number, and whether the table was too full.
KERNEL(enter_points, const double* points, const double* frame, const u8* trust, i64 is_layered,
       int* slot_of_point, int* slots, u64* words, i64 n_slots, u64* tally) {
  Slot* table = reinterpret_cast<Slot*>(words);
  auto new_slots = append_to(slots, tally);
  auto extremes = make_reducer<Slot>(
      [](Slot a, Slot b) { return Slot{a.key, greater(a.low, b.low), greater(a.top, b.top)}; },
      [=](int slot, Slot run) { atomic_max(&table[slot].low, run.low), atomic_max(&table[slot].top, run.top); });
  for (i64 row : items) {
    Place place = locate(frame, points + 3 * row);
    slot_of_point[row] = -1;
    if (!place.is_in_range() || atomic_read(tally + 1)) continue;
    if (is_layered) place = place.corner();  // then only the first point of a voxel writes to its slot
    const i64 u = round_down(place.u * 256), v = round_down(place.v * 256);
    const u64 key = cell_key(u >> 8, v >> 8, is_layered ? round_down(place.height) : 0);
    const int slot = slot_of_point[row] = probe(key, n_slots, [&](i64 at) {
      u64 found = atomic_read(&table[at].key);
      if (found == 0 && (found = atomic_cas(&table[at].key, 0ull, key)) == 0) new_slots.add_if(true, int(at));
      return found;
    });
    if (slot < 0) atomic_write(tally + 1, 1ull);
    // One word holds the trust, the depth and the place within the cell, so that one atomic step keeps all three.
    const u64 low = u64(trust[row]) << 62 | to_ticks(-place.height) << 16 | u64(u & 255) << 8 | u64(v & 255);
    extremes.add(slot, {key, low, trust[row] == IGNORED ? 0 : to_ticks(place.height)});
  }
}

KERNEL(number_cells, const int* slots, const u64* words, int* cell_of_slot, double* lows, u8* trust, double* tops) {
  for (i64 cell : items) {
    const Slot slot = reinterpret_cast<const Slot*>(words)[slots[cell]];
    cell_of_slot[slots[cell]] = int(cell);
    lows[3 * cell] = double(unwrapped(slot.key >> 24)) + (double((slot.low >> 8) & 255) + 0.5) / 256;
    lows[3 * cell + 1] = double(unwrapped(slot.key)) + (double(slot.low & 255) + 0.5) / 256;
    lows[3 * cell + 2] = -from_ticks(slot.low << 2 >> 18);
    trust[cell] = u8(slot.low >> 62);
    tops[cell] = from_ticks(slot.top);
  }
}

// `around` starts at -1. Each cell looks up half of its neighbours, and tells those about itself.
KERNEL(find_cells_around, const double* lows, const u64* words, i64 n_slots, const int* cell_of_slot, int* around) {
  for (i64 cell : items) {
    for (int step = 0; step < 4; ++step) {
      const i64 u = round_down(lows[3 * cell]) + step / 3 - 1, v = round_down(lows[3 * cell + 1]) + step % 3 - 1;
      const int slot = probe(cell_key(u, v, 0), n_slots, [=](i64 at) { return words[3 * at]; });
      const i64 other = around[8 * cell + step] = slot < 0 ? -1 : cell_of_slot[slot];
      if (other >= 0) around[8 * other + 7 - step] = int(cell);
    }
  }
}

KERNEL(erode_cells, const int* around, const double* values, double missing, double* eroded) {
  for (i64 cell : items) {
    double least = values[cell];
    UNROLL
    for (int step = 0; step < 8; ++step) {
      const int other = around[8 * cell + step];
      least = lesser(least, *(other < 0 ? &missing : values + other));
    }
    eroded[cell] = least;
  }
}
