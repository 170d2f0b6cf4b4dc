// A packet: points of one small subtree, its home, that walk the tree together, one in each vector lane, in float32.
//
// Coordinates are taken from the home's centre and scaled so that the home fits in [-1, 1]. That bounds the
// rounding error, and `widen` turns a float32 distance into a limit that no truly nearer or equal point exceeds.
#pragma once
#include "host/lanes.hpp"
#include "index/tree.cuh"

namespace {

constexpr int PACKET_MAX_DIM = 64;
constexpr float TOO_FAR = 1e29f;  // a row that reaches this far is left to float64
constexpr float NEVER = 1e37f;    // no limit is much larger, so no candidate has overflowed
constexpr int TAG_BITS = 10;      // a distance carries its candidate's number in its last bits

static_assert(LANES == LEAF_SIZE);

template <int D> class Packet {
  static constexpr int AXES = D ? D : PACKET_MAX_DIM;

 public:
  const Tree<Count<D>> tree;
  const int home;
  const int* const points;  // one for each lane

  DEVICE Packet(const Tree<Count<D>>& in, int home_node, const int* lane_points, bool are_consecutive)
      : tree(in), home(home_node), points(lane_points) {
    double radius = 0;
    for (int axis = 0; axis < dim(); ++axis) {
      const double centre = (tree.low(home)[axis] + tree.high(home)[axis]) / 2;
      radius = greater(radius, greater(centre - tree.low(home)[axis], tree.high(home)[axis] - centre));
      for (int i = 0; i < LEAF_SIZE; ++i) centres_[i * dim() + axis] = centre;
    }
    // Below this size the defining float64 squares underflow, and tie where float32 would see an order.
    usable_ = radius > 0x1p-400;
    if (!usable_) return;
    scale_ = 1 / radius;
    double gathered[LANES * AXES];
    for (int lane = 0; lane < LANES && !are_consecutive; ++lane) {
      for (int axis = 0; axis < dim(); ++axis) gathered[lane * dim() + axis] = tree.points[points[lane]][axis];
    }
    narrow(are_consecutive ? tree.points[points[0]] : gathered, LANES);
    for (int axis = 0; axis < dim(); ++axis) {
      float values[LANES];
      for (int lane = 0; lane < LANES; ++lane) values[lane] = narrowed_[lane * dim() + axis];
      query_[axis] = load(values);
    }
  }

  DEVICE bool usable() const { return usable_; }
  DEVICE int dim() const { return tree.points.dim; }

  // Narrowing moves a distance by at most a = 2^-23 sqrt(dim), beside relative errors. Comparing two distances,
  // (d + 2a)^2 <= d^2 (1 + 2^-12) + 2^-32 dim (1 + 2^-12). The tag and the float32 sums add the other terms.
  DEVICE float absolute_margin() const { return float(dim()) * 0x1p-31f; }
  DEVICE Lanes widen(Lanes squared) const {
    const float relative = 0x1p-12f + float(1 << TAG_BITS) * 0x1p-22f + float(dim() + 8) * 0x1p-22f;
    return multiply_add(squared, splat(1 + relative), splat(absolute_margin()));
  }

  // Calls `visit(i, squared distances)` for each point of the leaf that begins at `start`.
  template <class Visit> DEVICE void for_each_point(int start, Visit visit) {
    const auto visit_first = [&](auto length) {
      narrow(tree.points[start], length);
      for (int i = 0; i < length; ++i) {
        visit(i, sum_squares([&](int axis) { return subtract(query_[axis], splat(narrowed_[i * dim() + axis])); }));
      }
    };
    specialise<LEAF_SIZE>(tree.leaf_length(start), visit_first);
  }

  // Calls `visit(start of leaf)` for the leaves that the filter admits and that come within `limit` of some lane,
  // starting `at_home` or else leaving it out. The visitor may lower the limit.
  template <class Filter, class Visit>
  DEVICE void for_each_leaf(bool at_home, const Filter& filter, const Lanes& limit, Visit visit) {
    int waiting[64];
    Lanes waiting_distance[64];
    int count = 0;
    const auto push = [&](int node, Lanes distance) {
      waiting[count] = node;
      waiting_distance[count] = distance;
      count += (at_most(distance, limit) != 0) & filter.admits_node(node);
    };
    for (int levels = highest_bit(u32(home)) - 1; levels >= 0; --levels) {
      const int sibling = (home >> levels) ^ 1;
      narrow(tree.low(sibling & ~1), 4);
      push(sibling, to_box(sibling & 1));
    }
    if (at_home) push(home, splat(0));
    while (count > 0) {
      const int node = waiting[--count];
      if (!at_most(waiting_distance[count], limit)) continue;
      if (tree.is_leaf(node)) {
        visit(tree.leaf_start(node));
        continue;
      }
      narrow(tree.low(2 * node), 4);
      const Lanes distance[2] = {to_box(0), to_box(1)};
      const int nearer = at_most(distance[0], minimum(distance[1], limit)) == 0;
      push(2 * node + 1 - nearer, distance[1 - nearer]);
      push(2 * node + nearer, distance[nearer]);
    }
  }

 private:
  // Converts `count` consecutive points, or corners of boxes.
  DEVICE void narrow(const double* from, int count) {
    const int length = count * dim();
    int i = 0;
    for (; i + 8 <= length; i += 8) narrow_values<8>(from + i, centres_ + i, scale_, narrowed_ + i);
    for (; i + 4 <= length; i += 4) narrow_values<4>(from + i, centres_ + i, scale_, narrowed_ + i);
    for (; i < length; ++i) narrow_values<1>(from + i, centres_ + i, scale_, narrowed_ + i);
    // Keeps the values in memory, from where a broadcast is free.
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }

  template <class Offset> DEVICE Lanes sum_squares(Offset offset) const {
    Lanes total = splat(1e-30f);  // keeps a tagged zero from being denormal
    for (int axis = 0; axis < dim(); ++axis) {
      const Lanes along = offset(axis);
      total = multiply_add(along, along, total);
    }
    return total;
  }

  // To one of two boxes just narrowed. Narrowing is monotonic, so a narrowed box holds its narrowed points.
  DEVICE Lanes to_box(int which) const {
    const float *low = narrowed_ + 2 * which * dim(), *high = low + dim();
    return sum_squares([&](int axis) {
      return subtract(query_[axis], minimum(maximum(query_[axis], splat(low[axis])), splat(high[axis])));
    });
  }

  Lanes query_[AXES];
  alignas(64) double centres_[LEAF_SIZE * AXES];  // repeated, so that narrowing is one flat loop
  alignas(64) float narrowed_[LEAF_SIZE * AXES];
  double scale_ = 0;
  bool usable_;
};

}  // namespace
