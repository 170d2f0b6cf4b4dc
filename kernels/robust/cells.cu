// RobustSDC: the graph of cells, and the borders that it proposes. A cell's edges are sorted, which fixes their sums.
#include "common/union_find.cuh"
#include "robust/regions.cuh"

namespace robust {

DEVICE bool is_main(u64 pair, u64 count, const u64* around, double least_share) {
  return double(count) >= least_share * double(lesser(around[high_of(pair)], around[low_of(pair)]));
}

}  // namespace robust

KERNEL(start_cells, int dim, const double* rows, double* centre, int* height, int* nat, int* piece) {
  using namespace robust;
  const Layout<int> layout{dim};
  for (i64 cell : items) {
    const double* row = rows + cell * layout.width();
    for (int axis = 0; axis < layout.shaped(); ++axis) centre[cell * dim + axis] = row[CENTRE + axis];
    height[cell] = int(row[HEIGHT]);
    nat[cell] = int(row[NAT] * (1 / HEIGHT_STEP));
    piece[cell] = int(cell);
  }
}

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

// Gives each contact that is kept a place among the edges of both of its cells. The pair of any other becomes zero.
KERNEL(place_contacts, u64* pair, const u64* counts, const u64* around, double least_share, int* piece, int* degree,
       int* places) {
  using namespace robust;
  for (i64 edge : items) {
    const int a = high_of(pair[edge]), b = low_of(pair[edge]);
    if (is_main(pair[edge], counts[edge], around, least_share) || find_root(piece, a) != find_root(piece, b)) {
      places[2 * edge] = atomic_add(degree + a, 1);
      places[2 * edge + 1] = atomic_add(degree + b, 1);
    } else {
      pair[edge] = 0;
    }
  }
}

// In no order, with the lot of each end.
KERNEL(list_ends, const u64* pair, const int* places, const i64* first, const int* lot, const int* root, u64* ends) {
  using namespace robust;
  for (i64 edge : items) {
    if (!pair[edge]) continue;
    const int a = high_of(pair[edge]), b = low_of(pair[edge]);
    ends[first[a] + places[2 * edge]] = pack(lot[root[b]], b);
    ends[first[b] + places[2 * edge + 1]] = pack(lot[root[a]], a);
  }
}

KERNEL(sort_edges, const u64* pair, const u64* counts, const int* places, const i64* first, const u64* ends,
       const double* coordinates, int dim, const int* lot, const int* root, const double* rows, int* end, int* weight,
       double* length) {
  using namespace robust;
  const RegionOrder order{{coordinates, dim}, lot, root};
  const i64 width = Layout<int>{dim}.width();
  for (i64 edge : items) {
    if (!pair[edge]) continue;
    const int a = high_of(pair[edge]), b = low_of(pair[edge]);
    double squares = 0;
    for (int axis = CENTRE; axis < CENTRE + dim; ++axis)
      squares += square(rows[a * width + axis] - rows[b * width + axis]);
    const double distance = greater(sqrt(squares), power_of_two(-500));
    const auto place = [&](int cell, int listed_at) {
      const u64 own = ends[first[cell] + listed_at];
      i64 at = first[cell];
      for (i64 i = first[cell]; i < first[cell + 1]; ++i) {
        const bool is_tied = high_of(ends[i]) == high_of(own) && ends[i] != own;
        at += is_tied ? order.precedes(low_of(ends[i]), low_of(own)) : ends[i] < own;
      }
      end[at] = low_of(own);
      weight[at] = int(counts[edge]);
      length[at] = distance;
    };
    place(a, places[2 * edge]);
    place(b, places[2 * edge + 1]);
  }
}

// One round. A neighbour whose height differs by `1 / sharpness` nats is heard half as well.
KERNEL(smooth_cells, const i64* first, const int* end, const int* weight, const i64* size, int own_weight,
       float sharpness, int least_nat, int most_nat, const int* height, const int* nat, int* new_height, int* new_nat) {
  using namespace robust;
  constexpr int ONE = 256;
  for (i64 cell : items) {
    const float per_step = sharpness / float(lesser(greater(nat[cell], least_nat), most_nat));
    const i64 own = own_weight * size[cell];
    i64 rises = 0, all_heard = own * ONE, nats = own * nat[cell], all = own;
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      const int rise = height[end[edge]] - height[cell];
      const float step = float(rise) * per_step;
      const i64 heard = i64(weight[edge]) * int(float(ONE) / (1 + step * step));
      rises += heard * rise;
      all_heard += heard;
      nats += i64(weight[edge]) * nat[end[edge]];
      all += weight[edge];
    }
    new_height[cell] = height[cell] + int(float(rises) / float(all_heard));
    new_nat[cell] = int(float(nats) / float(all));
  }
}

KERNEL(measure_steepness, const i64* first, const int* end, const int* weight, const double* length, const int* height,
       double* steepness) {
  using namespace robust;
  for (i64 cell : items) {
    double rises = 0, runs = 0;
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      rises += weight[edge] * square(height[cell] - height[end[edge]]);
      runs += weight[edge] * square(length[edge]);
    }
    steepness[cell] = sqrt(rises) / sqrt(runs > 0 ? runs : 1.0);
  }
}

KERNEL(point_downhill, const i64* first, const int* end, const int* weight, const double* length,
       const double* steepness, int* parent) {
  for (i64 cell : items) {
    double lowest = infinity();
    parent[cell] = int(cell);
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      const double fall = steepness[end[edge]] - steepness[cell];
      if (!(fall < 0)) continue;
      const double cost = fall / length[edge] * sqrt(double(weight[edge]));
      if (cost < lowest) parent[cell] = end[edge];
      lowest = lesser(lowest, cost);
    }
  }
}
