// A packet: points of one leaf that walk the tree together, one in each vector lane, in float32.
//
// Coordinates are taken from the leaf's centre and scaled so that the leaf fits in [-1, 1]. That bounds the
// rounding error, and `widen` turns a float32 distance into a limit that no truly nearer or equal point exceeds.
#pragma once
#include "../tree.cuh"
#include "lanes.hpp"

namespace {

constexpr int PACKET_MAX_DIM = 64;
constexpr float FAR_COORDINATE = 1e15f;  // coordinates are clipped here, so that no square overflows
constexpr float TOO_FAR = 1e29f;         // a squared distance from here on may have been clipped
constexpr float NEVER = 1e37f;

template <int D> class Packet {
  static constexpr int AXES = D ? D : PACKET_MAX_DIM;

 public:
  // A distance carries its candidate's number in its last bits. More dimensions bring more candidates.
  static constexpr int TAG_BITS = D ? 11 : 14;

  const Tree<Count<D>>& tree;
  const int first, home;  // the point in lane 0, and its leaf

  DEVICE Packet(const Tree<Count<D>>& in, int first_point)
      : tree(in), first(first_point), home(in.leaf_node(first_point / LEAF_SIZE)) {
    double radius = 0;
    for (int axis = 0; axis < dim(); ++axis) {
      centre_[axis] = (tree.low(home)[axis] + tree.high(home)[axis]) / 2;
      radius = greater(radius, greater(centre_[axis] - tree.low(home)[axis], tree.high(home)[axis] - centre_[axis]));
    }
    // Below this size the defining float64 squares underflow, and tie where float32 would see an order.
    usable_ = radius > 0x1p-400 && tree.leaf_length(tree.leaf_start(home)) == LEAF_SIZE;
    if (!usable_) return;
    scale_ = 1 / radius;
    for (int axis = 0; axis < dim(); ++axis) {
      float values[LANES];
      for (int lane = 0; lane < LANES; ++lane) values[lane] = narrow(tree.points[first + lane][axis], axis);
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
  template <class Visit> DEVICE void for_each_point(int start, Visit visit) const {
    float values[AXES][LEAF_SIZE];
    const int length = tree.leaf_length(start);
    const auto convert = [&](int count) {
      const double* from = tree.points[start];
      for (int i = 0; i < count; ++i) {
        for (int axis = 0; axis < dim(); ++axis) values[axis][i] = clip(narrow(from[i * dim() + axis], axis));
      }
    };
    length == LEAF_SIZE ? convert(LEAF_SIZE) : convert(length);
    for (int i = 0; i < length; ++i) {
      visit(i, sum_squares([&](int axis) { return subtract(query_[axis], splat(values[axis][i])); }));
    }
  }

  // Calls `visit(start of leaf)` for the leaves, but for the packet's own, that come within `limit` of some lane.
  // The visitor may lower the limit.
  template <class Visit> DEVICE void for_each_leaf(const Lanes& limit, Visit visit) const {
    int waiting[32];
    Lanes waiting_distance[32];
    for (int visited = home; visited > 1; visited /= 2) {
      waiting[0] = visited ^ 1;
      waiting_distance[0] = to_box(visited ^ 1);
      for (int count = 1; count > 0;) {
        int node = waiting[--count];
        for (u32 lanes = at_most(waiting_distance[count], limit); lanes;) {
          if (tree.is_leaf(node)) {
            visit(tree.leaf_start(node));
            break;
          }
          const Lanes left = to_box(2 * node), right = to_box(2 * node + 1);
          const u32 need_left = at_most(left, limit), need_right = at_most(right, limit);
          lanes = need_left | need_right;
          const int go_right = int((need_left == 0) | ((need_right != 0) & ((at_most(left, right) & lanes) == 0)));
          const Lanes both[2] = {right, left};
          waiting[count] = 2 * node + 1 - go_right;
          waiting_distance[count] = both[go_right];
          count += (need_left != 0) & (need_right != 0);
          node = 2 * node + go_right;
        }
      }
    }
  }

 private:
  DEVICE float narrow(double value, int axis) const { return float((value - centre_[axis]) * scale_); }
  DEVICE static float clip(float value) { return lesser(greater(value, -FAR_COORDINATE), FAR_COORDINATE); }

  template <class Offset> DEVICE Lanes sum_squares(Offset offset) const {
    Lanes total = splat(1e-30f);  // keeps a tagged zero from being denormal
    for (int axis = 0; axis < dim(); ++axis) {
      const Lanes along = offset(axis);
      total = multiply_add(along, along, total);
    }
    return total;
  }

  // Narrowing is monotonic, so the narrowed box holds the narrowed points.
  DEVICE Lanes to_box(int node) const {
    return sum_squares([&](int axis) {
      const Lanes low = splat(narrow(tree.low(node)[axis], axis)), high = splat(narrow(tree.high(node)[axis], axis));
      return subtract(query_[axis], minimum(maximum(query_[axis], low), high));
    });
  }

  Lanes query_[AXES];
  double centre_[AXES], scale_ = 0;
  bool usable_;
};

}  // namespace
