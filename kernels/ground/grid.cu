// A sample of the points, and sparse grids of their lowest ones.
#include "common/collect.cuh"
#include "ground/frame.cuh"

constexpr u64 SIGN = 1ull << 63, WRAP = (1ull << 31) - 1;

DEVICE u64 stir(u64 bits) { return (bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15ull; }

KERNEL(sample_points, const double* points, i64 limit, int* rows, u64* n_rows) {
  auto list = append_to(rows, n_rows);
  for (i64 row : items) {
    u64 state = 0;
    bool is_finite = true;
    for (int axis = 0; axis < 3; ++axis) {
      const double value = points[3 * row + axis] + 0.0;  // -0.0 becomes 0.0
      state = stir(state ^ bits_of(value));
      is_finite &= fabs(value) < infinity();
    }
    list.add_if(is_finite & (i64(stir(state) >> 32) < limit), int(row));
  }
}

// Bits that order like the numbers.
DEVICE u64 ordered(double value) { return bits_of(value) & SIGN ? ~bits_of(value) : bits_of(value) | SIGN; }
DEVICE double unordered(u64 bits) { return double_from(bits & SIGN ? bits ^ SIGN : ~bits); }

DEVICE u64 cell_key(i64 u, i64 v) { return SIGN | (u64(u) & WRAP) << 32 | (u64(v) & WRAP); }
DEVICE i64 unwrapped(u64 bits) { return i64((bits + (1ull << 30)) & WRAP) - (1ll << 30); }

// A hash table with linear probing, which starts zeroed. A slot has four words.
struct CellTable {
  enum Word { KEY, LOW, TOP, NUMBER };
  static constexpr int MOST_PROBES = 256;

  u64* words;
  i64 n_slots;

  DEVICE i64 home(u64 key) const { return i64(((stir(stir(key)) >> 32) * u64(n_slots)) >> 32); }
  DEVICE i64 next(i64 slot) const { return slot + 1 == n_slots ? 0 : slot + 1; }

  // Returns the slot, or -1 if the table is too full.
  template <class List> DEVICE int enter(Place place, double top, List& new_slots) const {
    const i64 u = round_down(place.u * 256), v = round_down(place.v * 256);
    const u64 key = cell_key(u >> 8, v >> 8);
    i64 slot = home(key);
    for (int probe = 0; probe < MOST_PROBES; ++probe, slot = next(slot)) {
      u64* entry = words + 4 * slot;
      u64 found = atomic_read(entry + KEY);
      if (found == 0) {
        found = atomic_cas(entry + KEY, 0ull, key);
        new_slots.add_if(found == 0, int(slot));
      }
      if (found != 0 && found != key) continue;
      // The place within the cell takes the last bits of the height, so that one atomic step keeps all three.
      atomic_max(entry + LOW, ~((ordered(place.height) & ~0xffffull) | u64(u & 255) << 8 | u64(v & 255)));
      atomic_max(entry + TOP, ordered(top));
      return int(slot);
    }
    return -1;
  }

  DEVICE int number(u64 key) const {
    i64 slot = home(key);
    for (int probe = 0; probe < MOST_PROBES && words[4 * slot + KEY] != 0; ++probe, slot = next(slot)) {
      if (words[4 * slot + KEY] == key) return int(words[4 * slot + NUMBER]);
    }
    return -1;
  }
};

KERNEL(enter_points, const double* points, const double* origin_and_axes, u64* words, i64 n_slots, int* slot_of_point,
       int* is_full, int* slots, u64* n_cells) {
  constexpr double FARTHEST = double(1ll << 48);
  const Frame frame(origin_and_axes);
  const CellTable table{words, n_slots};
  auto list = append_to(slots, n_cells);
  for (i64 row : items) {
    const Place place = frame.locate(points + 3 * row);
    int slot = -1;
    if (fabs(place.u) < FARTHEST && fabs(place.v) < FARTHEST && fabs(place.height) < FARTHEST) {
      if (atomic_read(is_full)) return;
      slot = table.enter(place, place.height, list);
      if (slot < 0) atomic_write(is_full, 1);
    }
    slot_of_point[row] = slot;
  }
}

KERNEL(enter_lows, const double* lows, const double* tops, const int* around, double pit_slope, u64* words, i64 n_slots,
       int* slot_of_point, int* is_full, int* slots, u64* n_cells) {
  const CellTable table{words, n_slots};
  auto list = append_to(slots, n_cells);
  for (i64 cell : items) {
    const Place low = place_at(lows, cell);
    int n_used = 0, n_walls = 0;
    for (int step = 0; step < 8; ++step) {
      const int neighbour = around[8 * cell + step];
      const Place other = place_at(lows, greater(neighbour, 0));
      const bool is_used = (neighbour >= 0) & (other.height < infinity());
      n_used += is_used;
      n_walls += is_used & (other.height > low.height) & is_steeper(low, other, pit_slope);
    }
    const bool is_pit = n_walls >= 2 && n_used - n_walls <= 1;
    slot_of_point[cell] =
        table.enter({low.u / 2, low.v / 2, is_pit ? infinity() : low.height / 2}, tops[cell] / 2, list);
    if (slot_of_point[cell] < 0) atomic_write(is_full, 1);
  }
}

KERNEL(number_cells, const int* slots, u64* words, double* lows, double* tops) {
  for (i64 cell : items) {
    u64* entry = words + 4 * i64(slots[cell]);
    const u64 key = entry[CellTable::KEY], low = ~entry[CellTable::LOW];
    entry[CellTable::NUMBER] = u64(cell);
    lows[3 * cell] = double(unwrapped(key >> 32)) + (double((low >> 8) & 255) + 0.5) / 256;
    lows[3 * cell + 1] = double(unwrapped(key)) + (double(low & 255) + 0.5) / 256;
    lows[3 * cell + 2] = unordered(low & ~0xffffull);
    tops[cell] = unordered(entry[CellTable::TOP]);
  }
}

// `around` starts at -1. Each cell looks up half of its neighbours, and tells those about itself.
KERNEL(find_cells_around, const double* lows, u64* words, i64 n_slots, int* around) {
  const CellTable table{words, n_slots};
  for (i64 cell : items) {
    const i64 u = round_down(lows[3 * cell]), v = round_down(lows[3 * cell + 1]);
    for (int step = 0; step < 4; ++step) {
      const int other = table.number(cell_key(u + step / 3 - 1, v + step % 3 - 1));
      if (other < 0) continue;
      around[8 * cell + step] = other;
      around[8 * i64(other) + 7 - step] = int(cell);
    }
  }
}

KERNEL(count_around_cells, const int* around, const double* counts, double* sums) {
  for (i64 cell : items) {
    double sum = 0;
    for (i64 at = 8 * cell; at < 8 * cell + 8; ++at) sum += (around[at] >= 0) * counts[greater(around[at], 0)];
    sums[cell] = sum;
  }
}

// `counts` has two for each cell, and `thickness` holds the bits of a number that is not negative. Both start zeroed.
KERNEL(measure_lids, const double* points, const double* origin_and_axes, const int* cell_of_point, const double* lows,
       const double* tops, double depth, int* counts, u64* thickness) {
  const Frame frame(origin_and_axes);
  auto tally = sum_into(counts);
  for (i64 row : items) {
    const int cell = cell_of_point[row];
    if (cell < 0 || !(tops[cell] - lows[3 * i64(cell) + 2] > depth)) continue;
    const double below = fabs(tops[cell] - frame.locate(points + 3 * row).height);
    tally.add(2 * cell + (below > depth), 1);
    if (below <= depth) atomic_max(thickness + cell, bits_of(below));
  }
}

KERNEL(slots_to_cells, const u64* words, int* slot_of_point) {
  for (i64 row : items) {
    const i64 slot = slot_of_point[row];
    if (slot >= 0) slot_of_point[row] = int(words[4 * slot + CellTable::NUMBER]);
  }
}
