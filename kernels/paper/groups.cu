// Choosing the rows of a level, merging, and moving points into new groups.
#include "common/collect.cuh"
#include "common/points.cuh"

KERNEL(take, const int* values, const int* indices, int* out) {
  for (i64 i : items) out[i] = values[indices[i]];
}

KERNEL(put, const int* values, const int* indices, int* out) {
  for (i64 i : items) out[indices[i]] = values[i];
}

#ifdef __CUDACC__
KERNEL(select_rows, const int* group, const u8* wanted, int* rows, u64* n_rows) {
  auto list = append_to(rows, n_rows);
  for (i64 point : items) list.add_if(wanted[group[point]], int(point));
}
#endif

KERNEL(list_stale_rows, const int* rows, const int* table, int width, const int* group, int* stale, u64* n_stale) {
  specialise<6>(width, [&](auto columns) {
    auto list = append_to(stale, n_stale);
    for (i64 i : items) {
      const int point = rows[i];
      int differences = 0;
      for (int j = 0; j < columns; ++j) differences |= group[table[i64(point) * columns + j]] ^ group[point];
      list.add_if(differences != 0, point);
    }
  });
}

KERNEL(relabel, const int* rows, const int* node, const int* cluster, const int* group, const u8* merge, int* label,
       int* key, int* loose, u64* n_loose) {
  auto list = append_to(loose, n_loose);
  for (i64 i : items) {
    const int point = rows[i], own_node = node[point], own = own_node < 0 ? -1 : cluster[own_node];
    label[point] = own;
    key[point] = own < 0 ? -1 : group[point];
    list.add_if((own < 0) & (own_node >= 0) & (merge[group[point]] != 0), point);
  }
}

KERNEL(first_labelled, const int* rows, const int* table, int width, const int* label, int* nearest) {
  for (i64 i : items) {
    int found = -1;
    for (int j = width - 1; j >= 0; --j) {
      const int other = table[i64(rows[i]) * width + j];
      found = label[other] >= 0 ? other : found;
    }
    nearest[i] = found;
  }
}

KERNEL(regroup, const int* rows, const int* label, int first_group, int* group, int* sizes) {
  auto sum = sum_into(sizes);
  for (i64 i : items) {
    const int point = rows[i];
    if (label[point] < 0) continue;
    group[point] = first_group + label[point];
    sum.add(label[point], 1);
  }
}

// `smallest` starts at -1.
KERNEL(smallest_points, const double* coordinates, int dim, const int* group, int* smallest) {
  const auto points = make_points(coordinates, dim);
  auto minimum = best_into(smallest, [=](int a, int b) { return b < 0 || points.precedes(a, b); });
  for (i64 point : items) minimum.add(group[point], int(point));
}
