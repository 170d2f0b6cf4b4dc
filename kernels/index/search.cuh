// The exact search of one thread for one query.
#pragma once
#include "index/tree.cuh"

// The `wanted` nearest points offered so far, sorted.
//
// They fill the last slots, behind entries that nothing can displace. On the device every index into a short list is
// then a compile-time constant, which keeps it in registers.
template <int Capacity> class NearestList {
  static constexpr bool IN_REGISTERS = ON_DEVICE && Capacity <= 32;

 public:
  DEVICE void reset(int wanted) {
    wanted_ = wanted;
    UNROLL
    for (int slot = IN_REGISTERS ? 0 : Capacity - wanted; slot < Capacity; ++slot) {
      squared_[slot] = slot < Capacity - wanted ? -1.0 : infinity();
      point_[slot] = -1;
    }
  }

  DEVICE double bound() const { return squared_[Capacity - 1]; }
  DEVICE int last() const { return point_[Capacity - 1]; }

  template <class Dim> DEVICE void offer(Points<Dim> points, int point, double squared) {
    if constexpr (IN_REGISTERS) return offer_in_registers(points, point, squared);
    const auto beats = [&](int slot) {
      return squared < squared_[slot] || (squared == squared_[slot] && points.precedes(point, point_[slot]));
    };
    if (!beats(Capacity - 1)) return;
    for (int slot = Capacity - 1; slot >= 0; --slot) {
      const int before = greater(slot - 1, 0);
      if (slot == Capacity - wanted_ || !beats(before)) {
        squared_[slot] = squared;
        point_[slot] = point;
        break;
      }
      squared_[slot] = squared_[before];
      point_[slot] = point_[before];
    }
  }

  // Writes `width` entries, with `padding` for those not found.
  DEVICE void write(int* out, int width, int padding) const {
    UNROLL
    for (int slot = IN_REGISTERS ? 0 : Capacity - wanted_; slot < Capacity; ++slot) {
      if (slot >= Capacity - wanted_) out[slot - (Capacity - wanted_)] = point_[slot] < 0 ? padding : point_[slot];
    }
    for (int column = wanted_; column < width; ++column) out[column] = padding;
  }

 private:
  // Selections only: the compiler turns a loop that breaks into a store at a variable index, and so into memory.
  template <class Dim> DEVICE void offer_in_registers(Points<Dim> points, int point, double squared) {
    // Distances order like their bits, which spares the float64 unit.
    const i64 bits = i64(bits_of(squared));
    if (bits > i64(bits_of(bound()))) return;
    int place = 0, ties = 0;
    UNROLL
    for (int slot = 0; slot < Capacity; ++slot) {
      place += i64(bits_of(squared_[slot])) < bits;
      ties += i64(bits_of(squared_[slot])) == bits;
    }
    for (; ties > 0; --ties, ++place) {
      int rival = 0;
      UNROLL
      for (int slot = 0; slot < Capacity; ++slot) rival |= point_[slot] & -int(slot == place);
      if (points.precedes(point, rival)) break;
    }
    UNROLL
    for (int slot = Capacity - 1; slot >= 0; --slot) {
      const int before = greater(slot - 1, 0);
      squared_[slot] = slot > place ? squared_[before] : slot == place ? squared : squared_[slot];
      point_[slot] = slot > place ? point_[before] : slot == place ? point : point_[slot];
    }
  }

  double squared_[Capacity];
  int point_[Capacity];
  int wanted_;
};

struct AnyOther {
  int self;
  DEVICE bool admits_node(int) const { return true; }
  DEVICE bool admits_point(int point) const { return point != self; }
};

struct SameKey {
  const int* key;
  const u32* lowest;
  const int* highest;
  int wanted, self;
  DEVICE bool admits_node(int node) const { return lowest[node] <= u32(wanted) && wanted <= highest[node]; }
  DEVICE bool admits_point(int point) const { return (key[point] == wanted) & (point != self); }
};

// Depth first and the nearer child first, with no stack: bit i of `pending` says that the sibling of the
// ancestor i levels up is still to be visited.
//
// A box's low corner precedes all of its points, so it stands for them in a tie. Without that, a query so far away
// that all distances round alike would visit every point.
template <class Dim, class Filter, class List>
DEVICE void search_subtree(const Tree<Dim>& tree, int node, const double* query, Filter filter, List& list) {
  const auto distance = [&](int to) { return filter.admits_node(to) ? tree.squared_distance(query, to) : -1.0; };
  const auto in_range = [&](int box, double squared) {
    if (squared == list.bound())
      return list.last() < 0 || tree.points.precedes(tree.low(box), tree.points[list.last()]);
    return squared >= 0 && squared < list.bound();
  };
  u32 pending = 0;
  for (bool enter = in_range(node, distance(node));;) {
    if (enter && !tree.is_leaf(node)) {
      const double left = distance(2 * node), right = distance(2 * node + 1);
      const bool try_left = in_range(2 * node, left), try_right = in_range(2 * node + 1, right);
      enter = try_left || try_right;
      pending = pending << 1 | u32(try_left && try_right);
      const bool right_first =
          left == right ? tree.points.precedes(tree.low(2 * node + 1), tree.low(2 * node)) : right < left;
      node = 2 * node + int(try_right && (!try_left || right_first));
      continue;
    }
    if (enter) {
      const int start = tree.leaf_start(node), length = tree.leaf_length(start);
      u32 admitted = 0, near = 0;
      for (int i = length - 1; i >= 0; --i) admitted = 2 * admitted + filter.admits_point(start + i);
      for (; admitted; admitted &= admitted - 1) {
        const int i = lowest_bit(admitted);
        near |= u32(tree.points.squared_distance(query, start + i) <= list.bound()) << i;
      }
      for (; near; near &= near - 1) {
        const int point = start + lowest_bit(near);
        list.offer(tree.points, point, tree.points.squared_distance(query, point));
      }
    }
    if (pending == 0) return;
    const int levels = lowest_bit(pending);
    pending = (pending >> levels) ^ 1;
    node = (node >> levels) ^ 1;
    enter = in_range(node, distance(node));
  }
}

// From a node outwards.
template <class Dim, class Filter, class List>
DEVICE void search_from(const Tree<Dim>& tree, int visited, const double* query, Filter filter, List& list) {
  for (int subtree = visited;; visited /= 2) {
    search_subtree(tree, subtree, query, filter, list);
    if (visited == 1) return;
    subtree = visited ^ 1;
  }
}

// For a query that is a point of the tree.
template <class Dim, class Filter, class List>
DEVICE void search_around(const Tree<Dim>& tree, int point, Filter filter, List& list) {
  search_from(tree, tree.leaf_node(point / LEAF_SIZE), tree.points[point], filter, list);
}
