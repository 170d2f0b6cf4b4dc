// Reach, density and isolation.
#include "common/collect.cuh"
#include "common/points.cuh"

KERNEL(sum_reach, const int* rows, const double* coordinates, int dim, const int* table, int width, int count,
       double* reach) {
  specialise<2, 3>(dim, [&](auto columns) {
    const auto points = make_points(coordinates, columns);
    for (i64 i : items) {
      const i64 point = rows[i];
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

// From products and square roots, which unlike pow() round alike on every machine.
DEVICE double exact_power(double base, int whole, double fraction) {
  double result = 1;
  for (double square = base; whole; square *= square, whole >>= 1) {
    if (whole & 1) result *= square;
  }
  for (double root = base; fraction != 0;) {
    root = sqrt(root);
    fraction *= 2;
    if (fraction >= 1) {
      result *= root;
      fraction -= 1;
    }
  }
  return result;
}

KERNEL(relative_density, const int* rows, const int* group, const double* reach, const double* smallest, double power,
       double* density) {
  const double fraction = power - int(power);
  specialise<2, 3>(int(power), [&](auto whole) {
    for (i64 i : items) {
      const double own = reach[rows[i]], least = smallest[group[rows[i]]];
      density[rows[i]] = own == least ? 1.0 : exact_power(least / own, whole, fraction);
    }
  });
}

struct FixedPoint {
  u64 coarse, fine;  // in units of 2^-32 and 2^-64
};

// Integer sums do not depend on the order of their terms.
KERNEL(group_sum, const int* rows, const int* group, const double* values, u64* sums) {
  auto sum = make_reducer<FixedPoint>(
      [](FixedPoint a, FixedPoint b) {
        return FixedPoint{a.coarse + b.coarse, a.fine + b.fine};
      },
      [=](int key, FixedPoint total) {
        atomic_add(sums + 2 * i64(key), total.coarse);
        atomic_add(sums + 2 * i64(key) + 1, total.fine);
      });
  for (i64 i : items) {
    const double scaled = values[rows[i]] * 4294967296.0;
    const i64 coarse = i64(scaled);
    sum.add(group[rows[i]], {u64(coarse), u64(i64((scaled - double(coarse)) * 4294967296.0))});
  }
}

// NaN fails every comparison, so no edge opens to, from or through an isolated point.
KERNEL(isolate, const int* rows, const int* group, const double* values, const double* mean, double threshold,
       double* density) {
  for (i64 i : items) {
    const int point = rows[i];
    if (values[point] / mean[group[point]] < threshold) density[point] = not_a_number();
  }
}
