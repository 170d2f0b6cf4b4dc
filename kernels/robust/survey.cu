// RobustSDC: what a point's neighbours say of it, and which of them it is connected to.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "common/union_find.cuh"
#include "robust/units.cuh"

namespace robust {

constexpr int LATTICE_TIES = 4;

template <class Dim> DEVICE int hash_position(const double* point, Dim dim, int height) {
  u64 state = 0;
  for (int axis = 0; axis < dim; ++axis) {
    state ^= bits_of(point[axis] * power_of_two(exponent_of(height)));
    state = (state ^ (state >> 32)) * 0x9e3779b97f4a7c15ull;
  }
  return int((state ^ (state >> 29)) * 0xbf58476d1ce4e5b9ull >> 33);
}

DEVICE int draw_lot(const double* squares) {
  return int(i64((squares[0] + squares[4] + squares[8]) / squares[WIDTH - 1] * (331.7 * (1ll << 31))) & 0x7fffffff);
}

DEVICE bool lists(const int* table, i64 owner, int point) {
#ifdef __CUDACC__
  // Each lane reads another row, so a load costs the same whatever its width.
  const int4* row = reinterpret_cast<const int4*>(table + owner * WIDTH);
  bool is_listed = false;
  UNROLL
  for (int i = 0; i < WIDTH / 4; ++i) {
    const int4 four = row[i];
    is_listed |= (four.x == point) | (four.y == point) | (four.z == point) | (four.w == point);
  }
  return is_listed;
#else
  return columns_equal(table + owner * WIDTH, point) != 0;
#endif
}

DEVICE int find_mutual(const int* table, i64 point) {
  int mutual = 0;
  for (int j = 0; j < WIDTH; ++j) mutual |= lists(table, table[point * WIDTH + j], int(point)) << j;
  return mutual;
}

}  // namespace robust

KERNEL(survey_neighbours, const double* coordinates, int dim, const int* table, int* height, int* sharp_height,
       int* nat, int* lot, int* mutual) {
  using namespace robust;
  specialise<2, 3>(dim, [&](auto columns) {
    const auto points = make_points(coordinates, columns);
    for (i64 point : items) {
      const int* others = table + point * WIDTH;
      double squares[WIDTH], sum = 0, near_sum = 0, lean = 0;
      int heights[WIDTH], growth = 0, n_ties = 0;
      UNROLL
      for (int j = 0; j < WIDTH; ++j) {
        sum += squares[j] = points.squared_distance(points[point], others[j]);
        if (j == NEAR_COUNT - 1) near_sum = sum;
        heights[j] = height_of(squares[j]);
      }
      UNROLL
      for (int j = 1; j < WIDTH; ++j) {
        growth += heights[j] - heights[WIDTH - 1];
        n_ties += heights[j - 1] - heights[j] <= 1;
      }
      for (int axis = 0; axis < columns; ++axis) {
        double shift = 0;
        for (int j = 0; j < NEAR_COUNT; ++j) shift += points[others[j]][axis] - points[point][axis];
        lean += shift * shift;
      }
      height[point] = height_of(sum / WIDTH);
      // Only underflow can make the difference negative.
      sharp_height[point] = height_of(absolute(near_sum - lean / (NEAR_COUNT + 1)) / NEAR_COUNT);
      nat[point] = growth >> 3;
      lot[point] = n_ties < LATTICE_TIES ? draw_lot(squares) : hash_position(points[point], columns, height[point]);
      mutual[point] = find_mutual(table, point);
    }
  });
}

// Also points each point to its smallest neighbour of those, if that is smaller: a first guess at its component.
KERNEL(find_near, const int* table, const int* height, const int* mutual, int far_rise, int* near, int* parent) {
  using namespace robust;
  for (i64 point : items) {
    int columns = mutual[point], smallest = int(point);
    for (int j = 0; j < WIDTH; ++j) {
      const int other = table[point * WIDTH + j];
      columns |= (height[other] - height[point] <= far_rise) << j;
      smallest = is_linked(columns, j) ? lesser(smallest, other) : smallest;
    }
    near[point] = columns;
    parent[point] = smallest;
  }
}

KERNEL(shorten_paths, int* parent) {
  for (i64 point : items) atomic_min(parent + point, find_root(parent, int(point)));
}

KERNEL(unite_near, const int* table, const int* near, int* parent) {
  using namespace robust;
  for (i64 point : items) {
    const int *others = table + point * WIDTH, own = atomic_read(parent + point);
    int apart = 0;
    for (int j = 0; j < WIDTH; ++j) apart |= (atomic_read(parent + others[j]) != own) << j;
    for (apart &= near[point]; apart; apart &= apart - 1) unite(parent, own, others[lowest_bit(apart)]);
  }
}

KERNEL(sum_components, const int* component, const int* nat, u64* size, u64* nats) {
  auto sizes = sum_into(size), totals = sum_into(nats);
  for (i64 point : items) {
    sizes.add(component[point], 1);
    totals.add(component[point], u64(nat[point]));
  }
}

KERNEL(find_gaps, const double* coordinates, int dim, const int* table, const int* least_gap, int* gaps, int* has_tie) {
  using namespace robust;
  specialise<2, 3>(dim, [&](auto columns) {
    const auto points = make_points(coordinates, columns);
    for (i64 point : items) {
      const auto height = [&](int j) {
        return height_of(points.squared_distance(points[point], table[point * WIDTH + j]));
      };
      int found = 0, tied = 0, nearer = height(0);
      UNROLL
      for (int j = 1; j < WIDTH; ++j) {
        const int fall = nearer - height(j);
        found |= (fall > greater(least_gap[point] / j, +LEAST_GAP)) << j;
        tied |= fall <= 1;
        nearer -= fall;
      }
      gaps[point] = found;
      has_tie[point] = tied;
    }
  });
}
