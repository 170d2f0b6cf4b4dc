// Pools the rows of regions into their root's, in fixed point, so that the order of the terms does not matter.
#pragma once
#include "robust/regions.cuh"

namespace robust {

// Moments are averaged relative to the root's, and positions in units of the power of two above the pool's extent.
template <class Dim> struct Pool {
  static constexpr double ONE = 1ll << 40;

  Layout<Dim> layout;
  double* origin;  // the root's row
  u64* sums;       // a row of zeros, and one again afterwards
  u64* extent;     // zero likewise

  // For each member. Non-negative doubles order like their bits.
  DEVICE void measure(const double* row) const {
    double reach = sqrt(row[SPREAD] > 0 ? row[SPREAD] : 0.0);
    for (int axis = CENTRE; axis < CENTRE + layout.dim; ++axis)
      reach = greater(reach, absolute(row[axis] - origin[axis]));
    atomic_max(extent, bits_of(reach));
    atomic_max(sums + TOP, bits_of(row[TOP]));
  }

  // Then for each member again, with its share of the points.
  DEVICE void add(const double* row, double share) const {
    const double scale = power_of_two(-exponent()), rise = (row[HEIGHT] - origin[HEIGHT]) * HEIGHT_STEP;
    const auto offset = [&](int axis) { return (row[CENTRE + axis] - origin[CENTRE + axis]) * scale; };
    const auto add_term = [&](int column, double term) { add_fixed(sums + column, term, share * ONE); };
    double spread = row[SPREAD] * scale * scale;
    for (int axis = 0; axis < layout.dim; ++axis) {
      add_term(CENTRE + axis, offset(axis));
      spread += square(offset(axis));
    }
    add_term(NAT, row[NAT]);
    add_term(LOG_PEERS, row[LOG_PEERS]);
    add_term(HEIGHT, rise);
    add_term(HEIGHT_VARIANCE, row[HEIGHT_VARIANCE] + rise * rise);
    add_term(SPREAD, spread);
    for (int axis = 0; axis < layout.shaped(); ++axis) {
      add_term(layout.cross(axis), row[layout.cross(axis)] * scale + offset(axis) * rise);
      for (int other = 0; other <= axis; ++other) {
        const int column = layout.covariance(axis, other);
        add_term(column, row[column] * scale * scale + offset(axis) * offset(other));
      }
    }
  }

  // Then once.
  DEVICE void finish() const {
    const double step = power_of_two(exponent());
    const auto mean = [&](int column) { return read_fixed(sums[column], ONE); };
    for (int axis = 0; axis < layout.shaped(); ++axis) {
      origin[layout.cross(axis)] = (mean(layout.cross(axis)) - mean(CENTRE + axis) * mean(HEIGHT)) * step;
      for (int other = 0; other <= axis; ++other) {
        const int column = layout.covariance(axis, other);
        origin[column] = origin[layout.covariance(other, axis)] =
            (mean(column) - mean(CENTRE + axis) * mean(CENTRE + other)) * step * step;
      }
    }
    double spread = mean(SPREAD);
    for (int axis = CENTRE; axis < CENTRE + layout.dim; ++axis) {
      spread -= square(mean(axis));
      origin[axis] += mean(axis) * step;
    }
    origin[TOP] = double_from(sums[TOP]);
    origin[NAT] = mean(NAT);
    origin[LOG_PEERS] = mean(LOG_PEERS);
    origin[HEIGHT] += int(mean(HEIGHT) * (1 / HEIGHT_STEP));
    origin[HEIGHT_VARIANCE] = mean(HEIGHT_VARIANCE) - square(mean(HEIGHT));
    origin[SPREAD] = spread * step * step;
    for (int column = 0; column < layout.width(); ++column) sums[column] = 0;
    *extent = 0;
  }

 private:
  DEVICE int exponent() const { return greater(int(*extent >> 52) - 1022, -500); }
};

}  // namespace robust
