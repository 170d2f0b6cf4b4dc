// RobustSDC: from a forest of points or of regions to its numbered trees.
#include "common/collect.cuh"
#include "common/union_find.cuh"

KERNEL(number_roots, const int* parent, int* label, int* roots, u64* n_roots) {
  auto list = make_appender<int>(n_roots, [=](i64 position, int root) {
    label[root] = int(position);
    roots[position] = root;
  });
  for (i64 node : items) list.add_if(parent[node] == node, int(node));
}

KERNEL(label_trees, int* parent, int* label) {
  for (i64 node : items) {
    const int root = find_root(parent, int(node));
    if (root != node) label[node] = label[root];
  }
}

KERNEL(gather_regions, const int* kept, int width, const int* root, const i64* size, const i64* mass,
       const double* rows, int* kept_root, i64* kept_size, i64* kept_mass, double* kept_rows) {
  for (i64 part : items) {
    const i64 region = kept[part];
    kept_root[part] = root[region];
    kept_size[part] = size[region];
    kept_mass[part] = mass[region];
    for (int column = 0; column < width; ++column) kept_rows[part * width + column] = rows[region * width + column];
  }
}
