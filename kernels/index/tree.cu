// Building the tree on the device: one sort per level puts the points in order, then boxes are fitted bottom-up.
#include "index/tree.cuh"

// One item per node of a level. The `origin` is a coordinate from the thick of the node.
KERNEL(choose_split_axes, int first_node, const double* coordinates, int n, int dim, int* axis, double* origin) {
  const TreeShape shape(n);
  const auto points = make_points(coordinates, dim);
  for (i64 i : items) {
    const int first = shape.first_point(first_node + int(i)), end = shape.end_point(first_node + int(i));
    const int widest = widest_axis(points, first, end), quarter = (end - first) / 4;
    axis[i] = widest;
    origin[i] = median_of(points[first + quarter][widest], points[first + 2 * quarter][widest],
                          points[first + 3 * quarter][widest]);
  }
}

// A key that sorts by node, then along the node's axis. The node takes the place of the coordinate's last bits,
// which matter least once the origin is subtracted.
KERNEL(split_keys, int level, const double* coordinates, int n, int dim, const int* axis, const double* origin,
       u64* keys) {
  const TreeShape shape(n);
  for (i64 point : items) {
    const int leaf = shape.leaf_node(int(point / LEAF_SIZE));
    const int i = (leaf >> (highest_bit(u32(leaf)) - level)) - (1 << level);
    const u64 bits = bits_of(coordinates[point * dim + axis[i]] - origin[i]);
    const u64 ordered = bits >> 63 ? ~bits : bits | 1ull << 63;
    keys[point] = u64(i) << (63 - level) | ordered >> (level + 1);
  }
}

KERNEL(permute_points, const i64* order, const double* coordinates, const int* rows, int dim, double* new_coordinates,
       int* new_rows) {
  for (i64 i : items) {
    for (int axis = 0; axis < dim; ++axis) new_coordinates[i * dim + axis] = coordinates[order[i] * dim + axis];
    new_rows[i] = rows[order[i]];
  }
}

KERNEL(fit_leaf_boxes, const double* coordinates, int n, int dim, double* boxes) {
  const TreeShape shape(n);
  for (i64 leaf : items) {
    const int length = shape.leaf_length(int(leaf) * LEAF_SIZE);
    const double* values = coordinates + leaf * LEAF_SIZE * dim;
    double* box = boxes + i64(shape.leaf_node(int(leaf))) * 2 * dim;
    for (int axis = 0; axis < dim; ++axis) {
      double low = values[axis], high = low;
      for (int i = 1; i < length; ++i) {
        low = lesser(low, values[i * dim + axis]);
        high = greater(high, values[i * dim + axis]);
      }
      box[axis] = low;
      box[dim + axis] = high;
    }
  }
}

// One item per inner node of a level.
KERNEL(fit_inner_boxes, int first_node, int dim, double* boxes) {
  for (i64 i : items) {
    double* box = boxes + (first_node + i) * 2 * dim;
    const double *left = boxes + (first_node + i) * 4 * dim, *right = left + 2 * dim;
    for (int axis = 0; axis < dim; ++axis) {
      box[axis] = lesser(left[axis], right[axis]);
      box[dim + axis] = greater(left[dim + axis], right[dim + axis]);
    }
  }
}

// The range of the non-negative keys under each node, so that a search for one key can skip the rest.
// One item per node of a full level. It fills the `levels` below, then climbs until an ancestor already covers its
// range: whoever widened that one is climbing on. Both arrays start with all bits set.
KERNEL(fit_key_ranges, int first_node, int levels, const int* key, int n, u32* lowest, int* highest) {
  const TreeShape shape(n);
  for (i64 i : items) {
    const int top = first_node + int(i);
    for (int level = levels; level >= 0; --level) {
      for (int node = top << level; node < lesser((top + 1) << level, 2 * shape.n_leaves); ++node) {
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
      }
    }
    for (int node = top / 2; node > 0 && atomic_min(lowest + node, lowest[top]);) node /= 2;
    for (int node = top / 2; node > 0 && atomic_max(highest + node, highest[top]);) node /= 2;
  }
}
