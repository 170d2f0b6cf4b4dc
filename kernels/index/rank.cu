// Ranks the candidates of an inexact search by the defining distance.
#include "common/points.cuh"

// One item per query. `order` receives the columns of its candidates, nearest first, and last those that hold its
// `own` point or -1. Candidates arrive almost in order, so an insertion sort has little to move.
KERNEL(rank_candidates, const double* queries, const int* own, const double* coordinates, int dim, const i64* candidates,
       int count, double* squared, int* order) {
  const auto points = make_points(coordinates, dim);
  for (i64 i : items) {
    const i64* proposed = candidates + i * count;
    double* distance = squared + i * count;
    int* columns = order + i * count;
    const auto is_other = [&](int column) { return proposed[column] >= 0 && proposed[column] != own[i]; };
    const auto beats = [&](int a, int b) {
      if (!is_other(a) || !is_other(b)) return is_other(a);
      return distance[a] < distance[b] ||
             (distance[a] == distance[b] && points.precedes(int(proposed[a]), int(proposed[b])));
    };
    for (int column = 0; column < count; ++column) {
      const int point = int(proposed[column]);
      distance[column] = point < 0 ? infinity() : points.squared_distance(queries + i * dim, point);
      int slot = column;
      for (; slot > 0 && beats(column, columns[slot - 1]); --slot) columns[slot] = columns[slot - 1];
      columns[slot] = column;
    }
  }
}
