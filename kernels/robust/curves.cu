// RobustSDC: bridging the gaps that chance opens in a curve.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "robust/units.cuh"

namespace robust {

struct Arrow {
  int tail, head;
};

DEVICE double dot(Points<int> points, Arrow a, Arrow b) {
  double sum = 0;
  for (int axis = 0; axis < points.dim; ++axis) {
    sum += (points[a.head][axis] - points[a.tail][axis]) * (points[b.head][axis] - points[b.tail][axis]);
  }
  return sum;
}

// From a point's farthest neighbour.
DEVICE Arrow ahead_of(const int* table, int point) { return {table[i64(point) * WIDTH + WIDTH - 1], point}; }

DEVICE void drop_links(int* links, int columns) {
  for (int seen = atomic_read(links); seen & columns;) seen = atomic_cas(links, seen, seen & ~columns);
}

}  // namespace robust

KERNEL(list_loose_ends, const double* coordinates, int dim, const int* table, const int* component, const double* reach,
       int* ends, u64* n_ends) {
  using namespace robust;
  auto list = append_to(ends, n_ends);
  for (i64 item : items) {
    const int point = int(item);
    bool is_end = reach[component[point]] > 0;
    for (int j = 0; j < WIDTH - 1 && is_end; ++j) {
      is_end = dot({coordinates, dim}, {table[item * WIDTH + j], point}, ahead_of(table, point)) > 0;
    }
    list.add_if(is_end, point);
  }
}

KERNEL(look_ahead, const int* ends, const double* coordinates, int dim, const int* table, const int* component,
       const double* reach, double* spots) {
  using namespace robust;
  const auto points = make_points(coordinates, dim);
  for (i64 i : items) {
    const auto [behind, end] = ahead_of(table, ends[i]);
    for (int axis = 0; axis < dim; ++axis) {
      spots[i * dim + axis] = points[end][axis] + reach[component[end]] * (points[end][axis] - points[behind][axis]);
    }
  }
}

// Replaces by -1 what does not continue the curve. Otherwise it unlinks the end and its farthest neighbour.
KERNEL(judge_bridges, const int* ends, const double* coordinates, int dim, const int* table, double least_cosine,
       int* found, int* mutual) {
  using namespace robust;
  const auto points = make_points(coordinates, dim);
  for (i64 i : items) {
    const Arrow gap{ends[i], found[i]}, ahead = ahead_of(table, ends[i]);
    const auto is_along = [&](Arrow other) {
      const double least = least_cosine * sqrt(dot(points, gap, gap)) * sqrt(dot(points, other, other));
      return absolute(dot(points, gap, other)) > least;
    };
    if (dot(points, gap, ahead) > 0 && is_along(ahead) && is_along(ahead_of(table, found[i]))) {
      drop_links(mutual + ahead.head, 1 << (WIDTH - 1));
      drop_links(mutual + ahead.tail, columns_equal(table + i64(ahead.tail) * WIDTH, ahead.head));
    } else {
      found[i] = -1;
    }
  }
}

KERNEL(build_bridges, const int* ends, const int* found, int* table) {
  using namespace robust;
  for (i64 i : items) {
    if (found[i] >= 0) table[i64(ends[i]) * WIDTH + WIDTH - 1] = found[i];
  }
}
