// Building the tree on the host: quickselect moves the points in place, down to subtrees that fit a core's cache.
#include "host/subtree.hpp"

#include <algorithm>

namespace {

template <int D> class Partitioner {
 public:
  Partitioner(double* coordinates, int* rows, int n, Count<D> dim)
      : coordinates_(coordinates), rows_(rows), shape_(n), dim_(dim) {}

  void split(int node, int levels) {
    if (levels == 0 || shape_.is_leaf(node)) return;
    const int first = shape_.first_point(node), end = shape_.end_point(node);
    if (end - first <= SubtreeOrder<1>::MOST_POINTS && levels > 1 && order_whole(node)) return;
    select(first, shape_.first_point(2 * node + 1), end, widest_axis(make_points(coordinates_, dim_), first, end));
    split(2 * node, levels - 1);
    split(2 * node + 1, levels - 1);
  }

 private:
  bool order_whole(int node) {
    try {
      if constexpr (D > 0) SubtreeOrder<D>(coordinates_, rows_, shape_, node).run();
      return D > 0;
    } catch (const std::bad_alloc&) {
      return false;  // quickselect needs no memory
    }
  }

  double value(i64 point, int axis) const { return coordinates_[point * dim_ + axis]; }

  // Leaves no point before `cut` with a larger coordinate than a point from `cut` on.
  void select(int first, int cut, int end, int axis) {
    while (first < cut && cut < end) {
      const double pivot = choose_pivot(first, cut, end, axis);
      int middle = partition(first, end, axis, [=](double x) { return x < pivot; });
      if (middle == first) {
        middle = partition(first, end, axis, [=](double x) { return x <= pivot; });
        if (middle >= cut) return;
      }
      (middle <= cut ? first : end) = middle;
    }
  }

  // Random samples, so that no order of the input is slow.
  double choose_pivot(int first, int cut, int end, int axis) {
    const int length = end - first;
    const auto draw = [&] {
      random_ = random_ * 6364136223846793005ull + 1442695040888963407ull;
      return value(first + i64(((random_ >> 32) * u64(length)) >> 32), axis);
    };
    if (length < 512) {
      const double a = draw(), b = draw(), c = draw();
      const int rank = 3 * (cut - first) / length;
      return rank == 1 ? median_of(a, b, c) : rank == 0 ? lesser(a, lesser(b, c)) : greater(a, greater(b, c));
    }
    double sample[1024];
    const int size = lesser(int(sqrt(double(length))) / 2, 1024);
    std::generate_n(sample, size, draw);
    // Aim a little towards the middle: the cut then tends to fall in the smaller part.
    const double share = double(cut - first) / length, margin = sqrt(share * (1 - share) / size);
    const double aim = share < 0.5 ? lesser(share + 2 * margin, 0.5) : greater(share - 2 * margin, 0.5);
    double* chosen = sample + lesser(int(aim * size), size - 1);
    std::nth_element(sample, chosen, sample + size);
    return *chosen;
  }

  // No branch depends on a comparison, since none could be predicted.
  template <class GoesLeft> int partition(i64 first, i64 end, int axis, GoesLeft goes_left) {
    // Note the misplaced points of a block at each end, and swap them in pairs.
    constexpr int BLOCK = 32;
    for (u32 left = 0, right = 0; end - first >= 2 * BLOCK;) {
      const auto going_left = [&](i64 start) {
        u32 mask = 0;
        for (int i = BLOCK - 1; i >= 0; --i) mask = 2 * mask + goes_left(value(start + i, axis));
        return mask;
      };
      if (!left) left = ~going_left(first);
      if (!right) right = going_left(end - BLOCK);
      for (; left && right; left &= left - 1, right &= right - 1) {
        swap_points(first + lowest_bit(left), end - BLOCK + lowest_bit(right));
      }
      if (!left) first += BLOCK;
      if (!right) end -= BLOCK;
    }
    i64 middle = first;
    for (i64 point = first; point < end; ++point) {
      const bool left = goes_left(value(point, axis));
      swap_points(point, middle);
      middle += left;
    }
    return int(middle);
  }

  void swap_points(i64 a, i64 b) {
    if constexpr (D > 0) {
      double held[D];
      std::memcpy(held, coordinates_ + a * D, sizeof held);
      std::memmove(coordinates_ + a * D, coordinates_ + b * D, sizeof held);
      std::memcpy(coordinates_ + b * D, held, sizeof held);
    } else {
      for (int i = 0; i < dim_; ++i) std::swap(coordinates_[a * dim_ + i], coordinates_[b * dim_ + i]);
    }
    std::swap(rows_[a], rows_[b]);
  }

  double* coordinates_;
  int* rows_;
  TreeShape shape_;
  Count<D> dim_;
  u64 random_ = 1;
};

}  // namespace

// One item per node of a level: splits it, or with `levels` above 1 all of its subtree. `rows` moves with the points.
KERNEL(partition_nodes, int first_node, int levels, double* coordinates, int* rows, int n, int dim) {
  specialise<1, 2, 3>(dim, [&](auto columns) {
    Partitioner partitioner(coordinates, rows, n, columns);
    for (i64 i : items) partitioner.split(first_node + int(i), levels);
  });
}
