// RobustSDC: merging hills over their saddles. _backends/numpy/robust/valleys.py explains the tests.
#define BLOCK_THREADS 512
#if defined(__CUDACC__) && !defined(COLUMNS)
#define COLUMNS 3  // the launcher compiles this file for its `dim`
#endif
#include "robust/merging.cuh"

namespace robust {

struct ValleyRule {
  double wide_score, narrow_score, edges_per_passage, passage_dip, strand_dip, gap_dip, least_relief;
  double edges_per_spacing, neck_edges, least_neck_share, most_neck_share, least_points, patient_rounds;
  double large_hill, large_dip, large_score;
  double least_score, ratio_variance, tail_power, most_elongation, most_nat, least_reach;
  double sensitivity, log_smoothing, is_last_scale;
};

// A saddle's depth is one of these less its height.
constexpr int INNER = 1 << 26, OUTER = 1 << 28;
DEVICE bool is_inner(int depth) { return depth < 2 * INNER; }

struct Saddle {
  int depth, n_edges, point;
};

// What a hill sums over its saddles. It is zero between rounds.
enum BorderSum { ALL_EDGES, PASSAGE_EDGES, PARTNER_EDGES, ALONG, ACROSS, OFFSET };
constexpr int N_BORDER_SUMS = OFFSET + MOST_COVARIANCE_COLUMNS;
constexpr double BORDER_ONE = 1 << 20, MOST_BORDER_OFFSET = 64;

enum Verdict { STAYS, MOVES, MOVES_IN_DOUBT };

DEVICE double largest_by_chance(double log_trials) { return sqrt(2 * greater(log_trials, 1.0986)); }

template <class Dim> DEVICE double squared_distance(Layout<Dim> layout, const double* own, const double* far) {
  double sum = 0;
  for (int axis = CENTRE; axis < CENTRE + layout.dim; ++axis) sum += square(far[axis] - own[axis]);
  return sum;
}

// Along a unit vector.
template <class Dim, class Axis> DEVICE double variance_along(Layout<Dim> layout, const double* row, Axis direction) {
  double sum = layout.shaped() ? 0 : row[SPREAD] * row[NAT];
  for (int i = 0; i < layout.shaped(); ++i) {
    for (int j = 0; j < layout.shaped(); ++j) sum += direction(i) * row[layout.covariance(i, j)] * direction(j);
  }
  return sum;
}

struct Hill {
  const double* row;
  double size;
};

template <class Dim>
DEVICE bool stand_apart(Layout<Dim> layout, Hill own, Hill far, const u64* border, const ValleyRule& rule) {
  const double nat = own.row[NAT];
  if (!(nat < rule.most_nat)) return false;
  const double squared = squared_distance(layout, own.row, far.row), distance = sqrt(squared), scale = 1 / distance;
  const auto axis = [&](int i) { return (far.row[CENTRE + i] - own.row[CENTRE + i]) * scale; };
  const double own_along = variance_along(layout, own.row, axis), far_along = variance_along(layout, far.row, axis);
  const double own_across = own.row[SPREAD] - own_along, far_across = far.row[SPREAD] - far_along;
  const double longest = rule.most_elongation / greater(1 / nat - 1, 1.0);
  if (!(own_along < longest * own_across && far_along < longest * far_across)) return false;

  const double size = 2 * own.size * far.size / (own.size + far.size);
  const double odds = greater(own.size, far.size) / lesser(own.size, far.size);
  const double excess = rough_log(squared / (6 * (own_along + far_along))) / 2;
  const double score =
      (excess - rule.tail_power * greater(rough_log(odds / 2), 0.0)) * sqrt(size / rule.ratio_variance);
  if (!(score * rule.sensitivity > rule.least_score * largest_by_chance(own.row[LOG_PEERS] - rough_log(size)))) {
    return false;
  }
  const auto mean = [&](int column) {
    return read_fixed(border[column], BORDER_ONE) / double(i64(border[PARTNER_EDGES]));
  };
  double squares = 0;
  for (int i = 0; i < layout.shaped(); ++i) squares += square(mean(OFFSET + i));
  const double length = variance_along(layout, own.row, [&](int i) { return mean(OFFSET + i) / sqrt(squares); });
  return mean(ACROSS) * squared < (own_across + far_across) / 2 &&
         mean(ALONG) * distance > rule.least_reach * sqrt(own_along) && length < longest * (own.row[SPREAD] - length);
}

template <class Dim> struct ValleyTest {
  static constexpr bool POOLS_ROWS = true, POOLS_EDGES = false;
  enum Step { CHOOSE, SURVEY, JUDGE, MOVE, N_STEPS };

  const Merger<Dim>& merger;
  const ValleyRule& rule;
  i64 least_size, least_mass;
  const u8* on_grid;
  const Saddle* saddles;
  u64* borders;
  int* verdict;
  int* stirred_in;  // the last round in which a hill or a neighbour had grown. Until the next, its verdict holds.

  DEVICE u64* border_of(i64 hill) const { return borders + hill * N_BORDER_SUMS; }
  DEVICE bool is_on_grid(int hill) const { return on_grid[merger.order.root[hill]]; }
  DEVICE bool is_small(int hill) const {
    return merger.mass[hill] < least_mass || (merger.size[hill] < least_size && !is_on_grid(hill));
  }
  DEVICE bool is_open(int edge, int a, int b) const {
    return is_inner(saddles[edge].depth) || is_small(a) || is_small(b);
  }

  DEVICE void take_step(int step, const Round& round) const {
    if (step == CHOOSE) {
      merger.choose(round, [&](int edge, int a, int b) {
        if (merger.is_new(a, b, round)) {
          atomic_write(stirred_in + a, round.number);
          atomic_write(stirred_in + b, round.number);
        }
        return is_open(edge, a, b) ? saddles[edge].depth : -1;
      });
    } else if (step == SURVEY) {
      merger.for_edges(round, [&](int edge, int a, int b) {
        if (!is_inner(saddles[edge].depth)) return;
        if (stirred_in[a] == round.number) survey(saddles[edge], a, b);
        if (stirred_in[b] == round.number) survey(saddles[edge], b, a);
      });
    } else if (step == JUDGE) {
      merger.for_choosers(round, [&](int hill) {
        if (stirred_in[hill] != round.number) return;
        verdict[hill] = judge(hill);
        for (int column = 0; column < N_BORDER_SUMS && !is_small(hill); ++column) border_of(hill)[column] = 0;
      });
    } else {
      merger.for_choosers(round, [&](int hill) {
        if (moves_now(hill, round.number < rule.patient_rounds)) merger.move(hill, round);
      });
    }
  }

  DEVICE void survey(Saddle saddle, int hill, int beyond) const {
    if (is_small(hill)) return;
    const auto layout = merger.layout;
    const double *own = merger.row(hill), *far = merger.row(beyond);
    u64* sums = border_of(hill);
    atomic_add(sums + ALL_EDGES, u64(saddle.n_edges));
    if (beyond != merger.partner(hill)) {
      const double below = (saddle.depth - merger.cost(hill)) * HEIGHT_STEP;
      if (below < rule.passage_dip * own[NAT]) atomic_add(sums + PASSAGE_EDGES, u64(saddle.n_edges));
      return;
    }
    atomic_add(sums + PASSAGE_EDGES, u64(greater(saddle.n_edges, int(rule.edges_per_passage))));
    if (is_small(beyond) || !(own[NAT] < rule.most_nat)) return;
    const double scale = 1 / greater(sqrt(squared_distance(layout, own, far)), power_of_two(-500));
    const double one = saddle.n_edges * BORDER_ONE, *position = merger.order.points[saddle.point];
    double along = 0, squares = 0;
    for (int axis = 0; axis < layout.dim; ++axis) {
      const double offset = clipped((position[axis] - own[CENTRE + axis]) * scale, +MOST_BORDER_OFFSET);
      along += offset * ((far[CENTRE + axis] - own[CENTRE + axis]) * scale);
      squares += offset * offset;
      if (layout.shaped()) add_fixed(sums + OFFSET + axis, offset, one);
    }
    atomic_add(sums + PARTNER_EDGES, u64(saddle.n_edges));
    add_fixed(sums + ALONG, along, one);
    add_fixed(sums + ACROSS, squares - along * along, one);
  }

  DEVICE Verdict judge(int hill) const {
    if (is_small(hill)) return MOVES;
    if (!is_inner(merger.cost(hill))) return STAYS;
    const double *row = merger.row(hill), nat = row[NAT], per_nat = 1 / nat, size = double(merger.size[hill]);
    const double log_noise = -lesser(per_nat, 3.0) / 4 * rule.log_smoothing - 1.0986, noise = rough_exp(log_noise);
    const double relief = sqrt(greater(row[HEIGHT_VARIANCE] * square(per_nat) - square(noise), 0.0));
    const auto above_saddle = [&](int column) {
      return (row[column] - (INNER - merger.cost(hill))) * HEIGHT_STEP * per_nat;
    };
    const double top = above_saddle(TOP) - noise;
    const double dip = is_on_grid(hill) ? top : lesser(top, above_saddle(HEIGHT) + relief);
    const u64* border = border_of(hill);
    const double passages = double(i64(border[PASSAGE_EDGES])) / rule.edges_per_passage;
    const double largest = noise * largest_by_chance(row[LOG_PEERS] + 2 * log_noise);
    const double narrow = sqrt((square(largest) + square(rule.strand_dip)) / passages);
    const int other = merger.partner(hill);
    const Hill own{row, size}, far{merger.row(other), double(merger.size[other])};
    const auto largeness = [&](double n_points) { return greater(rough_log(n_points / rule.large_hill), 0.0); };
    const double narrow_score = rule.narrow_score + rule.large_score * largeness(lesser(own.size, far.size));
    const double deferral = rule.is_last_scale ? 0 : rule.large_dip * largeness(size) * square(noise);
    if (!(dip * rule.sensitivity < rule.wide_score * largest + narrow_score * narrow + deferral)) return STAYS;

    const double girth = rule.edges_per_spacing * rough_exp(rough_log(size) * greater(1 - nat, 0.5));
    const double neck = lesser(greater(rule.neck_edges, rule.least_neck_share * girth), rule.most_neck_share * girth);
    if (!(double(i64(border[ALL_EDGES])) < neck || (dip > 0 && relief > rule.least_relief))) return MOVES;
    return !is_small(other) && stand_apart(merger.layout, own, far, border, rule) ? STAYS : MOVES_IN_DOUBT;
  }

  // Of two hills that would move into each other, the first stays.
  DEVICE bool moves_now(int hill, bool is_patient) const {
    const int other = merger.partner(hill);
    if (verdict[hill] == STAYS || verdict[other] == STAYS) return verdict[hill] != STAYS;
    if (merger.partner(other) == hill) return merger.order.precedes(other, hill);
    return !is_patient || verdict[hill] == MOVES;
  }
};

}  // namespace robust

KERNEL(count_peers, const int* root, const int* group, const i64* group_size, int dim, double* rows) {
  using namespace robust;
  const i64 width = Layout<int>{dim}.width();
  for (i64 hill : items) rows[hill * width + LOG_PEERS] = rough_log(double(group_size[group[root[hill]]]));
}

KERNEL(rank_saddles, const u64* pair, const u64* counts, const u64* saddle, const int* root, const int* group, int dim,
       const double* rows, double gap_dip, int* saddles) {
  using namespace robust;
  const i64 width = Layout<int>{dim}.width();
  for (i64 edge : items) {
    const int a = high_of(pair[edge]), b = low_of(pair[edge]), best = high_of(saddle[edge]);
    const double nat = greater(rows[a * width + NAT], rows[b * width + NAT]);
    const int height = (best & ((1 << 30) - 1)) - (best >> 30 ? 0 : int(gap_dip * nat * (1 - nat) * (1 / HEIGHT_STEP)));
    const bool is_within = group[root[a]] == group[root[b]];
    reinterpret_cast<Saddle*>(saddles)[edge] = {(is_within ? INNER : OUTER) - height, int(counts[edge]),
                                                low_of(saddle[edge])};
  }
}

KERNEL(merge_hills, int turn, int is_alone, u64* counters, const double* coordinates, int dim, const int* lot,
       const int* root, i64 n_regions, i64 n_edges, i64* size, i64* mass, double* rows, u64* pair, int* parent,
       u64* work, int* lists, const double* constants, i64 least_size, i64 least_mass, const u8* on_grid,
       const int* saddles, u64* borders, int* verdict, int* stirred_in) {
  using namespace robust;
  const ValleyRule& rule = *reinterpret_cast<const ValleyRule*>(constants);
  const RegionOrder order{{coordinates, dim}, lot, root};
  with_merger<true>(order, n_regions, n_edges, size, mass, rows, pair, parent, work, lists, [&](const auto& merger) {
    const ValleyTest<decltype(merger.layout.dim)> test{merger,     rule,    least_size,
                                                       least_mass, on_grid, reinterpret_cast<const Saddle*>(saddles),
                                                       borders,    verdict, stirred_in};
    merger.run(items, turn, is_alone, counters, test);
  });
}
