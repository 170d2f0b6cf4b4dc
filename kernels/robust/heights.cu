// RobustSDC: smoothing and climbing the density.
#include "robust/units.cuh"

namespace robust {

DEVICE int mean_height(const int* table, const int* height, i64 point, int links) {
  u32 sum = height[point];
  for (int j = 0; j < WIDTH; ++j) sum += height[table[point * WIDTH + j]] & -is_linked(links, j);
  return int(sum / u32(count_links(links) + 1));
}

}  // namespace robust

KERNEL(lower_rims, const int* table, const int* links, const int* group, const int* height, const int* side_height,
       const int* nat, int* kept, int* lowered) {
  using namespace robust;
  for (i64 point : items) {
    const int outside = foreign_columns(table + point * WIDTH, group, group[point]);
    kept[point] = links[point] & ~outside;
    lowered[point] = height[point];
    if (outside) lowered[point] = greater(lesser(height[point], side_height[point] - nat[point] * 3 / 5 - CENTRING), 0);
  }
}

KERNEL(cut_and_smooth, const int* table, const int* links, const int* group, const int* height, int* kept,
       int* smoothed) {
  using namespace robust;
  for (i64 point : items) {
    const int within = links[point] & ~foreign_columns(table + point * WIDTH, group, group[point]);
    smoothed[point] = mean_height(table, height, point, within);
    kept[point] = within;
  }
}

KERNEL(smooth_heights, const int* table, const int* links, const int* height, int* smoothed) {
  for (i64 point : items) smoothed[point] = robust::mean_height(table, height, point, links[point]);
}

KERNEL(lower_floors, const int* height, const int* links, const int* nat, const int* drop, int* lowered) {
  using namespace robust;
  for (i64 point : items) {
    lowered[point] = greater(height[point] - int(i64(nat[point]) * drop[count_links(links[point])] / CERTAIN), 0);
  }
}

KERNEL(point_to_higher_lot, const int* table, const int* links, const int* lot, int* parent) {
  using namespace robust;
  for (i64 point : items) {
    int higher = 0;
    for (int j = 0; j < WIDTH; ++j) higher |= (lot[table[point * WIDTH + j]] > lot[point]) << j;
    higher &= links[point];
    parent[point] = higher ? table[point * WIDTH + lowest_bit(higher)] : int(point);
  }
}

KERNEL(point_uphill, const int* table, const int* links, const int* near, const int* height, const int* lot,
       int* parent) {
  using namespace robust;
  for (i64 point : items) {
    const int choices = links[point] ? links[point] : near[point] & 1;
    int best = int(point);
    i64 best_rank = i64(height[point]) << 32 | lot[point];
    for (int j = 0; j < WIDTH; ++j) {
      const int other = table[point * WIDTH + j];
      const i64 rank = (i64(height[other]) << 32 | lot[other]) & -i64(is_linked(choices, j));
      best = rank > best_rank ? other : best;
      best_rank = greater(rank, best_rank);
    }
    parent[point] = best;
  }
}
