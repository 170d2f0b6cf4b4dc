// The device's forms of the kernels of search.cu, for few columns and short lists.
#ifdef __CUDACC__
#include "index/warp_search.cuh"

// The launcher compiles this file for its `dim`, and for the smallest LIST_CAPACITY that serves.
#ifndef COLUMNS
#define COLUMNS 3
#endif
using Columns = Count<COLUMNS>;

// A warp takes the leaves among the children of one node.
KERNEL(find_neighbours_in_warps, const double* coordinates, int n, int dim, const double* boxes, int width,
       int* table) {
  const Tree<Columns> tree(coordinates, n, Columns{dim}, boxes);
  for (i64 i : items.by_warp()) {
    const int parent = tree.n_leaves / 2 + int(i / WARP), node = 2 * parent + lane_index() / LEAF_SIZE;
    const int start = tree.leaf_start(greater(node, tree.n_leaves)), offset = lane_index() % LEAF_SIZE;
    const bool asks = tree.is_leaf(node) && offset < tree.leaf_length(start);
    const int point = asks ? start + offset : start;
    const Row row{asks ? table + i64(point) * width : nullptr, width, point};
    const Query<AnyOther> query{tree.points[point], point, {point}, lesser(width, greater(n - 1, 1)), row};
    search_in_warp<LIST_CAPACITY>(tree, greater(parent, 1), query);
  }
}

// WARP items per query, so that the launch has warps to spare: few queries then finish sooner in smaller batches.
// `ask(i)` gives a query.
template <int Capacity, class Ask> DEVICE void search_in_batches(Items items, const Tree<Columns>& tree, Ask ask) {
  constexpr int SPARE = 4;  // warps launched for each that it takes to keep the device busy
  const i64 n_queries = items.count / WARP, n_warps = i64(gridDim.x) * BLOCK_WARPS;
  const int batch = int(lesser<i64>((SPARE * n_queries + n_warps - 1) / n_warps, WARP));
  for (i64 first = *items.begin() / WARP * batch; first < n_queries; first += n_warps * batch) {
    const bool asks = lane_index() < batch && first + lane_index() < n_queries;
    auto query = ask(asks ? first + lane_index() : first);
    if (!asks) query.row.out = nullptr;
    search_in_warp<Capacity>(tree, 1, query);
  }
}

KERNEL(find_neighbours_within_in_warps, const double* coordinates, int n, int dim, const double* boxes,
       const int* group, const u32* lowest, const int* highest, const int* rows, const int* sizes, int width,
       int* table) {
  const Tree<Columns> tree(coordinates, n, Columns{dim}, boxes);
  search_in_batches<LIST_CAPACITY>(items, tree, [&](i64 i) {
    const Groups groups{group, lowest, highest, sizes};
    const int point = rows[i], wanted = groups.count_wanted(point, width);
    const Row row{table + i64(point) * width, width, point};
    return Query<SameKey>{tree.points[point], point, groups.others_of(point), wanted, row, first_horizon(tree, point)};
  });
}

KERNEL(find_nearest_in_warps, const double* coordinates, int n, int dim, const double* boxes, const int* key,
       const u32* lowest, const int* highest, const double* queries, const int* query_key, int* nearest) {
  search_in_batches<1>(items, Tree<Columns>(coordinates, n, Columns{dim}, boxes), [&](i64 i) {
    return Query<SameKey>{queries + i * COLUMNS, -1, {key, lowest, highest, query_key[i], -1}, 1, {nearest + i, 1, -1}};
  });
}

KERNEL(find_nearest_to_in_warps, const double* coordinates, int n, int dim, const double* boxes, const int* key,
       const u32* lowest, const int* highest, const int* rows, const int* row_key, int* nearest) {
  const Tree<Columns> tree(coordinates, n, Columns{dim}, boxes);
  search_in_batches<1>(items, tree, [&](i64 i) {
    const SameKey filter{key, lowest, highest, row_key[rows[i]], -1};
    return Query<SameKey>{tree.points[rows[i]], rows[i], filter, 1, {nearest + i, 1, -1}};
  });
}

KERNEL(find_nearest_of_all_in_warps, const double* coordinates, int n, int dim, const double* boxes,
       const double* queries, int* nearest) {
  search_in_batches<1>(items, Tree<Columns>(coordinates, n, Columns{dim}, boxes), [&](i64 i) {
    return Query<AnyOther>{queries + i * COLUMNS, -1, {-1}, 1, {nearest + i, 1, -1}};
  });
}

#endif
