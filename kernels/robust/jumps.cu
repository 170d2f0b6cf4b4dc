// RobustSDC: measuring both sides of each border, and the test for a jump. _backends/numpy/jumps.py explains them.
#include "robust/regions.cuh"

namespace robust {

struct ProfileTuning {
  double most_depth, horizon, reach, zigzag, border_weight;
};

struct JumpRule {
  double least_score, least_jump, least_side, slope_error, most_slope_error, flank_doubt, blurred_slope;
  double usual_roughness, blur, least_misfit, wide_gap, usual_slope, doubt_share, main_share, level_contrast;
  double first_contrast, contrast_growth;
  double sensitivity;
};

enum Term { WEIGHTS, DEPTHS, LEVELS, DEPTH_SQUARES, PRODUCTS, LEVEL_SQUARES, NATS, N_TERMS };
constexpr int EDGE_WIDTH = 1 + 2 * N_TERMS;
constexpr double TERM_ONE = 1 << 16, MOST_LEVEL = 64, TINY = 1e-9, LEAST_LEVERAGE = 0.01;

DEVICE double most_depth(double nat, const ProfileTuning& tuning) {
  return rough_exp(rough_log(tuning.most_depth) * greater(2 * nat, 1.0));
}

struct Line {
  double weight, nats, depth, level, leverage, trend, variation;
};

DEVICE Line fit_line(const u64* sums) {
  const auto sum = [&](int term) { return read_fixed(sums[term], TERM_ONE); };
  const double weight = sum(WEIGHTS) + TINY, depth = sum(DEPTHS) / weight, level = sum(LEVELS) / weight;
  const double leverage = greater(sum(DEPTH_SQUARES) - sum(DEPTHS) * depth, +LEAST_LEVERAGE);
  const double trend = sum(PRODUCTS) - sum(DEPTHS) * level, variation = sum(LEVEL_SQUARES) - sum(LEVELS) * level;
  return {weight, sum(NATS), depth, level, leverage, trend, variation};
}

struct Profile {
  double difference, variance, gap, slope, leverage, flank, roughness;
};

DEVICE Profile fit_profile(const Line& a, const Line& b, const JumpRule& rule) {
  const double both = a.weight + b.weight, per_nat = both / (a.nats + b.nats + TINY);
  const double leverage = a.leverage + b.leverage, trend = (a.trend - b.trend) * per_nat, slope = trend / leverage;
  const double sparse_trend = a.level < b.level ? a.trend : b.trend;
  const double sparse_leverage = a.level < b.level ? a.leverage : b.leverage;
  return {(a.level - b.level) * per_nat,
          1 / a.weight + 1 / b.weight,
          a.depth + b.depth,
          slope,
          leverage,
          -sparse_trend * per_nat / sparse_leverage - rule.blurred_slope - rule.flank_doubt / sqrt(sparse_leverage),
          ((a.variation + b.variation) * square(per_nat) - trend * slope) / both};
}

DEVICE bool is_jump(const Profile& profile, const JumpRule& rule) {
  const auto [difference, variance, gap, slope, leverage, flank, roughness] = profile;
  const double explained = difference < 0 ? -slope * gap : slope * gap;
  const double jump = absolute(difference) - greater(greater(explained, flank * gap), 0.0);
  const double share = explained < 0 ? rule.most_slope_error : lesser(rule.slope_error * gap, rule.most_slope_error);
  const double unusual = greater(roughness - square(rule.usual_roughness) - square(rule.blur * difference), 0.0);
  const double misfit = square(lesser(greater(gap / rule.wide_gap, rule.least_misfit), 1.0)) * unusual;
  const double error = sqrt(variance + square(gap) / leverage + square(explained * share) + misfit);
  return jump * rule.sensitivity > greater(rule.least_score * error, rule.least_jump);
}

}  // namespace robust

KERNEL(find_crossings, const i64* first, const u64* pair, const u64* weight, const int* label, int* crossing) {
  using namespace robust;
  for (i64 cell : items) {
    u64 heaviest = 0;
    int best = -1;
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      const u64 across = label[low_of(pair[edge])] != label[cell] ? weight[edge] : 0;
      best = across > heaviest ? int(edge - first[cell]) : best;
      heaviest = greater(heaviest, across);
    }
    crossing[cell] = best;
  }
}

// One step of the walk, of which the first is on the border. `reached` starts at zero. `walked` has two doubles for
// each cell: its distance, and the level at the border. `depths` has two sums for each side: of size, and of depth.
KERNEL(walk_inward, int step, const i64* first, const u64* pair, const u64* weight, const double* length,
       const int* label, const int* crossing, const int* target, const i64* size, const double* nat,
       const double* smoothed, const double* constants, int* reached, int* side, double* walked, u64* depths) {
  using namespace robust;
  const ProfileTuning& tuning = *reinterpret_cast<const ProfileTuning*>(constants);
  for (i64 cell : items) {
    if (step == 1 ? crossing[cell] < 0 : atomic_read(reached + cell) != step) continue;
    double distance = infinity(), reference;
    if (step == 1) {
      double lengths = 0, across = 0;
      for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
        if (label[low_of(pair[edge])] == label[cell]) continue;
        lengths += double(i64(weight[edge])) * length[edge];
        across += double(i64(weight[edge]));
      }
      const i64 edge = first[cell] + crossing[cell];
      distance = lengths / across / 2;
      reference = (smoothed[cell] + smoothed[low_of(pair[edge])]) / 2;
      side[cell] = 2 * target[edge] + (label[cell] > label[low_of(pair[edge])]);
      atomic_write(reached + cell, 1);
    } else {
      int previous = 0;
      for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
        const int other = low_of(pair[edge]), when = atomic_read(reached + other);
        if (when == 0 || when >= step) continue;
        const double path = walked[2 * i64(other)] + tuning.zigzag * length[edge];
        previous = path < distance ? other : previous;
        distance = lesser(distance, path);
      }
      reference = walked[2 * i64(previous) + 1];
      side[cell] = side[previous];
    }
    walked[2 * cell] = distance;
    walked[2 * cell + 1] = reference;
    const double depth = distance * rough_exp(reference);
    if (!(depth <= tuning.horizon * most_depth(nat[cell], tuning))) continue;
    atomic_add(depths + 2 * i64(side[cell]), u64(size[cell]));
    add_fixed(depths + 2 * i64(side[cell]) + 1, double(size[cell]) * depth, TERM_ONE);
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      const int other = low_of(pair[edge]);
      if (crossing[other] < 0 && atomic_read(reached + other) == 0) atomic_write(reached + other, step + 1);
    }
  }
}

KERNEL(sum_sides, int n_steps, const int* reached, const int* side, const double* walked, const u64* depths,
       const i64* size, const double* level, const double* nat, const double* constants, u64* sums) {
  using namespace robust;
  const ProfileTuning& tuning = *reinterpret_cast<const ProfileTuning*>(constants);
  const auto mean_depth = [&](i64 own) {
    return read_fixed(depths[2 * own + 1], TERM_ONE) / double(greater(i64(depths[2 * own]), 1ll));
  };
  for (i64 cell : items) {
    if (reached[cell] == 0 || reached[cell] > n_steps) continue;
    const double reference = walked[2 * cell + 1], depth = walked[2 * cell] * rough_exp(reference);
    if (!(depth <= most_depth(nat[cell], tuning))) continue;
    if (depth > tuning.reach * lesser(mean_depth(side[cell]), mean_depth(side[cell] ^ 1))) continue;
    const double rise = clipped(level[cell] - reference, +MOST_LEVEL), n_points = double(size[cell]);
    const double one = n_points * (reached[cell] == 1 ? tuning.border_weight : 1.0) * TERM_ONE;
    const double noise = square(nat[cell]) / (n_points + 4);
    const double terms[N_TERMS] = {1, depth, rise, depth * depth, depth * rise, rise * rise - noise, nat[cell]};
    u64* totals = sums + i64(side[cell] / 2) * EDGE_WIDTH + 1 + side[cell] % 2 * N_TERMS;
    UNROLL
    for (int term = 0; term < N_TERMS; ++term) add_fixed(totals + term, terms[term], one);
  }
}

// `borders` has two numbers for each region: the weight of all its edges, and of the heaviest.
KERNEL(sum_borders, const u64* pair, const u64* sums, u64* borders) {
  using namespace robust;
  for (i64 edge : items) {
    const auto add = [&](i64 region) {
      atomic_add(borders + 2 * region, sums[edge * EDGE_WIDTH]);
      atomic_max(borders + 2 * region + 1, sums[edge * EDGE_WIDTH]);
    };
    add(high_of(pair[edge]));
    add(low_of(pair[edge]));
  }
}

KERNEL(judge_jumps, const u64* pair, const u64* sums, const u64* borders, const i64* size, const i64* mass,
       i64 least_mass, const double* constants, u64* choices) {
  using namespace robust;
  const JumpRule& rule = *reinterpret_cast<const JumpRule*>(constants);
  for (i64 edge : items) {
    const u64* row = sums + edge * EDGE_WIDTH;
    const Profile profile = fit_profile(fit_line(row + 1), fit_line(row + 1 + N_TERMS), rule);
    const auto is_large = [&](int own) { return double(size[own]) >= rule.least_side && mass[own] >= least_mass; };
    const auto is_main = [&](i64 own) {
      return double(row[0]) > rule.main_share * double(borders[2 * own]) || row[0] == borders[2 * own + 1];
    };
    const int a = high_of(pair[edge]), b = low_of(pair[edge]);
    if (is_large(a) && is_large(b) && is_jump(profile, rule)) continue;
    const double steadied = profile.leverage + 1 / square(rule.usual_slope);
    const double contrast = absolute(profile.difference - profile.slope * profile.gap * profile.leverage / steadied);
    const double doubt = sqrt(profile.variance + square(profile.gap) / steadied);
    const double most = lesser(contrast + 2 * doubt, absolute(profile.difference) + 2 * sqrt(profile.variance));
    if (is_main(a) || is_main(b) || most < rule.level_contrast) {
      offer(choices, pair[edge], cost_of(contrast + rule.doubt_share * doubt));
    }
  }
}
