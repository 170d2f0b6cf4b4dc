// Exact neighbours and nearest labelled points, one query per thread.
#include "index/search.cuh"

// The device compiles this file for the smallest list that serves; the host takes the largest width allowed.
#ifndef LIST_CAPACITY
#define LIST_CAPACITY 1024
#endif

KERNEL(find_neighbours, const double* coordinates, int n, int dim, const double* boxes, int width, int* table) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    for (i64 point : items) {
      NearestList<LIST_CAPACITY> list;
      list.reset(width);
      search_around(tree, int(point), AnyOther{int(point)}, list);
      list.write(table + point * width, width, int(point));
    }
  });
}

KERNEL(find_neighbours_within, const int* rows, const double* coordinates, int n, int dim, const double* boxes,
       const int* group, const u32* lowest, const int* highest, const int* sizes, int width, int* table) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    for (i64 i : items) {
      const int point = rows[i];
      NearestList<LIST_CAPACITY> list;
      // Asking for more than the group has would leave the bound infinite.
      list.reset(greater(lesser(width, sizes[group[point]] - 1), 1));
      search_around(tree, point, SameKey{group, lowest, highest, group[point], point}, list);
      list.write(table + i64(point) * width, width, point);
    }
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

KERNEL(find_neighbours_of, const double* queries, const int* query_group, const double* limit,
       const double* coordinates, int n, int dim, const double* boxes, const int* group, const u32* lowest,
       const int* highest, const int* sizes, int width, int* found) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    for (i64 i : items) {
      LimitedList list;
      list.limit = limit[i];
      list.reset(greater(lesser(width, sizes[query_group[i]]), 1));
      search_subtree(tree, 1, queries + i * columns, SameKey{group, lowest, highest, query_group[i], -1}, list);
      list.write(found + i * width, width, -1);
    }
  });
}

KERNEL(find_nearest, const double* queries, const int* query_key, const double* coordinates, int n, int dim,
       const double* boxes, const int* key, const u32* lowest, const int* highest, int* nearest) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    for (i64 i : items) {
      NearestList<1> list;
      list.reset(1);
      search_subtree(tree, 1, queries + i * columns, SameKey{key, lowest, highest, query_key[i], -1}, list);
      list.write(nearest + i, 1, -1);
    }
  });
}

KERNEL(find_nearest_of_all, const double* queries, const double* coordinates, int n, int dim, const double* boxes,
       int* nearest) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    for (i64 i : items) {
      NearestList<1> list;
      list.reset(1);
      search_subtree(tree, 1, queries + i * columns, AnyOther{-1}, list);
      list.write(nearest + i, 1, -1);
    }
  });
}
