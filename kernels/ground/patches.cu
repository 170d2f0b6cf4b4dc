// Patches of smoothly joined cells, and the steps between them.
#include "common/collect.cuh"
#include "common/union_find.cuh"
#include "ground/frame.cuh"

// Two lows may nearly touch across a side, so a run counts as at least half a cell.
DEVICE bool is_steeper(Place step, double slope) {
  return step.height * step.height > slope * slope * greater(step.u * step.u + step.v * step.v, 0.25);
}

KERNEL(join_cells, const double* lows, const u8* trust, const int* around, double gentle, int* parent) {
  for (i64 cell : items) {
    if (trust[cell] == IGNORED) continue;
    for (int step = 0; step < 4; ++step) {  // the other four join this one in their turn
      const int other = around[8 * cell + step];
      if (other < 0 || trust[other] == IGNORED) continue;
      if (!is_steeper(place_at(lows, other).seen_from(place_at(lows, cell)), gentle)) unite(parent, int(cell), other);
    }
  }
}

KERNEL(measure_patches, int* parent, int* patch, int* size) {
  auto sizes = sum_into(size);
  for (i64 cell : items) {
    patch[cell] = find_root(parent, int(cell));
    sizes.add(patch[cell], 1);
  }
}

// Heights are rounded to whole numbers, whose sums do not depend on the order.
KERNEL(sum_patch_steps, const double* lows, const int* around, const int* patch, const int* size, double steep,
       double highest, u64* drops, u64* rises) {
  for (i64 cell : items) {
    u64 drop = 0, rise = 0;
    for (int i = 0; i < 8; ++i) {
      const int other = around[8 * cell + i];
      if (other < 0 || patch[other] == patch[cell] || size[patch[other]] < 3) continue;
      const Place step = place_at(lows, other).seen_from(place_at(lows, cell));
      if (!is_steeper(step, steep)) continue;
      const u64 height = u64(lesser(fabs(step.height), highest) + 0.5);
      if (step.height > 0) rise += height;
      if (step.height < 0 && size[patch[other]] >= size[patch[cell]] / 32) drop += height;
    }
    if (drop) atomic_add(drops + patch[cell], drop);
    if (rise) atomic_add(rises + patch[cell], rise);
  }
}
