// Choosing the rows of a level, merging, and moving points into new groups.
#include "common/collect.cuh"
#include "common/points.cuh"

KERNEL(take, const int* values, const int* indices, int* out) {
  for (i64 i : items) out[i] = values[indices[i]];
}

KERNEL(put, const int* values, const int* indices, int* out) {
  for (i64 i : items) out[indices[i]] = values[i];
}

KERNEL(look_up, const int* rows, const int* index, const int* table, int* out) {
  for (i64 i : items) {
    const int point = rows[i], entry = index[point];
    out[point] = entry < 0 ? -1 : table[entry];
  }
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

KERNEL(relabel, const int* rows, const int* cluster, const int* group, const u8* merge, int* label, int* key,
       int* loose, u64* n_loose) {
  auto list = append_to(loose, n_loose);
  for (i64 i : items) {
    const int point = rows[i], node = label[point], own_group = group[point], own = node < 0 ? -1 : cluster[node];
    label[point] = own;
    key[point] = own < 0 ? -1 : own_group;
    list.add_if((own < 0) & (node >= 0) & (merge[own_group] != 0), point);
  }
}

// The first point of a row whose mark is not negative, or -1.
DEVICE int first_with(const int* row, int width, const int* marks) {
  int found = -1;
  for (int j = width - 1; j >= 0; --j) found = marks[row[j]] >= 0 ? row[j] : found;
  return found;
}

KERNEL(first_labelled, const int* rows, const int* table, int width, const int* label, int* nearest) {
  for (i64 i : items) nearest[i] = first_with(table + i64(rows[i]) * width, width, label);
}

// Only points with a key are read for their label, and those are not written.
KERNEL(join_neighbours, const int* rows, const int* table, int width, const int* key, int* label, int* far,
       u64* n_far) {
  auto list = append_to(far, n_far);
  for (i64 i : items) {
    const int point = rows[i], nearest = first_with(table + i64(point) * width, width, key);
    if (nearest >= 0) label[point] = label[nearest];
    list.add_if(nearest < 0, point);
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
