// What the kernels on regions share. _backends/protocol/regions.py says what each step does.
#pragma once
#include "common/points.cuh"
#include "robust/units.cuh"

namespace robust {

enum Column { TOP, NAT, LOG_PEERS, HEIGHT, HEIGHT_VARIANCE, SPREAD, CENTRE };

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
#ifdef COLUMNS
  body(Layout<Count<(COLUMNS <= MOST_COVARIANCE_COLUMNS ? COLUMNS : 0)>>{{dim}});
#else
  specialise<1, 2, 3, 4>(dim, [&](auto columns) { body(Layout<decltype(columns)>{columns}); });
#endif
}

// Settles every tie between regions, whose numbers depend on the backend and on its threads.
struct RegionOrder {
  Points<int> points;
  const int *lot, *root;

  DEVICE bool precedes(int a, int b) const {
    const int first = root[a], second = root[b];
    return lot[first] != lot[second] ? lot[first] < lot[second] : points.precedes(first, second);
  }
};

DEVICE u64 pack(u64 high, int low) { return high << 32 | u32(low); }
DEVICE int high_of(u64 packed) { return int(packed >> 32); }
DEVICE int low_of(u64 packed) { return int(u32(packed)); }
DEVICE u64 pair_of(int a, int b) { return pack(lesser(a, b), greater(a, b)); }

// Signed terms wrap around in a sum, which is read as signed.
DEVICE void add_fixed(u64* sum, double term, double one) { atomic_add(sum, u64(i64(term * one))); }
DEVICE double read_fixed(u64 sum, double one) { return double(i64(sum)) * (1 / one); }

}  // namespace robust
