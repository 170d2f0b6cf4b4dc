// The directed second differential that opens an edge.
#pragma once
#include "common/kernel.cuh"

constexpr int MUTUAL_COLUMNS = 8;  // one byte per point marks its mutual edges; contracting more gains little
constexpr int MOST_STEPS = 8;      // of a ladder, as in _backends/protocol/graph.py

// Per group, rising values of eps. With a `stride` of 0 all groups share one row.
struct Ladders {
  const double* eps;
  int stride, n_steps;

  DEVICE const double* of(int group) const { return eps + i64(group) * stride; }

  // The first step that opens an edge, or `n_steps`. Non-negative doubles order like their bits.
  DEVICE int first_step(int group, double gap) const {
    int step = 0;
    for (int i = 0; i < n_steps; ++i) step += bits_of(of(group)[i]) < bits_of(gap);
    return step;
  }
};

// For two points that are each other's neighbours, turning straight back is one way on. It opens most such edges.
DEVICE bool are_level(double first_density, double second_density, double eps) {
  return 2 * fabs(first_density - second_density) <= eps;
}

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
      for (int j = 0; j < count; ++j) {
        smallest = lesser(smallest, fabs(inward - (density[b] - density[from(b)[j]])));
      }
      return smallest;
    };
#ifdef HAS_SSE2
    if (degree == 6 && from(b)[5] != b) {
      __m128d smallest = _mm_set1_pd(infinity());
      for (int j = 0; j < 6; j += 2) {
        const __m128d onward = _mm_sub_pd(_mm_set1_pd(density[b]), two_of(density, from(b) + j));
        smallest = _mm_min_pd(magnitudes(_mm_sub_pd(_mm_set1_pd(inward), onward)), smallest);  // which skips a NaN
      }
      return _mm_cvtsd_f64(_mm_min_sd(smallest, _mm_unpackhi_pd(smallest, smallest)));
    }
#endif
    if (from(b)[degree - 1] != b) return smallest_of(degree);
    int others = 0;  // a short row is padded with its own point
    while (from(b)[others] != b) ++others;
    return smallest_of(others);
  }
};
