// What the nodes know of their points, fitted from the leaves up.
#include "index/tree.cuh"

// The threads that share a subtree: a block on the device, and one on the host.
#ifdef __CUDACC__
constexpr int TEAM = BLOCK_THREADS;
DEVICE void wait_for_team() { __syncthreads(); }
#else
constexpr int TEAM = 1;
DEVICE void wait_for_team() {}
#endif

// TEAM items per subtree, whose roots are the nodes from `first_root` on. Calls `fit(node)` for the nodes before
// `end_node`, children first.
template <class Fit> DEVICE void fit_subtrees(Items items, int first_root, int end_node, Fit fit) {
  for (i64 i : items) {
    const int root = first_root + int(i / TEAM);
    for (int level = highest_bit(u32(end_node - 1)) - highest_bit(u32(root)); level >= 0; --level) {
      const int end = lesser((root + 1) << level, end_node);
      for (int node = (root << level) + int(i % TEAM); node < end; node += TEAM) fit(node);
      wait_for_team();
    }
  }
}

KERNEL(fit_boxes, int first_root, int end_node, int n, const double* coordinates, int dim, double* boxes) {
  const TreeShape shape(n);
  specialise<2, 3>(dim, [&](auto columns) {
    fit_subtrees(items, first_root, end_node, [&](int node) { fit_box(shape, node, coordinates, columns, boxes); });
  });
}

// The range of the non-negative keys under each node, so that a search for one key can skip the rest.
KERNEL(fit_key_ranges, int first_root, int end_node, int n, const int* key, u32* lowest, int* highest) {
  const TreeShape shape(n);
  fit_subtrees(items, first_root, end_node, [&](int node) {
    u32 low = ~0u;  // which is also what a key of -1 turns into
    int high = -1;
    if (shape.is_leaf(node)) {
      const int start = shape.leaf_start(node);
      specialise<LEAF_SIZE>(shape.leaf_length(start), [&](auto length) {
        for (int j = 0; j < length; ++j) {
          low = lesser(low, u32(key[start + j]));
          high = greater(high, key[start + j]);
        }
      });
    } else {
      low = lesser(lowest[2 * node], lowest[2 * node + 1]);
      high = greater(highest[2 * node], highest[2 * node + 1]);
    }
    lowest[node] = low;
    highest[node] = high;
  });
}
