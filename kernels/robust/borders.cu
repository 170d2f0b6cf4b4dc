// RobustSDC: measuring both sides of each border. _backends/numpy/robust/borders.py explains it.
#define BLOCK_THREADS 512
#include "common/collect.cuh"
#include "common/rounds.cuh"
#include "robust/profile.cuh"
#include "robust/regions.cuh"

namespace robust {

struct ProfileTuning {
  double most_depth, curve_nat, reach, zigzag, most_steps;
};

// Where a cell lies from the nearest border.
struct Foothold {
  double distance;
  int reference;  // the fitted height at that spot of the border
  int side;       // twice the border's number, plus 1 for the second region's

  DEVICE double depth() const { return distance * per_spacing(reference); }
};

DEVICE double most_depth(int nat, const ProfileTuning& tuning) {
  return nat * HEIGHT_STEP < tuning.curve_nat ? tuning.most_depth : square(tuning.most_depth);
}

// Its slot in a hash table that has room for all, and zero in the free ones.
DEVICE int claim_border(u64* pair, i64 n_slots, u64 key, u64* n_borders) {
  for (i64 slot = i64(hash_of(key) * u64(n_slots) >> 32);; slot = slot + 1 == n_slots ? 0 : slot + 1) {
    u64 held = atomic_read(pair + slot);
    if (held == 0) held = atomic_cas(pair + slot, 0ull, key);
    if (held == 0) atomic_add(n_borders, 1ull);
    if (held == 0 || held == key) return int(slot);
  }
}

}  // namespace robust

// Weighs the borders, and starts a walk from each cell on one, whose `reached` becomes 1. That of any other becomes 0.
KERNEL(find_borders, const i64* first, const int* end, const int* weight, const double* length, const int* label,
       const int* fitted, i64 n_slots, u64* pair, u64* sums, u64* n_borders, int* reached, u64* footholds, int* front,
       u64* front_length) {
  using namespace robust;
  auto list = append_to(front, front_length);
  for (i64 cell : items) {
    const int own = label[cell];
    int heaviest = 0, opposite = -1, border = 0;
    double lengths = 0, across = 0;
    for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
      if (label[end[edge]] == own) continue;
      const int slot = claim_border(pair, n_slots, pair_of(own, label[end[edge]]), n_borders);
      if (own < label[end[edge]]) atomic_add(sums + i64(slot) * BORDER_WIDTH, u64(weight[edge]));
      if (weight[edge] > heaviest) heaviest = weight[edge], opposite = end[edge], border = slot;
      lengths += weight[edge] * length[edge];
      across += weight[edge];
    }
    list.add_if(reached[cell] = opposite >= 0, int(cell));
    if (opposite < 0) continue;
    reinterpret_cast<Foothold*>(footholds)[cell] = {lengths / across / 2, (fitted[cell] + fitted[opposite]) / 2,
                                                    2 * border + (own > label[opposite])};
  }
}

// A round for each step from cell to cell. `front` has room for the cells twice. `depths` has two sums for each side:
// of size, and of depth.
KERNEL(walk_inward, int turn, int is_alone, u64* counters, i64 n_cells, const i64* first, const int* end,
       const double* length, const i64* size, const int* nat, const double* constants, int* reached, u64* footholds,
       int* front, u64* depths) {
  using namespace robust;
  const ProfileTuning& tuning = *reinterpret_cast<const ProfileTuning*>(constants);
  Foothold* foothold = reinterpret_cast<Foothold*>(footholds);
  run_rounds<1>(items, turn, is_alone, counters, [&](const Round& round, int) {
    const int step = round.number + 1;
    auto next = append_to(front + step % 2 * n_cells, round.next(Round::PENDING));
    for (i64 i : round.share(round.count(Round::PENDING))) {
      const int cell = front[round.number % 2 * n_cells + i];
      if (step > 1) {
        Foothold nearest{infinity()};
        for (i64 edge = first[cell]; edge < first[cell + 1]; ++edge) {
          const int when = atomic_read(reached + end[edge]);
          if (when == 0 || when >= step) continue;
          Foothold through = foothold[end[edge]];
          through.distance += tuning.zigzag * length[edge];
          if (through.distance < nearest.distance) nearest = through;
        }
        foothold[cell] = nearest;
      }
      const Foothold own = foothold[cell];
      if (!(own.depth() <= most_depth(nat[cell], tuning))) continue;
      atomic_add(depths + 2 * i64(own.side), u64(size[cell]));
      add_fixed(depths + 2 * i64(own.side) + 1, double(size[cell]) * own.depth(), TERM_ONE);
      for (i64 edge = first[cell]; edge < first[cell + 1] && step < tuning.most_steps; ++edge) {
        int* when = reached + end[edge];
        next.add_if(atomic_read(when) == 0 && atomic_cas(when, 0, step + 1) == 0, end[edge]);
      }
    }
  });
}

KERNEL(sum_sides, const int* reached, const u64* footholds, const u64* depths, const i64* size, const int* height,
       const int* nat, const double* constants, u64* sums) {
  using namespace robust;
  const ProfileTuning& tuning = *reinterpret_cast<const ProfileTuning*>(constants);
  const auto mean_depth = [&](i64 side) {
    return read_fixed(depths[2 * side + 1], TERM_ONE) / double(greater(i64(depths[2 * side]), 1ll));
  };
  for (i64 cell : items) {
    if (!reached[cell]) continue;
    const Foothold own = reinterpret_cast<const Foothold*>(footholds)[cell];
    const double depth = own.depth();
    if (!(depth <= most_depth(nat[cell], tuning))) continue;
    if (depth > tuning.reach * lesser(mean_depth(own.side), mean_depth(own.side ^ 1))) continue;
    const double rise = clipped(height[cell] - own.reference, +MOST_RISE) * HEIGHT_STEP;
    const double n_points = double(size[cell]), own_nat = nat[cell] * HEIGHT_STEP;
    const double noise = square(own_nat) / (n_points + 4);
    const double terms[N_TERMS] = {1, depth, rise, depth * depth, depth * rise, rise * rise - noise, own_nat};
    u64* totals = sums + i64(own.side / 2) * BORDER_WIDTH + 1 + own.side % 2 * N_TERMS;
    UNROLL
    for (int term = 0; term < N_TERMS; ++term) add_fixed(totals + term, terms[term], n_points * TERM_ONE);
  }
}
