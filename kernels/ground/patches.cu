// Patches of smoothly joined cells, and the steps between them.
#include "common/collect.cuh"
#include "common/union_find.cuh"
#include "ground/frame.cuh"

KERNEL(join_cells, const double* lows, const int* around, const u8* smooth, double gentle, double steep, int* parent) {
  for (i64 cell : items) {
    for (int step = 0; step < 4; ++step) {  // the other four join this one in their turn
      const int other = around[8 * cell + step];
      if (other < 0) continue;
      const double slope = smooth[cell] | smooth[other] ? steep : gentle;
      if (!is_steeper(place_at(lows, cell), place_at(lows, other), slope)) unite(parent, int(cell), other);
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

KERNEL(count_patch_steps, const double* lows, const int* around, const int* patch, const int* size, double steep,
       int* drops, int* rises) {
  for (i64 cell : items) {
    const Place low = place_at(lows, cell);
    int n_drops = 0, n_rises = 0;
    for (int step = 0; step < 8; ++step) {
      const int other = around[8 * cell + step];
      if (other < 0 || patch[other] == patch[cell] || size[patch[other]] < 3) continue;
      const Place beyond = place_at(lows, other);
      if (!is_steeper(low, beyond, steep)) continue;
      n_rises += beyond.height > low.height;
      n_drops += beyond.height < low.height && size[patch[other]] >= size[patch[cell]] / 32;
    }
    if (n_drops) atomic_add(drops + patch[cell], n_drops);
    if (n_rises) atomic_add(rises + patch[cell], n_rises);
  }
}
