// Searches within one group, in a tree of its own. The points keep their order, so the tree only needs its boxes.
#pragma once
#include "host/finish/group.hpp"
#include "host/packet_job.hpp"
#include "index/tree.cuh"

#include <algorithm>

namespace {

class GroupSearch {
 public:
  GroupSearch(int capacity, int dim, int widest)
      : dim_(dim),
        widest_(widest),
        boxes_(i64(n_nodes(capacity)) * 2 * dim),
        zeros_(greater(capacity, n_nodes(capacity))),
        highest_(n_nodes(capacity)) {
    std::fill_n(zeros_.get(), greater(capacity, n_nodes(capacity)), 0);
  }

  void start(const Group& group) { coordinates_ = group.coordinates, size_ = group.size, has_boxes_ = false; }

  // For each of the rising `rows`, its `width` nearest others.
  void neighbours(const int* rows, int count, int width, int* found) {
    search(rows, count, width, found, zeros_.get(), zeros_.get(), &size_);
  }

  // For each of the rising `rows`, the nearest point whose key is 0. The others have -1.
  void nearest(const int* rows, int count, const int* key, int* found) {
    const TreeShape shape(size_);
    for (int node = 2 * shape.n_leaves - 1; node > 0; --node) {
      const int start = shape.is_leaf(node) ? shape.leaf_start(node) : 0;
      const int* below = shape.is_leaf(node) ? key + start : &highest_[2 * node];
      int all = -1;
      for (int i = 0; i < (shape.is_leaf(node) ? shape.leaf_length(start) : 2); ++i) all &= below[i];
      highest_[node] = all;
    }
    search(rows, count, 1, found, key, highest_.get(), nullptr);
  }

 private:
  static int n_nodes(int n_points) { return 2 * TreeShape(n_points).n_leaves; }

  void search(const int* rows, int count, int width, int* found, const int* key, const int* highest, const int* sizes) {
    if (!std::exchange(has_boxes_, true)) specialise<2, 3>(dim_, [&](auto dim) { fit_boxes(dim); });
    const Keys keys{rows, zeros_.get(), key, reinterpret_cast<const u32*>(zeros_.get()), highest, sizes, false};
    search_packets({0, count}, widest_, {coordinates_, size_, dim_, boxes_.get(), width, found, keys});
  }

  template <class Dim> void fit_boxes(Dim dim) {
    const TreeShape shape(size_);
    for (int node = 2 * shape.n_leaves - 1; node > 0; --node) fit_box(shape, node, coordinates_, dim, boxes_.get());
  }

  const int dim_, widest_;
  Buffer<double> boxes_;
  Buffer<int> zeros_, highest_;
  const double* coordinates_ = nullptr;
  int size_ = 0;
  bool has_boxes_ = false;
};

}  // namespace
