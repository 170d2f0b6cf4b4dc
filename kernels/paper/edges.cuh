// The directed second differential that opens an edge.
#pragma once
#include "common/kernel.cuh"

constexpr int MUTUAL_COLUMNS = 8;  // one byte per point marks its mutual edges; contracting more gains little

template <class Degree> struct Edges {
  const int* table;
  int width;
  Degree degree;
  const double* density;

  DEVICE const int* from(int point) const { return table + i64(point) * width; }

  // The smallest eps that opens a -> b, or infinity.
  DEVICE double gap(int a, int b) const {
    const double inward = density[a] - density[b];
    const auto smallest_of = [&](auto count) {
      double smallest = infinity();
      for (int j = 0; j < count; ++j) smallest = lesser(smallest, fabs(inward - (density[b] - density[from(b)[j]])));
      return smallest;
    };
    if (from(b)[degree - 1] != b) return smallest_of(degree);
    int others = 0;  // a short row is padded with its own point
    while (from(b)[others] != b) ++others;
    return smallest_of(others);
  }

  // For two points that are each other's neighbours. Turning straight back is one way on, and it usually settles it.
  DEVICE bool open_both_ways(int a, int b, double eps) const {
    return 2 * fabs(density[a] - density[b]) <= eps || (gap(a, b) <= eps && gap(b, a) <= eps);
  }
};
