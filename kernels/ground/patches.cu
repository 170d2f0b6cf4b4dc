// Patches of smoothly joined cells.
#include "common/union_find.cuh"
#include "ground/frame.cuh"

KERNEL(join_cells, const double* lows, const u8* trust, const int* around, double gentle, int* parent) {
  for (i64 cell : items) {
    if (trust[cell] == IGNORED) continue;
    for (int step = 0; step < 4; ++step) {  // the other four join this one in their turn
      const int other = around[8 * cell + step];
      if (other < 0 || trust[other] == IGNORED) continue;
      const Place to = place_at(lows, other).seen_from(place_at(lows, cell));
      // Two lows may nearly touch across a side, so a run counts as at least half a cell.
      const double run_squared = greater(to.u * to.u + to.v * to.v, 0.25);
      if (to.height * to.height <= gentle * gentle * run_squared) unite(parent, int(cell), other);
    }
  }
}

KERNEL(name_patches, int* parent, int* patch) {
  for (i64 cell : items) patch[cell] = find_root(parent, int(cell));
}
