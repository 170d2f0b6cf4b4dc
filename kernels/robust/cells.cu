// RobustSDC: the graph of cells, and the borders that it proposes. A cell's edges are sorted, which fixes their sums.
#include "common/union_find.cuh"
#include "robust/regions.cuh"

namespace robust {

struct PlateauTuning {
  double usual_slope, most_misfit, chance_misfit;
};

// The moments of position and, in the last place, of level.
struct Plane {
  static constexpr int MOST = MOST_COVARIANCE_COLUMNS + 1;
  double size, mean[MOST], covariance[MOST][MOST];  // its upper triangle
};

template <class Dim> DEVICE Plane read_plane(Layout<Dim> layout, const double* row, i64 size) {
  const int last = layout.shaped();
  Plane plane{double(size)};
  for (int axis = 0; axis < last; ++axis) {
    plane.mean[axis] = row[CENTRE + axis];
    plane.covariance[axis][last] = row[layout.cross(axis)];
    for (int other = axis; other < last; ++other) plane.covariance[axis][other] = row[layout.covariance(axis, other)];
  }
  plane.mean[last] = row[LEVEL];
  plane.covariance[last][last] = row[LEVEL_VARIANCE];
  return plane;
}

DEVICE Plane join(const Plane& a, const Plane& b, double share, int last) {
  Plane joint{a.size + b.size};
  for (int i = 0; i <= last; ++i) {
    joint.mean[i] = a.mean[i] + share * (b.mean[i] - a.mean[i]);
    for (int j = i; j <= last; ++j) {
      const double between = (b.mean[i] - a.mean[i]) * (b.mean[j] - a.mean[j]);
      joint.covariance[i][j] = (1 - share) * (a.covariance[i][j] + share * between) + share * b.covariance[i][j];
    }
  }
  return joint;
}

DEVICE double residual(Plane plane, int last, double usual_slope) {
  const double ridge = rough_exp(-2 * plane.mean[last]) / (square(usual_slope) * plane.size);
  auto& rest = plane.covariance;
  for (int pivot = 0; pivot < last; ++pivot) {
    const double inverse = 1 / (absolute(rest[pivot][pivot]) + ridge);
    for (int i = pivot + 1; i <= last; ++i) {
      for (int j = i; j <= last; ++j) rest[i][j] -= rest[pivot][i] * inverse * rest[pivot][j];
    }
  }
  return rest[last][last] * plane.size;
}

DEVICE bool is_main(u64 pair, u64 count, const u64* around, double least_share) {
  return double(count) >= least_share * double(lesser(around[high_of(pair)], around[low_of(pair)]));
}

}  // namespace robust

KERNEL(sum_contacts, const u64* pair, const u64* counts, u64* around) {
  using namespace robust;
  for (i64 edge : items) {
    atomic_add(around + high_of(pair[edge]), counts[edge]);
    atomic_add(around + low_of(pair[edge]), counts[edge]);
  }
}

KERNEL(unite_main, const u64* pair, const u64* counts, const u64* around, double least_share, int* piece) {
  using namespace robust;
  for (i64 edge : items) {
    if (is_main(pair[edge], counts[edge], around, least_share)) unite(piece, high_of(pair[edge]), low_of(pair[edge]));
  }
}

// Gives each contact that is kept a place among the edges of both of its cells, and the others -1.
KERNEL(place_contacts, const u64* pair, const u64* counts, const u64* around, double least_share, int* piece,
       int* degree, int* places) {
  using namespace robust;
  for (i64 edge : items) {
    const int a = high_of(pair[edge]), b = low_of(pair[edge]);
    const bool is_kept =
        is_main(pair[edge], counts[edge], around, least_share) || find_root(piece, a) != find_root(piece, b);
    places[2 * edge] = is_kept ? atomic_add(degree + a, 1) : -1;
    places[2 * edge + 1] = is_kept ? atomic_add(degree + b, 1) : -1;
  }
}

KERNEL(list_ends, const u64* pair, const int* places, const i64* first, int* ends) {
  using namespace robust;
  for (i64 edge : items) {
    if (places[2 * edge] < 0) continue;
    ends[first[high_of(pair[edge])] + places[2 * edge]] = low_of(pair[edge]);
    ends[first[low_of(pair[edge])] + places[2 * edge + 1]] = high_of(pair[edge]);
  }
}

KERNEL(sort_edges, const u64* pair, const u64* counts, const int* places, const i64* first, const int* ends, int dim,
       const double* rows, u64* sorted_pair, u64* weight, double* length) {
  using namespace robust;
  const i64 width = Layout<int>{dim}.width();
  for (i64 edge : items) {
    if (places[2 * edge] < 0) continue;
    const int a = high_of(pair[edge]), b = low_of(pair[edge]);
    double squares = 0;
    for (int axis = CENTRE; axis < CENTRE + dim; ++axis)
      squares += square(rows[a * width + axis] - rows[b * width + axis]);
    const double distance = greater(sqrt(squares), power_of_two(-500));
    const auto place = [&](int start, int end) {
      i64 at = first[start];
      for (i64 other = first[start]; other < first[start + 1]; ++other) at += ends[other] < end;
      sorted_pair[at] = pack(start, end);
      weight[at] = counts[edge];
      length[at] = distance;
    };
    place(a, b);
    place(b, a);
  }
}

KERNEL(diffuse_cells, const i64* first, const u64* pair, const u64* weight, const i64* size, int own_weight,
       int is_split, const int* label, const double* values, double* diffused) {
  using namespace robust;
  for (i64 cell : items) {
    const i64 own = own_weight * size[cell];
    i64 norm = own;
    double sum = 0;
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      const int other = low_of(pair[edge]);
      const i64 heard = !is_split || label[other] == label[cell] ? i64(weight[edge]) : 0;
      sum += double(heard) * values[other];
      norm += heard;
    }
    diffused[cell] = (sum + double(own) * values[cell]) / double(norm);
  }
}

KERNEL(measure_steepness, const i64* first, const u64* pair, const u64* weight, const double* length,
       const double* level, double* steepness) {
  using namespace robust;
  for (i64 cell : items) {
    double rises = 0, runs = 0;
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      rises += double(i64(weight[edge])) * square(level[cell] - level[low_of(pair[edge])]);
      runs += double(i64(weight[edge])) * square(length[edge]);
    }
    steepness[cell] = sqrt(rises) / sqrt(runs > 0 ? runs : 1.0);
  }
}

KERNEL(point_downhill, const i64* first, const u64* pair, const u64* weight, const double* length, const double* values,
       int* parent) {
  using namespace robust;
  for (i64 cell : items) {
    double lowest = infinity();
    parent[cell] = int(cell);
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      const double fall = values[low_of(pair[edge])] - values[cell];
      if (!(fall < 0)) continue;
      const double cost = fall / length[edge] * sqrt(double(i64(weight[edge])));
      if (cost < lowest) parent[cell] = low_of(pair[edge]);
      lowest = lesser(lowest, cost);
    }
  }
}

KERNEL(fit_planes, const u64* pair, const u64* weight, int dim, const i64* size, const double* rows,
       const double* constants, u64* choices) {
  using namespace robust;
  const PlateauTuning& tuning = *reinterpret_cast<const PlateauTuning*>(constants);
  with_layout(dim, [&](auto layout) {
    const int last = layout.shaped();
    for (i64 edge : items) {
      const int lower = high_of(pair[edge]), upper = low_of(pair[edge]);
      const double *row_a = rows + lower * layout.width(), *row_b = rows + upper * layout.width();
      const Plane a = read_plane(layout, row_a, size[lower]), b = read_plane(layout, row_b, size[upper]);
      const double share = b.size / (a.size + b.size), nat = row_a[NAT] + share * (row_b[NAT] - row_a[NAT]);
      const auto left = [&](const Plane& plane) { return residual(plane, last, tuning.usual_slope); };
      const double misfit = greater(left(join(a, b, share, last)) - left(a) - left(b), 0.0) / square(nat);
      const double cost = (misfit + tuning.chance_misfit) / double(i64(weight[edge]));
      if (misfit < tuning.most_misfit) offer(choices, pair[edge], cost_of(cost));
    }
  });
}
