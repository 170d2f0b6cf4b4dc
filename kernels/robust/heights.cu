// RobustSDC: measuring, smoothing and climbing the density.
#include "common/points.cuh"
#include "common/union_find.cuh"
#include "robust/units.cuh"

namespace robust {

template <class Dim> DEVICE int draw_lot(const double* point, Dim dim) {
  u64 state = 0;
  for (int axis = 0; axis < dim; ++axis) {
    state ^= bits_of(point[axis]);
    state = (state ^ (state >> 32)) * 0x9e3779b97f4a7c15ull;
  }
  return int((state ^ (state >> 29)) * 0xbf58476d1ce4e5b9ull >> 33);
}

DEVICE int find_mutual(const int* table, i64 point) {
  int mutual = 0;
  for (int j = 0; j < WIDTH; ++j) {
    mutual |= (columns_equal(table + i64(table[point * WIDTH + j]) * WIDTH, int(point)) != 0) << j;
  }
  return mutual;
}

}  // namespace robust

KERNEL(survey_neighbours, const double* coordinates, int dim, const int* table, int least_gap, int* height,
       int* sharp_height, int* growth, int* lot, int* mutual, int* gaps, int* has_tie) {
  using namespace robust;
  specialise<2, 3>(dim, [&](auto columns) {
    const auto points = make_points(coordinates, columns);
    for (i64 point : items) {
      const int* others = table + point * WIDTH;
      double sum = 0, near_sum = 0, lean = 0;
      int heights[WIDTH], grown = 0, steepest = 0, gentlest = TOP_HEIGHT, found_gaps = 0;
      UNROLL
      for (int j = 0; j < WIDTH; ++j) {
        const double square = points.squared_distance(points[point], others[j]);
        sum += square;
        if (j == NEAR_COUNT - 1) near_sum = sum;
        heights[j] = height_of(square);
      }
      UNROLL
      for (int j = 1; j < WIDTH; ++j) {
        grown += heights[j] - heights[WIDTH - 1];
        steepest = greater(steepest, heights[j - 1] - heights[j]);
        gentlest = lesser(gentlest, heights[j - 1] - heights[j]);
      }
      if (steepest > LEAST_GAP) {
        UNROLL
        for (int j = 1; j < WIDTH; ++j)
          found_gaps |= (heights[j - 1] - heights[j] > greater(least_gap / j, +LEAST_GAP)) << j;
      }
      for (int axis = 0; axis < columns; ++axis) {
        double shift = 0;
        for (int j = 0; j < NEAR_COUNT; ++j) shift += points[others[j]][axis] - points[point][axis];
        lean += shift * shift;
      }
      height[point] = height_of(sum / WIDTH);
      // Only underflow can make the difference negative.
      sharp_height[point] = height_of(absolute(near_sum - lean / (NEAR_COUNT + 1)) / NEAR_COUNT);
      growth[point] = grown;
      gaps[point] = found_gaps;
      has_tie[point] = gentlest <= 1;
      lot[point] = draw_lot(points[point], columns);
      mutual[point] = find_mutual(table, point);
    }
  });
}

KERNEL(cut_links, const int* table, const int* links, const int* group, int* kept, u8* on_rim) {
  using namespace robust;
  for (i64 point : items) {
    const int outside = foreign_columns(table + point * WIDTH, group, group[point]);
    kept[point] = links[point] & ~outside;
    on_rim[point] = outside != 0;
  }
}

KERNEL(smooth_heights, const int* table, const int* links, const int* height, int* smoothed) {
  using namespace robust;
  for (i64 point : items) {
    u32 sum = height[point];
    for (int j = 0; j < WIDTH; ++j) sum += height[table[point * WIDTH + j]] & -is_linked(links[point], j);
    smoothed[point] = int(sum / u32(count_links(links[point]) + 1));
  }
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

KERNEL(point_uphill, const int* table, const int* links, const int* height, const int* lot, int* parent) {
  using namespace robust;
  for (i64 point : items) {
    const int choices = greater(links[point], 1);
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

KERNEL(follow_parents, int* parent, int* root) {
  for (i64 point : items) root[point] = find_root(parent, int(point));
}
