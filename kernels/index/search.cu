// Exact neighbours and nearest points, one query per thread. A `key` comes with its ranges, `lowest` and `highest`.
#include "index/group_search.cuh"

// The device compiles this file for the smallest list that serves; the host takes the largest width allowed.
#ifndef LIST_CAPACITY
#define LIST_CAPACITY 1024
#endif

// Calls `search(tree, i)` for each item.
template <class Search>
DEVICE void search_each(Items items, const double* coordinates, int n, int dim, const double* boxes, Search search) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    for (i64 i : items) search(tree, i);
  });
}

KERNEL(find_neighbours, const double* coordinates, int n, int dim, const double* boxes, int width, int* table) {
  search_each(items, coordinates, n, dim, boxes, [&](const auto& tree, i64 point) {
    NearestList<LIST_CAPACITY> list;
    list.reset(width);
    search_around(tree, int(point), AnyOther{int(point)}, list);
    list.write(table + point * width, width, int(point));
  });
}

// Takes no point beyond a squared distance.
struct LimitedList : NearestList<LIST_CAPACITY> {
  double limit;
  DEVICE double bound() const { return lesser(limit, NearestList::bound()); }
  template <class Dim> DEVICE void offer(Points<Dim> points, int point, double squared) {
    if (squared <= limit) NearestList::offer(points, point, squared);
  }
};

KERNEL(find_neighbours_within, const double* coordinates, int n, int dim, const double* boxes, const int* group,
       const u32* lowest, const int* highest, const int* rows, const int* sizes, int width, int* table) {
  search_each(items, coordinates, n, dim, boxes, [&](const auto& tree, i64 i) {
    const int point = rows[i];
    const Groups groups{group, lowest, highest, sizes};
    LimitedList list;
    list.limit = first_horizon(tree, point);
    for (int round = 1;; ++round) {
      list.reset(groups.count_wanted(point, width));
      search_around(tree, point, groups.others_of(point), list);
      if (list.last() >= 0 || round > FINITE_HORIZONS) break;
      list.limit = round < FINITE_HORIZONS ? list.limit * HORIZON_GROWTH : infinity();
    }
    list.write(table + i64(point) * width, width, point);
  });
}

KERNEL(find_neighbours_of, const double* coordinates, int n, int dim, const double* boxes, const int* group,
       const u32* lowest, const int* highest, const double* queries, const int* query_group, const double* limit,
       const int* sizes, int width, int* found) {
  search_each(items, coordinates, n, dim, boxes, [&](const auto& tree, i64 i) {
    LimitedList list;
    list.limit = limit[i];
    list.reset(greater(lesser(width, sizes[query_group[i]]), 1));
    search_subtree(tree, 1, queries + i * dim, SameKey{group, lowest, highest, query_group[i], -1}, list);
    list.write(found + i * width, width, -1);
  });
}

KERNEL(find_nearest, const double* coordinates, int n, int dim, const double* boxes, const int* key, const u32* lowest,
       const int* highest, const double* queries, const int* query_key, int* nearest) {
  search_each(items, coordinates, n, dim, boxes, [&](const auto& tree, i64 i) {
    NearestList<1> list;
    list.reset(1);
    search_subtree(tree, 1, queries + i * dim, SameKey{key, lowest, highest, query_key[i], -1}, list);
    list.write(nearest + i, 1, -1);
  });
}

KERNEL(find_nearest_to, const double* coordinates, int n, int dim, const double* boxes, const int* key,
       const u32* lowest, const int* highest, const int* rows, const int* row_key, int* nearest) {
  search_each(items, coordinates, n, dim, boxes, [&](const auto& tree, i64 i) {
    NearestList<1> list;
    list.reset(1);
    search_around(tree, rows[i], SameKey{key, lowest, highest, row_key[rows[i]], -1}, list);
    list.write(nearest + i, 1, -1);
  });
}

KERNEL(find_nearest_of_all, const double* coordinates, int n, int dim, const double* boxes, const double* queries,
       int* nearest) {
  search_each(items, coordinates, n, dim, boxes, [&](const auto& tree, i64 i) {
    NearestList<1> list;
    list.reset(1);
    search_subtree(tree, 1, queries + i * dim, AnyOther{-1}, list);
    list.write(nearest + i, 1, -1);
  });
}
