// What a search for a point's neighbours in its own group asks for.
#pragma once
#include "index/search.cuh"

// A small group's last member may lie across a high split, and a search with no bound would first go through all that
// is on its own side. So it looks only up to a horizon, a squared distance, and again up to a wider one if it must.
constexpr int HORIZON_GROWTH = 64;
constexpr int FINITE_HORIZONS = 4;

// The diagonal of the point's leaf.
template <class Dim> DEVICE double first_horizon(const Tree<Dim>& tree, int point) {
  const int leaf = tree.leaf_node(point / LEAF_SIZE);
  return make_points(tree.high(leaf), tree.points.dim).squared_distance(tree.low(leaf), 0);
}

struct Groups {
  const int* group;
  const u32* lowest;
  const int *highest, *sizes;

  // Asking for more than the group has would leave the bound infinite.
  DEVICE int count_wanted(int point, int width) const { return greater(lesser(width, sizes[group[point]] - 1), 1); }

  // A point that is alone asks for a key beyond every node's range.
  DEVICE SameKey others_of(int point) const {
    return {group, lowest, highest, sizes[group[point]] > 1 ? group[point] : 0x7fffffff, point};
  }
};
