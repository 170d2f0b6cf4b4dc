// Reach, density and isolation.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "paper/density.cuh"

KERNEL(sum_reach, const int* rows, const double* coordinates, int dim, const int* table, int width, int count,
       double* reach) {
  specialise<2, 3>(dim, [&](auto columns) {
    const auto points = make_points(coordinates, columns);
    for (i64 i : items) {
      const i64 point = rows[i];
      prefetch_ahead(coordinates, point, columns), prefetch_ahead(table, point, width);
      double total = 0;
      for (int j = 0; j < count; ++j) total += sqrt(points.squared_distance(points[point], table[point * width + j]));
      reach[point] = total;
    }
  });
}

// Non-negative doubles order like their bits.
KERNEL(group_minimum, const int* rows, const int* group, const double* values, u64* smallest) {
  auto minimum = best_into(smallest, [](u64 a, u64 b) { return a < b; });
  for (i64 i : items) minimum.add(group[rows[i]], bits_of(values[rows[i]]));
}

KERNEL(relative_density, const int* rows, const int* group, const double* reach, const double* smallest, double power,
       double* density) {
  const double fraction = power - int(power);
  specialise<2, 3>(int(power), [&](auto whole) {
    for (i64 i : items) density[rows[i]] = relative_to(smallest[group[rows[i]]], reach[rows[i]], whole, fraction);
  });
}

KERNEL(group_sum, const int* rows, const int* group, const double* values, u64* sums) {
  auto sum = make_reducer<FixedPoint>([](FixedPoint a, FixedPoint b) { return a + b; },
                                      [=](int key, FixedPoint total) {
                                        atomic_add(sums + 2 * i64(key), total.coarse);
                                        atomic_add(sums + 2 * i64(key) + 1, total.fine);
                                      });
  for (i64 i : items) sum.add(group[rows[i]], FixedPoint::of(values[rows[i]]));
}

// NaN fails every comparison, so no edge opens to, from or through an isolated point.
KERNEL(isolate, const int* rows, const int* group, const double* values, const double* mean, double threshold,
       double* density) {
  for (i64 i : items) {
    const int point = rows[i];
    if (values[point] / mean[group[point]] < threshold) density[point] = not_a_number();
  }
}
