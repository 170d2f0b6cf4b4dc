// RobustSDC: merging regions for as long as one plane fits their log density.
#define BLOCK_THREADS 256
#if defined(__CUDACC__) && !defined(COLUMNS)
#define COLUMNS 3  // the launcher compiles this file for its `dim`
#endif
#include "robust/merging.cuh"

namespace robust {

struct PlateauTuning {
  double usual_slope, least_trend, most_misfit, misfit_per_edge, chance_misfit, first_cost, cost_growth, n_rungs;
};

// For a ridge regression of height, as a logarithm of spacing, on position.
template <class Dim> struct Plane {
  static constexpr int MOST = MOST_COVARIANCE_COLUMNS;

  Layout<Dim> layout;
  double size;
  int height;
  double nat;
  double cross[MOST], covariance[MOST][MOST];  // its lower triangle

  // The rise of the plane along an offset, by Gaussian elimination. Along `cross` that is the variance it explains.
  DEVICE double rise_along(const double* offset, double usual_slope) const {
    const double ridge = square(1 / (per_spacing(height) * usual_slope)) / size;
    Plane rest = *this;
    double along[MOST], rise = 0;
    for (int i = 0; i < layout.shaped(); ++i) along[i] = offset[i];
    for (int pivot = 0; pivot < layout.shaped(); ++pivot) {
      const double inverse = 1 / (absolute(rest.covariance[pivot][pivot]) + ridge);
      rise += rest.cross[pivot] * inverse * along[pivot];
      for (int i = pivot + 1; i < layout.shaped(); ++i) {
        const double factor = rest.covariance[i][pivot] * inverse;
        rest.cross[i] -= factor * rest.cross[pivot];
        along[i] -= factor * along[pivot];
        for (int j = pivot + 1; j <= i; ++j) rest.covariance[i][j] -= factor * rest.covariance[j][pivot];
      }
    }
    return rise;
  }

  // The sum of squares that the slope explains beyond what chance would.
  DEVICE double trend(const PlateauTuning& tuning) const {
    return greater(size * rise_along(cross, tuning.usual_slope) - tuning.least_trend * square(nat), 0.0);
  }
};

template <class Dim> DEVICE Plane<Dim> read_plane(Layout<Dim> layout, const double* row, i64 size) {
  Plane<Dim> plane{layout, double(size), int(row[HEIGHT]), row[NAT]};
  for (int i = 0; i < layout.shaped(); ++i) {
    plane.cross[i] = row[layout.cross(i)];
    for (int j = 0; j <= i; ++j) plane.covariance[i][j] = row[layout.covariance(i, j)];
  }
  return plane;
}

// How much worse one plane fits than two, as a chi-square. It rounds alike if the regions change places.
template <class Dim>
DEVICE double misfit_of(Layout<Dim> layout, const double* a, i64 size_a, const double* b, i64 size_b,
                        const PlateauTuning& tuning) {
  const double size = double(size_a + size_b), per_size = 1 / size;
  const double share_a = double(size_a) * per_size, share_b = double(size_b) * per_size, both = share_a * share_b;
  const double lead = a[HEIGHT] - b[HEIGHT], rise = lead * HEIGHT_STEP;
  const int height = lead > 0 ? int(b[HEIGHT]) + int(share_a * lead) : int(a[HEIGHT]) + int(share_b * -lead);
  const auto mean = [&](int column) { return share_a * a[column] + share_b * b[column]; };
  const auto shift = [&](int axis) { return a[CENTRE + axis] - b[CENTRE + axis]; };
  Plane<Dim> joint{layout, size, height, mean(NAT)};
  for (int i = 0; i < layout.shaped(); ++i) {
    joint.cross[i] = mean(layout.cross(i)) + both * (shift(i) * rise);
    for (int j = 0; j <= i; ++j) joint.covariance[i][j] = mean(layout.covariance(i, j)) + both * (shift(i) * shift(j));
  }
  const double apart = read_plane(layout, a, size_a).trend(tuning) + read_plane(layout, b, size_b).trend(tuning);
  return greater(size * both * square(rise) + apart - joint.trend(tuning), 0.0) / square(joint.nat);
}

template <class Dim> struct PlaneTest {
  static constexpr bool POOLS_ROWS = true, POOLS_EDGES = true;
  static constexpr int N_SIDE_SUMS = 0;
  enum Step { CHOOSE, MOVE, N_STEPS };

  const Merger<Dim>& merger;
  const PlateauTuning& tuning;
  u64* sums;
  int* cost;  // of each edge, which holds until one of its ends grows

  DEVICE bool is_open(int, int, int) const { return true; }

  DEVICE void take_step(int step, const Round& round) const {
    if (step == MOVE) return merger.form_stars(round);
    const double limit =
        round.number < tuning.n_rungs ? tuning.first_cost * rough_exp(tuning.cost_growth * round.number) : infinity();
    merger.choose(round, [&](int edge, int a, int b) {
      if (merger.is_new(a, b, round)) cost[edge] = price(edge, a, b);
      if (cost[edge] <= cost_of(limit)) return cost[edge];
      merger.ask_for_another(round);
      return -1;
    });
  }

  DEVICE int price(int edge, int a, int b) const {
    const double n_edges = double(i64(sums[edge]));
    const double misfit =
        misfit_of(merger.layout, merger.row(a), merger.size[a], merger.row(b), merger.size[b], tuning);
    const bool fits = misfit < tuning.most_misfit + tuning.misfit_per_edge * n_edges;
    return fits ? cost_of((misfit + tuning.chance_misfit) / n_edges) : -1;
  }
};

}  // namespace robust

KERNEL(merge_while_flat, int turn, int is_alone, u64* counters, const double* coordinates, int dim, const int* lot,
       const int* root, i64 n_regions, i64 n_edges, i64* size, i64* mass, double* rows, u64* pair, int* parent,
       u64* work, int* lists, const double* constants, u64* sums, int* cost) {
  using namespace robust;
  const PlateauTuning& tuning = *reinterpret_cast<const PlateauTuning*>(constants);
  const RegionOrder order{{coordinates, dim}, lot, root};
  with_merger<true>(order, n_regions, n_edges, size, mass, rows, pair, parent, work, lists, [&](const auto& merger) {
    merger.run(items, turn, is_alone, counters, PlaneTest<decltype(merger.layout.dim)>{merger, tuning, sums, cost});
  });
}

KERNEL(fit_heights, int dim, const double* centre, const int* label, const i64* size, const double* rows,
       const double* constants, int* fitted) {
  using namespace robust;
  const PlateauTuning& tuning = *reinterpret_cast<const PlateauTuning*>(constants);
  with_layout(dim, [&](auto layout) {
    for (i64 cell : items) {
      const double* row = rows + label[cell] * layout.width();
      double offset[MOST_COVARIANCE_COLUMNS];
      for (int axis = 0; axis < layout.shaped(); ++axis) offset[axis] = centre[cell * dim + axis] - row[CENTRE + axis];
      const auto plane = read_plane(layout, row, size[label[cell]]);
      const double rise =
          plane.trend(tuning) > 0 ? plane.rise_along(offset, tuning.usual_slope) * (1 / HEIGHT_STEP) : 0;
      const int height = int(row[HEIGHT]) + (absolute(rise) < MOST_RISE ? int(rise) : 0);
      fitted[cell] = lesser(greater(height, 0), +TOP_HEIGHT);
    }
  });
}
