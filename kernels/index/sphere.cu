// Rows as unit vectors, and NaN for a row that has none. Only exactly rounded operations are used, in the order of
// sdc_gpu/_backends/numpy/sphere.py, so that every backend gets the same bits.
#include "common/kernel.cuh"

// Dividing by the largest value first keeps the squares in range, and makes exact multiples of a row equal.
KERNEL(row_directions, const double* data, int dim, double* vectors) {
  for (i64 row : items) {
    const double* from = data + row * dim;
    double* to = vectors + row * dim;
    double largest = 0, total = 0;
    for (int axis = 0; axis < dim; ++axis) largest = greater(largest, fabs(from[axis]));
    for (int axis = 0; axis < dim; ++axis) {
      const double share = to[axis] = from[axis] / largest;
      total += share * share;
    }
    const double length = sqrt(total);
    for (int axis = 0; axis < dim; ++axis) to[axis] /= length;
  }
}

constexpr double QUARTER_TURN = 1.5707963267948966;

// Taylor's series as 1 - x^2 / (N (N + 1)) * (1 - ...): from N = 1 the cosine, from N = 2 the sine over x.
template <int N> DEVICE double alternating_series(double square) {
  if constexpr (N > 16) {
    return 1;
  } else {
    constexpr double FACTOR = 1.0 / (N * (N + 1));
    return 1 - square * FACTOR * alternating_series<N + 2>(square);
  }
}

struct OnCircle {
  double cosine, sine;
};

// Up to a whole turn either way. Quarter turns come off exactly, so the date line and each pole have one place.
DEVICE OnCircle on_circle(double angle) {
  const int quarters = int(angle * (1 / QUARTER_TURN) + 4.5) - 4;
  const double rest = angle - quarters * QUARTER_TURN, square = rest * rest;
  const double both[2] = {alternating_series<1>(square), rest * alternating_series<2>(square)};
  const int odd = quarters & 1;
  return {both[odd] * (1 - ((quarters + 1) & 2)), both[1 - odd] * (1 - (quarters & 2))};
}

KERNEL(globe_positions, const double* angles, double most_latitude, double most_longitude, double* vectors) {
  for (i64 row : items) {
    const double latitude = angles[2 * row], longitude = angles[2 * row + 1];
    double* to = vectors + 3 * row;
    if (fabs(latitude) <= most_latitude && fabs(longitude) <= most_longitude) {
      const OnCircle north = on_circle(latitude), east = on_circle(longitude);
      to[0] = north.cosine * east.cosine;
      to[1] = north.cosine * east.sine;
      to[2] = north.sine;
    } else {
      to[0] = to[1] = to[2] = not_a_number();
    }
  }
}
