// RobustSDC: one round of merging hills over their saddles. _backends/numpy/valleys.py explains the tests.
#include "common/collect.cuh"
#include "robust/regions.cuh"

namespace robust {

struct ValleyRule {
  double wide_score, narrow_score, edges_per_passage, passage_dip, strand_dip, gap_dip, least_relief;
  double edges_per_spacing, neck_edges, least_neck_share, most_neck_share, least_points, patient_rounds;
  double least_score, ratio_variance, tail_power, most_elongation, most_nat, least_reach;
  double sensitivity, log_smoothing, is_grid;
};

// A saddle's depth is one of these less its height.
constexpr int INNER = 1 << 26, OUTER = 1 << 28;
DEVICE bool is_inner(int depth) { return depth < 2 * INNER; }

enum SaddleField { DEPTH, N_EDGES, POINT, SADDLE_WIDTH };
enum BorderSum { PASSAGE_EDGES, PARTNER_EDGES, ALONG, ACROSS, OFFSET, BORDER_WIDTH = OFFSET + MOST_COVARIANCE_COLUMNS };
enum Verdict { STAYS, MOVES, MOVES_IN_DOUBT };
constexpr double BORDER_ONE = 1 << 20, MOST_BORDER_OFFSET = 64;

struct Smallness {
  const i64 *size, *mass;
  i64 least_size, least_mass;

  DEVICE bool operator()(i64 hill) const { return size[hill] < least_size || mass[hill] < least_mass; }
};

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

}  // namespace robust

KERNEL(rank_saddles, const u64* pair, const u64* counts, const u64* saddle, const int* group, int dim,
       const double* rows, double gap_dip, int* fields) {
  using namespace robust;
  const i64 width = Layout<int>{dim}.width();
  for (i64 edge : items) {
    const int a = high_of(pair[edge]), b = low_of(pair[edge]), best = high_of(saddle[edge]);
    const double nat = greater(rows[a * width + NAT], rows[b * width + NAT]);
    const int height = (best & ((1 << 30) - 1)) - (best >> 30 ? 0 : int(gap_dip * nat * (1 - nat) * (1 / HEIGHT_STEP)));
    int* own = fields + edge * SADDLE_WIDTH;
    own[DEPTH] = (group[a] == group[b] ? INNER : OUTER) - height;
    own[N_EDGES] = group[a] == group[b] ? int(counts[edge]) : 0;
    own[POINT] = low_of(saddle[edge]);
  }
}

// Keeps the saddles that are still open, and finds each hill's highest and the edges around it.
KERNEL(carry_saddles, const u64* pair, const int* fields, const int* label, const i64* size, const i64* mass,
       i64 least_size, i64 least_mass, u64* kept_pair, int* kept_fields, u64* choices, u64* around, u64* n_kept) {
  using namespace robust;
  const Smallness is_small{size, mass, least_size, least_mass};
  auto list = make_appender<i64>(n_kept, [=](i64 position, i64 edge) {
    const u64 hills = kept_pair[position] = pair_of(label[high_of(pair[edge])], label[low_of(pair[edge])]);
    const int* own = fields + edge * SADDLE_WIDTH;
    for (int field = 0; field < SADDLE_WIDTH; ++field) kept_fields[position * SADDLE_WIDTH + field] = own[field];
    offer(choices, hills, own[DEPTH]);
    atomic_add(around + high_of(hills), u64(own[N_EDGES]));
    atomic_add(around + low_of(hills), u64(own[N_EDGES]));
  });
  for (i64 edge : items) {
    const int a = label[high_of(pair[edge])], b = label[low_of(pair[edge])];
    list.add_if(a != b && (is_inner(fields[edge * SADDLE_WIDTH + DEPTH]) || is_small(a) || is_small(b)), edge);
  }
}

KERNEL(survey_saddles, const u64* pair, const int* fields, const u64* choices, const double* coordinates, int dim,
       const i64* size, const i64* mass, i64 least_size, i64 least_mass, const double* rows, const double* constants,
       u64* borders) {
  using namespace robust;
  const ValleyRule& rule = *reinterpret_cast<const ValleyRule*>(constants);
  const Smallness is_small{size, mass, least_size, least_mass};
  with_layout(dim, [&](auto layout) {
    const auto survey = [&](const int* saddle, int hill, int beyond) {
      if (is_small(hill)) return;
      const double *own = rows + hill * layout.width(), *far = rows + beyond * layout.width();
      u64* sums = borders + i64(hill) * BORDER_WIDTH;
      if (beyond != partner_in(choices[hill], hill)) {
        const double below = (saddle[DEPTH] - cost_in(choices[hill])) * HEIGHT_STEP;
        if (below < rule.passage_dip * own[NAT]) atomic_add(sums + PASSAGE_EDGES, u64(saddle[N_EDGES]));
        return;
      }
      atomic_add(sums + PASSAGE_EDGES, u64(greater(saddle[N_EDGES], int(rule.edges_per_passage))));
      if (is_small(beyond) || !(own[NAT] < rule.most_nat)) return;
      const double scale = 1 / greater(sqrt(squared_distance(layout, own, far)), power_of_two(-500));
      const double one = saddle[N_EDGES] * BORDER_ONE;
      double along = 0, squares = 0;
      for (int axis = 0; axis < layout.dim; ++axis) {
        const double position = coordinates[i64(saddle[POINT]) * layout.dim + axis];
        const double offset = clipped((position - own[CENTRE + axis]) * scale, +MOST_BORDER_OFFSET);
        along += offset * ((far[CENTRE + axis] - own[CENTRE + axis]) * scale);
        squares += offset * offset;
        if (layout.shaped()) add_fixed(sums + OFFSET + axis, offset, one);
      }
      atomic_add(sums + PARTNER_EDGES, u64(saddle[N_EDGES]));
      add_fixed(sums + ALONG, along, one);
      add_fixed(sums + ACROSS, squares - along * along, one);
    };
    for (i64 edge : items) {
      const int* saddle = fields + edge * SADDLE_WIDTH;
      if (!is_inner(saddle[DEPTH])) continue;
      survey(saddle, high_of(pair[edge]), low_of(pair[edge]));
      survey(saddle, low_of(pair[edge]), high_of(pair[edge]));
    }
  });
}

KERNEL(judge_hills, const u64* choices, const u64* around, const u64* borders, int dim, const i64* size,
       const i64* mass, i64 least_size, i64 least_mass, const double* rows, const double* constants, int* verdict) {
  using namespace robust;
  const ValleyRule& rule = *reinterpret_cast<const ValleyRule*>(constants);
  const Smallness is_small{size, mass, least_size, least_mass};
  with_layout(dim, [&](auto layout) {
    const auto judge = [&](i64 hill) {
      if (!choices[hill]) return STAYS;
      if (is_small(hill)) return MOVES;
      if (!is_inner(cost_in(choices[hill]))) return STAYS;
      const double *row = rows + hill * layout.width(), nat = row[NAT], per_nat = 1 / nat;
      const double log_noise = -lesser(per_nat, 3.0) / 4 * rule.log_smoothing - 1.0986, noise = rough_exp(log_noise);
      const double relief = sqrt(greater(row[LEVEL_VARIANCE] * square(per_nat) - square(noise), 0.0));
      const double top = level_of(row[TOP]) - noise * nat;
      const double peak = rule.is_grid ? top : lesser(top, row[LEVEL] + relief * nat);
      const double dip = (peak - level_of(INNER - cost_in(choices[hill]))) * per_nat;
      const u64* border = borders + hill * BORDER_WIDTH;
      const double passages = double(i64(border[PASSAGE_EDGES])) / rule.edges_per_passage;
      const double largest = noise * largest_by_chance(row[LOG_PEERS] + 2 * log_noise);
      const double narrow = sqrt((square(largest) + square(rule.strand_dip)) / passages);
      if (!(dip * rule.sensitivity < rule.wide_score * largest + rule.narrow_score * narrow)) return STAYS;

      const double girth = rule.edges_per_spacing * rough_exp(rough_log(double(size[hill])) * greater(1 - nat, 0.5));
      const double neck = lesser(greater(rule.neck_edges, rule.least_neck_share * girth), rule.most_neck_share * girth);
      if (!(double(i64(around[hill])) < neck || (dip > 0 && relief > rule.least_relief))) return MOVES;
      const int other = partner_in(choices[hill], int(hill));
      const Hill own{row, double(size[hill])}, far{rows + other * layout.width(), double(size[other])};
      return !is_small(other) && stand_apart(layout, own, far, border, rule) ? STAYS : MOVES_IN_DOUBT;
    };
    for (i64 hill : items) verdict[hill] = judge(hill);
  });
}

KERNEL(move_hills, const u64* choices, const int* verdict, int is_patient, int* parent) {
  using namespace robust;
  for (i64 item : items) {
    const int hill = int(item), other = partner_in(choices[hill], hill);
    const bool is_mutual = partner_in(choices[other], other) == hill;
    const bool waits = is_patient && verdict[hill] == MOVES_IN_DOUBT && verdict[other] != STAYS && !is_mutual;
    const bool leads = is_mutual && verdict[other] != STAYS && hill < other;
    parent[hill] = verdict[hill] == STAYS || waits || leads ? hill : other;
  }
}
