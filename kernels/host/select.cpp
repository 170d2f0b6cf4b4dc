// The rows of some groups, in rising order: one launch counts those of each tile of points, and the next writes them.
#include "common/kernel.cuh"

KERNEL(count_tile_rows, int tile_length, int n, const int* group, const u8* wanted, int* counts) {
  for (i64 tile : items) {
    const i64 end = lesser<i64>((tile + 1) * tile_length, n);
    int count = 0;
    for (i64 point = tile * tile_length; point < end; ++point) count += wanted[group[point]];
    counts[tile] = count;
  }
}

KERNEL(write_tile_rows, int tile_length, const int* group, const u8* wanted, const int* counts, const int* ends,
       int* rows) {
  for (i64 tile : items) {
    int point = int(tile) * tile_length, position = ends[tile] - counts[tile];
    if (counts[tile] == tile_length) {
      for (int i = 0; i < tile_length; ++i) rows[position + i] = point + i;
      continue;
    }
    for (const int end = ends[tile]; position < end; position += wanted[group[point++]]) rows[position] = point;
  }
}
