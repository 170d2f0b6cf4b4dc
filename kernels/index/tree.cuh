// A balanced k-d tree with no pointers.
//
// Every leaf holds LEAF_SIZE consecutive points, but for the last. Node 1 is the root and node i has the children
// 2i and 2i + 1, so L leaves are the nodes L to 2L - 1. Splits are by rank, which no outlier can unbalance.
// Boxes are fitted to the points afterwards: a poor split costs time and never a result.
#pragma once
#include "common/points.cuh"

constexpr int LEAF_SIZE = 16;

struct TreeShape {
  int n_points, n_leaves;
  int deepest;  // the first node of the lowest level, which holds the leftmost leaves

  DEVICE explicit TreeShape(int n)
      : n_points(n), n_leaves((n - 1) / LEAF_SIZE + 1), deepest(1 << highest_bit(u32(2 * n_leaves - 1))) {}

  DEVICE bool is_leaf(int node) const { return node >= n_leaves; }
  DEVICE int leaf_node(int leaf) const { return leaf + deepest - (leaf + deepest < 2 * n_leaves ? 0 : n_leaves); }
  DEVICE int leaf_start(int node) const { return (node - deepest + (node < deepest ? n_leaves : 0)) * LEAF_SIZE; }
  DEVICE int leaf_length(int start) const { return lesser(LEAF_SIZE, n_points - start); }

  DEVICE int first_point(int node) const {
    while (!is_leaf(node)) node = 2 * node;
    return leaf_start(node);
  }

  DEVICE int end_point(int node) const {
    while (!is_leaf(node)) node = 2 * node + 1;
    return leaf_start(node) + leaf_length(leaf_start(node));
  }
};

template <class Dim> struct Tree : TreeShape {
  Points<Dim> points;
  const double* boxes;  // per node: the low corner, then the high one

  DEVICE Tree(const double* coordinates, int n, Dim dim, const double* node_boxes)
      : TreeShape(n), points{coordinates, dim}, boxes(node_boxes) {}

  DEVICE const double* low(int node) const { return boxes + i64(node) * 2 * points.dim; }
  DEVICE const double* high(int node) const { return low(node) + int(points.dim); }

  // Rounding is monotonic and the steps are those of `squared_distance`, so no point of the node comes out nearer.
  DEVICE double squared_distance(const double* from, int node) const {
    double total = 0;
    for (int axis = 0; axis < points.dim; ++axis) {
      const double offset = from[axis] - lesser(greater(from[axis], low(node)[axis]), high(node)[axis]);
      total += offset * offset;
    }
    return total;
  }
};

// An inner node's box comes from its children's, which are four corners in a row.
template <class Dim> DEVICE void fit_box(TreeShape shape, int node, const double* coordinates, Dim dim, double* boxes) {
  const bool is_leaf = shape.is_leaf(node);
  const double* from = is_leaf ? coordinates + i64(shape.leaf_start(node)) * dim : boxes + i64(node) * 4 * dim;
  const int count = is_leaf ? shape.leaf_length(shape.leaf_start(node)) : 4;
  for (int axis = 0; axis < dim; ++axis) {
    double low = from[axis], high = low;
    for (int i = 1; i < count; ++i) low = lesser(low, from[i * dim + axis]), high = greater(high, from[i * dim + axis]);
    boxes[i64(node) * 2 * dim + axis] = low;
    boxes[(i64(node) * 2 + 1) * dim + axis] = high;
  }
}

// The axis along which a sample of the points from `first` to `end` spreads most.
template <class Dim> DEVICE int widest_axis(Points<Dim> points, int first, int end) {
  constexpr int SAMPLE = 32;
  const int step = greater((end - first) / SAMPLE, 1);
  int widest = 0;
  double widest_extent = -1;
  for (int axis = 0; axis < points.dim; ++axis) {
    double low = points[first][axis], high = low;
    for (i64 point = first + step; point < end; point += step) {
      low = lesser(low, points[point][axis]);
      high = greater(high, points[point][axis]);
    }
    if (high - low > widest_extent) {
      widest = axis;
      widest_extent = high - low;
    }
  }
  return widest;
}

DEVICE double median_of(double a, double b, double c) { return greater(lesser(a, b), lesser(greater(a, b), c)); }
