// RobustSDC: merging regions unless density jumps between them. _backends/numpy/robust/jumps.py explains the test.
#define BLOCK_THREADS 512
#include "robust/merging.cuh"
#include "robust/profile.cuh"

namespace robust {

struct JumpRule {
  double least_score, least_jump, small_side, slope_error, most_slope_error, flank_doubt, flank_blur;
  double usual_roughness, blur, usual_slope, main_share, level_contrast, nat_error, large_side;
  double sensitivity, most_contrast;
};

constexpr double TINY = 1e-9, LEAST_LEVERAGE = 0.01;

struct Line {
  double weight, nats, depth, rise, leverage, trend, variation;
};

DEVICE Line fit_line(const u64* sums) {
  const auto sum = [&](int term) { return read_fixed(sums[term], TERM_ONE); };
  const double weight = sum(WEIGHTS) + TINY, depth = sum(DEPTHS) / weight, rise = sum(RISES) / weight;
  const double leverage = greater(sum(DEPTH_SQUARES) - sum(DEPTHS) * depth, +LEAST_LEVERAGE);
  const double trend = sum(PRODUCTS) - sum(DEPTHS) * rise, variation = sum(RISE_SQUARES) - sum(RISES) * rise;
  return {weight, sum(NATS), depth, rise, leverage, trend, variation};
}

struct Profile {
  double difference, variance, gap, slope, leverage, flank, roughness, nat_change;
};

DEVICE Profile fit_profile(const Line& a, const Line& b, const JumpRule& rule) {
  const double both = a.weight + b.weight, per_nat = both / (a.nats + b.nats + TINY);
  const double leverage = a.leverage + b.leverage, trend = (a.trend - b.trend) * per_nat, slope = trend / leverage;
  const auto flank = [&](const Line& side, double sign) {
    return sign * side.trend * per_nat / side.leverage - rule.flank_doubt / sqrt(side.leverage);
  };
  const double towards_a = a.rise < b.rise ? -1 : 1;
  return {(a.rise - b.rise) * per_nat,
          1 / a.weight + 1 / b.weight,
          a.depth + b.depth,
          slope,
          leverage,
          greater(flank(a, towards_a), flank(b, -towards_a)),
          ((a.variation + b.variation) * square(per_nat) - trend * slope) / both,
          (a.nats / a.weight - b.nats / b.weight) * per_nat};
}

DEVICE bool is_jump(const Profile& profile, double smaller_size, const JumpRule& rule) {
  const auto [difference, variance, gap, slope, leverage, flank, roughness, nat_change] = profile;
  const double explained = difference < 0 ? -slope * gap : slope * gap;
  const double curved = flank * gap - rule.flank_blur * absolute(difference);
  const double jump = absolute(difference) - greater(greater(explained, curved), 0.0);
  const double share = explained < 0 ? rule.most_slope_error : lesser(rule.slope_error * gap, rule.most_slope_error);
  const double unusual = greater(roughness - square(rule.usual_roughness) - square(rule.blur * difference), 0.0);
  const double error = sqrt(variance + square(gap) / leverage + square(explained * share) + unusual +
                            square(rule.nat_error * nat_change * lesser(smaller_size / rule.large_side, 1.0)));
  const double least_jump = rule.least_jump * (1 + square(rule.small_side / smaller_size));
  return jump * rule.sensitivity > greater(rule.least_score * error, least_jump);
}

struct JumpTest {
  static constexpr bool POOLS_ROWS = false, POOLS_EDGES = true;
  static constexpr int N_SIDE_SUMS = N_TERMS;
  enum Step { WEIGH_OUTLINES, CHOOSE, MOVE, N_STEPS };

  // The weight of all borders of a region, and of the heaviest. Both are zero between rounds.
  struct Outline {
    u64 all, heaviest;
  };

  const Merger<int>& merger;
  const JumpRule& rule;
  i64 least_mass;
  u64* sums;
  Outline* outline;

  DEVICE u64* sums_of(i64 edge) const { return sums + edge * BORDER_WIDTH; }
  DEVICE bool is_open(int, int, int) const { return true; }

  DEVICE void take_step(int step, const Round& round) const {
    if (step == CHOOSE) return merger.choose(round, [&](int edge, int a, int b) { return price(sums_of(edge), a, b); });
    if (step == WEIGH_OUTLINES) {
      return for_ends(round, [&](Outline& own, u64 weight) {
        atomic_add(&own.all, weight);
        atomic_max(&own.heaviest, weight);
      });
    }
    merger.form_stars(round);
    for_ends(round, [](Outline& own, u64) {
      atomic_write(&own.all, 0ull);
      atomic_write(&own.heaviest, 0ull);
    });
  }

  template <class Visit> DEVICE void for_ends(const Round& round, Visit visit) const {
    merger.for_edges(round, [&](int edge, int a, int b) {
      visit(outline[a], sums_of(edge)[0]);
      visit(outline[b], sums_of(edge)[0]);
    });
  }

  // It rounds alike if the regions change places.
  DEVICE int price(const u64* border, int a, int b) const {
    const Profile profile = fit_profile(fit_line(border + 1), fit_line(border + 1 + N_TERMS), rule);
    const auto is_main = [&](int own) {
      return double(border[0]) > rule.main_share * double(outline[own].all) || border[0] == outline[own].heaviest;
    };
    const bool are_heavy = lesser(merger.mass[a], merger.mass[b]) >= least_mass;
    if (are_heavy && is_jump(profile, double(lesser(merger.size[a], merger.size[b])), rule)) return -1;
    const double steadied = profile.leverage + 1 / square(rule.usual_slope);
    const double contrast = absolute(profile.difference - profile.slope * profile.gap * profile.leverage / steadied);
    const double doubt = sqrt(profile.variance + square(profile.gap) / steadied);
    const double most = lesser(contrast + 2 * doubt, absolute(profile.difference) + 2 * sqrt(profile.variance));
    const double cost = contrast + doubt;
    return (is_main(a) || is_main(b) || most < rule.level_contrast) && cost <= rule.most_contrast ? cost_of(cost) : -1;
  }
};

}  // namespace robust

KERNEL(merge_unless_jumps, int turn, int is_alone, u64* counters, const double* coordinates, int dim, const int* lot,
       const int* root, i64 n_regions, i64 n_edges, i64* size, i64* mass, double* rows, u64* pair, int* parent,
       u64* work, int* lists, const double* constants, i64 least_mass, u64* sums, u64* outlines) {
  using namespace robust;
  const JumpRule& rule = *reinterpret_cast<const JumpRule*>(constants);
  const RegionOrder order{{coordinates, dim}, lot, root};
  with_merger<false>(order, n_regions, n_edges, size, mass, rows, pair, parent, work, lists, [&](const auto& merger) {
    const JumpTest test{merger, rule, least_mass, sums, reinterpret_cast<JumpTest::Outline*>(outlines)};
    merger.run(items, turn, is_alone, counters, test);
  });
}
