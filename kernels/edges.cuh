// The directed second differential that opens an edge.
#pragma once
#include "kernel.cuh"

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
    double smallest = infinity();
    for (int j = 0; j < degree; ++j) {
      const int onward = from(b)[j];
      const double change = fabs(inward - (density[b] - density[onward]));
      if (onward != b) smallest = lesser(smallest, change);  // a row is padded with its own point
    }
    return smallest;
  }

  // For two points that are each other's neighbours. Turning straight back is one way on, and it usually settles it.
  DEVICE bool open_both_ways(int a, int b, double eps) const {
    return 2 * fabs(density[a] - density[b]) <= eps || (gap(a, b) <= eps && gap(b, a) <= eps);
  }
};
