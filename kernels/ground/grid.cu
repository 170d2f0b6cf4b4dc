// Sparse grids of lowest points.
#include "common/collect.cuh"
#include "ground/frame.cuh"
#include "ground/table.cuh"

using CellTable = Table<4>;
enum Word { KEY, LOW, TOP, NUMBER };
constexpr u64 CELL_WRAP = (1ull << 31) - 1;

// Heights as positive whole numbers of 46 bits, which atomics can compare.
DEVICE u64 to_ticks(double height) { return u64(round_down(height * 4096) + (1ll << 45)); }
DEVICE double from_ticks(u64 ticks) { return double(i64(ticks) - (1ll << 45)) / 4096; }

DEVICE u64 cell_key(i64 u, i64 v) { return TOP_BIT | (u64(u) & CELL_WRAP) << 32 | (u64(v) & CELL_WRAP); }
DEVICE i64 unwrapped(u64 bits) { return i64((bits + (1ull << 30)) & CELL_WRAP) - (1ll << 30); }

struct Extremes {
  u64 low, top;
};

KERNEL(enter_points, const double* points, const double* origin_and_axes, const u8* trust, int* slot_of_point,
       int* slots, u64* words, i64 n_slots, u64* tally) {
  const Frame frame(origin_and_axes);
  const CellTable table{words, n_slots};
  auto new_slots = append_to(slots, tally);
  auto extremes = make_reducer<Extremes>(
      [](Extremes a, Extremes b) { return Extremes{greater(a.low, b.low), greater(a.top, b.top)}; },
      [=](int slot, Extremes run) { atomic_max(table[slot] + LOW, run.low), atomic_max(table[slot] + TOP, run.top); });
  for (i64 row : items) {
    const Place place = frame.locate(points + 3 * row);
    slot_of_point[row] = -1;
    if (!place.is_in_range() || atomic_read(tally + 1)) continue;
    bool is_new;
    const i64 u = round_down(place.u * 256), v = round_down(place.v * 256);
    const int slot = table.enter(cell_key(u >> 8, v >> 8), is_new);
    if (slot < 0) {
      atomic_write(tally + 1, 1ull);
      continue;
    }
    slot_of_point[row] = slot;
    new_slots.add_if(is_new, slot);
    // One word holds the trust, the depth and the place within the cell, so that one atomic step keeps all three.
    const u64 low = u64(trust[row]) << 62 | to_ticks(-place.height) << 16 | u64(u & 255) << 8 | u64(v & 255);
    extremes.add(slot, {low, trust[row] == IGNORED ? 0 : to_ticks(place.height)});
  }
}

KERNEL(number_cells, const int* slots, u64* words, double* lows, u8* trust, double* tops) {
  for (i64 cell : items) {
    u64* entry = CellTable{words, 0}[slots[cell]];
    const u64 key = entry[KEY], low = entry[LOW];
    entry[NUMBER] = u64(cell);
    lows[3 * cell] = double(unwrapped(key >> 32)) + (double((low >> 8) & 255) + 0.5) / 256;
    lows[3 * cell + 1] = double(unwrapped(key)) + (double(low & 255) + 0.5) / 256;
    lows[3 * cell + 2] = -from_ticks(low << 2 >> 18);
    trust[cell] = u8(low >> 62);
    tops[cell] = from_ticks(entry[TOP]);
  }
}

// `around` starts at -1. Each cell looks up half of its neighbours, and tells those about itself.
KERNEL(find_cells_around, const double* lows, u64* words, i64 n_slots, int* around) {
  const CellTable table{words, n_slots};
  for (i64 cell : items) {
    const i64 u = round_down(lows[3 * cell]), v = round_down(lows[3 * cell + 1]);
    for (int step = 0; step < 4; ++step) {
      const int slot = table.find(cell_key(u + step / 3 - 1, v + step % 3 - 1));
      if (slot < 0) continue;
      const i64 other = i64(table[slot][NUMBER]);
      around[8 * cell + step] = int(other);
      around[8 * other + 7 - step] = int(cell);
    }
  }
}

KERNEL(slots_to_cells, u64* words, int* slot_of_point) {
  for (i64 row : items) {
    const int slot = slot_of_point[row];
    if (slot >= 0) slot_of_point[row] = int(CellTable{words, 0}[slot][NUMBER]);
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
