// What the kernels on regions share. _backends/protocol/regions.py says what each step does.
#pragma once
#include "robust/units.cuh"

namespace robust {

enum Column { TOP, NAT, LOG_PEERS, LEVEL, LEVEL_VARIANCE, SPREAD, CENTRE };

// The columns of a region's row that follow its centre.
template <class Dim> struct Layout {
  Dim dim;

  DEVICE int shaped() const { return dim <= MOST_COVARIANCE_COLUMNS ? int(dim) : 0; }
  DEVICE int cross(int axis) const { return CENTRE + dim + axis; }
  DEVICE int covariance(int axis, int other) const { return cross(shaped()) + axis * shaped() + other; }
  DEVICE i64 width() const { return covariance(shaped(), 0); }
};

// With the number of columns known at compile time wherever a covariance is kept, so that it stays in registers.
template <class Body> DEVICE void with_layout(int dim, Body body) {
  specialise<1, 2, 3, 4>(dim, [&](auto columns) { body(Layout<decltype(columns)>{columns}); });
}

DEVICE u64 pack(u64 high, int low) { return high << 32 | u32(low); }
DEVICE int high_of(u64 packed) { return int(packed >> 32); }
DEVICE int low_of(u64 packed) { return int(u32(packed)); }
DEVICE u64 pair_of(int a, int b) { return pack(lesser(a, b), greater(a, b)); }

// A region's choice is the inverted `pack(cost, partner)`, so that the best is the largest and zero is none.
DEVICE void offer(u64* choices, u64 pair, u64 cost) {
  atomic_max(choices + high_of(pair), ~pack(cost, low_of(pair)));
  atomic_max(choices + low_of(pair), ~pack(cost, high_of(pair)));
}
DEVICE int cost_in(u64 choice) { return high_of(~choice); }
DEVICE int partner_in(u64 choice, int own) { return choice ? low_of(~choice) : own; }
DEVICE u64 cost_of(double positive) { return bits_of(positive) >> 32; }

// Signed terms wrap around in a sum, which is read as signed.
DEVICE void add_fixed(u64* sum, double term, double one) { atomic_add(sum, u64(i64(term * one))); }
DEVICE double read_fixed(u64 sum, double one) { return double(i64(sum)) * (1 / one); }

DEVICE double power_of_two(int exponent) { return double_from(u64(1023 + exponent) << 52); }
DEVICE double square(double value) { return value * value; }
DEVICE double level_of(double height) { return (height - UNIT_HEIGHT) * HEIGHT_STEP; }

// Good to about 0.1%, and alike on every backend.
DEVICE double rough_log(double value) { return -2 * level_of(height_of(value > 0 ? value : 0.0)); }
DEVICE double rough_exp(double value) {
  const double shifted = clipped(value * 1.4426950408889634, 1000.0) + 1000;
  const int whole = int(shifted);
  const double part = shifted - whole;
  return (1 + part * (0.6958 + part * (0.2251 + part * 0.0791))) * power_of_two(whole - 1000);
}

}  // namespace robust
