// The one loop in which regions merge. Regions and edges keep their numbers, and lists hold those still at work.
//
// A round pools the regions that have moved into their roots, and then leaves its steps to a `Test`, which has:
//   N_STEPS, take_step(step, round)  lets each region `choose` a neighbour, and `move` some to theirs
//   POOLS_ROWS                       whether it reads the regions' rows
//   POOLS_EDGES                      whether edges between the same two regions become one
//   sums, N_SIDE_SUMS                if so, for each edge its weight, then so many sums for each of its two sides
//   is_open(edge, a, b)              false once an edge can never again be chosen
#pragma once
#include "common/collect.cuh"
#include "common/rounds.cuh"
#include "common/union_find.cuh"
#include "robust/pooling.cuh"

namespace robust {

// It starts at zero.
struct MergeState {
  u64 choice;  // the inverted `pack(cost, partner)`, or zero
  u64 added_size, added_mass, extent;
  int grown_in;  // 1 more than the last round in which it took in another
};

DEVICE int cost_of(double positive) { return int(bits_of(positive) >> 32); }

template <int N_SIDE_SUMS> DEVICE void pool_edges(u64* sums, i64 kept, i64 gone, bool is_flipped) {
  u64* totals = sums + kept * (1 + 2 * N_SIDE_SUMS);
  const u64* terms = sums + gone * (1 + 2 * N_SIDE_SUMS);
  atomic_add(totals, terms[0]);
  for (int column = 1; column <= N_SIDE_SUMS; ++column) {
    atomic_add(totals + column + is_flipped * N_SIDE_SUMS, terms[column]);
    atomic_add(totals + column + !is_flipped * N_SIDE_SUMS, terms[column + N_SIDE_SUMS]);
  }
}

template <class Dim> struct Merger {
  static constexpr int N_EDGES = 1, N_CHOOSERS = 2;  // counters of a round
  enum Step { FIND_ROOTS, POOL, FINISH, N_STEPS };

  Layout<Dim> layout;
  RegionOrder order;
  i64 n_regions, n_edges;
  i64 *size, *mass;
  double* rows;
  u64* pair;
  int* parent;
  MergeState* state;
  u64* pooled;  // a row of zeros for each region
  u64* slots;   // a zeroed hash table, of twice as many edges and one
  int* lists;   // room for the regions, and for the edges twice

  DEVICE const double* row(int region) const { return rows + region * layout.width(); }
  DEVICE bool has_choice(int region) const { return state[region].choice != 0; }
  DEVICE int cost(int region) const { return high_of(~state[region].choice); }
  DEVICE int partner(int region) const { return has_choice(region) ? low_of(~state[region].choice) : region; }
  DEVICE bool has_grown(int region, const Round& round) const { return state[region].grown_in == round.number + 1; }
  // Whether what lies at the ends of an edge is other than in the last round.
  DEVICE bool is_new(int a, int b, const Round& round) const {
    return round.number == 0 || has_grown(a, round) || has_grown(b, round);
  }

  // Calls `visit(edge, a, b)` for the edges that are open in this round.
  template <class Visit> DEVICE void for_edges(const Round& round, Visit visit) const {
    const int* list = edge_list(round.number + 1);
    for (i64 i : round.share(round.next_count(N_EDGES))) visit(list[i], high_of(pair[list[i]]), low_of(pair[list[i]]));
  }

  // Calls `visit(region)` for those that have chosen in this round.
  template <class Visit> DEVICE void for_choosers(const Round& round, Visit visit) const {
    for (i64 i : round.share(round.next_count(N_CHOOSERS))) visit(lists[i]);
  }

  // Gives each region its cheapest edge. `price(edge, a, b)` is a cost, or negative to pass the edge over.
  template <class Price> DEVICE void choose(const Round& round, Price price) const {
    auto choosers = append_to(lists, round.next(N_CHOOSERS));
    for_edges(round, [&](int edge, int a, int b) {
      const int its_cost = price(edge, a, b);
      if (its_cost < 0) return;
      choosers.add_if(offer(a, b, its_cost), a);
      choosers.add_if(offer(b, a, its_cost), b);
    });
  }

  DEVICE void move(int region, const Round& round) const {
    parent[region] = partner(region);
    ask_for_another(round);
  }

  DEVICE void ask_for_another(const Round& round) const {
    if (!round.next_count(Round::PENDING)) atomic_write(round.next(Round::PENDING), u64(round.next_count(N_EDGES)));
  }

  // The larger of two regions that choose each other takes in all that choose it. Longer chains would join regions that
  // were never compared.
  DEVICE void form_stars(const Round& round) const {
    for_choosers(round, [&](int region) {
      const int centre = partner(region), other = partner(centre);
      if (partner(other) != centre) return;
      if (size[centre] != size[other] ? size[centre] > size[other] : order.precedes(centre, other)) move(region, round);
    });
  }

  template <class Test> DEVICE void run(Items items, int turn, bool is_alone, u64* counters, const Test& test) const {
    run_rounds<N_STEPS + Test::N_STEPS>(items, turn, is_alone, counters, [&](const Round& round, int step) {
      if (step >= N_STEPS) return test.take_step(step - N_STEPS, round);
      if (step == POOL) carry_edges(round, test);
      // The first round pools a forest that is given.
      for (i64 i : round.share(round.number ? round.count(N_CHOOSERS) : n_regions)) {
        const int region = round.number ? lists[i] : int(i);
        if (step == FIND_ROOTS) join_root<Test::POOLS_ROWS>(region, round);
        if (step == POOL && Test::POOLS_ROWS) add_to_root(region, round);
        if (step == FINISH) finish<Test::POOLS_ROWS>(region, round);
      }
    });
  }

 private:
  DEVICE int* edge_list(int round) const { return lists + n_regions + round % 2 * n_edges; }
  DEVICE Pool<Dim> pool_of(int root) const {
    return {layout, rows + root * layout.width(), pooled + root * layout.width(), &state[root].extent};
  }

  // Says whether this was the region's first offer.
  DEVICE bool offer(int region, int other, int its_cost) const {
    bool is_first = false;
    const bool is_taken = atomic_improve(&state[region].choice, ~pack(its_cost, other), [&](u64 offered, u64 held) {
      if ((is_first = held == 0) || high_of(offered) != high_of(held)) return offered > held;
      return offered != held && order.precedes(other, low_of(~held));
    });
    return is_taken && is_first;
  }

  template <bool POOLS_ROWS> DEVICE void join_root(int region, const Round& round) const {
    const int root = find_root(parent, region);
    if (root == region) return;
    atomic_write(&state[root].grown_in, round.number + 1);
    atomic_add(&state[root].added_size, u64(size[region]));
    atomic_add(&state[root].added_mass, u64(mass[region]));
    if (!POOLS_ROWS) return;
    pool_of(root).measure(row(region));
    pool_of(root).measure(row(root));
  }

  DEVICE void add_to_root(int region, const Round& round) const {
    const int root = find_root(parent, region);
    if (!has_grown(root, round)) return;
    pool_of(root).add(row(region), double(size[region]) / double(size[root] + i64(state[root].added_size)));
  }

  template <bool POOLS_ROWS> DEVICE void finish(int region, const Round& round) const {
    MergeState& own = state[region];
    own.choice = 0;
    if (!has_grown(region, round)) return;
    size[region] += i64(own.added_size);
    mass[region] += i64(own.added_mass);
    own.added_size = own.added_mass = 0;
    if (POOLS_ROWS) pool_of(region).finish();
  }

  // The roots of an edge's ends, in their order. It is the same before and after `carry_edges` has stored it.
  DEVICE u64 ends_of(int edge) const {
    const u64 ends = atomic_read(pair + edge);
    return pack(find_root(parent, high_of(ends)), find_root(parent, low_of(ends)));
  }

  template <class Test> DEVICE void carry_edges(const Round& round, const Test& test) const {
    const i64 n_listed = round.number ? round.count(N_EDGES) : n_edges;
    auto kept = append_to(edge_list(round.number + 1), round.next(N_EDGES));
    for (i64 i : round.share(n_listed)) {
      const int edge = round.number ? edge_list(round.number)[i] : int(i);
      const u64 ends = ends_of(edge);
      const int a = high_of(ends), b = low_of(ends);
      if (a == b || !test.is_open(edge, a, b)) continue;
      atomic_write(pair + edge, ends);
      if constexpr (Test::POOLS_EDGES) {
        const bool may_repeat = has_grown(a, round) || has_grown(b, round);
        const int first = may_repeat ? first_between(a, b, edge, round, 2 * n_listed + 1) : edge;
        if (first != edge) {
          pool_edges<Test::N_SIDE_SUMS>(test.sums, first, edge, high_of(ends_of(first)) != a);
          continue;
        }
      }
      kept.add_if(true, edge);
    }
  }

  // The first edge between two regions to ask in this round. Slots that earlier rounds filled count as free.
  DEVICE int first_between(int a, int b, int edge, const Round& round, i64 n_slots) const {
    const u64 key = pair_of(a, b), claim = pack(round.number + 1, edge);
    for (i64 slot = i64(hash_of(key) * u64(n_slots) >> 32);; slot = slot + 1 == n_slots ? 0 : slot + 1) {
      u64 held = atomic_read(slots + slot);
      if (high_of(held) != high_of(claim)) {
        const u64 found = atomic_cas(slots + slot, held, claim);
        if (found == held) return edge;
        held = found;
      }
      const u64 ends = ends_of(low_of(held));
      if (pair_of(high_of(ends), low_of(ends)) == key) return low_of(held);
    }
  }
};

// Calls `body(merger)`. `work` is zeroed, and has the states, the pooled rows if any, and the slots if any.
template <bool POOLS_ROWS, class Body>
DEVICE void with_merger(RegionOrder order, i64 n_regions, i64 n_edges, i64* size, i64* mass, double* rows, u64* pair,
                        int* parent, u64* work, int* lists, Body body) {
  const auto start = [&](auto layout) {
    MergeState* state = reinterpret_cast<MergeState*>(work);
    u64 *pooled = reinterpret_cast<u64*>(state + n_regions), *slots = pooled + POOLS_ROWS * n_regions * layout.width();
    body(Merger<decltype(layout.dim)>{layout, order, n_regions, n_edges, size, mass, rows, pair, parent, state, pooled,
                                      slots, lists});
  };
  if constexpr (POOLS_ROWS) {
    with_layout(order.points.dim, start);
  } else {
    start(Layout<int>{0});
  }
}

}  // namespace robust
