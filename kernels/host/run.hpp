// The contraction of a run of rising rows, which fits a core's cache. It joins points within the run only.
//
// Hardly any test here could be predicted. So each gives a bit or a count in place of a branch, and the points or edges
// that pass it are listed for the next loop.
#pragma once
#include "common/points.cuh"
#include "host/masks.hpp"
#include "paper/edges.cuh"

#include <algorithm>

namespace {

constexpr int LONGEST_RUN = 8192;

struct Link {
  int source, target, step;
};

struct Nodes {
  int *size, *densest, *group;
  u64* count;
};

template <class Degree> class Run {
  static constexpr int BLOCK = 256;  // rows whose listed edges are worked off together

 public:
  DEVICE Run(const int* rows, int length, Edges<Degree> edges, const int* group, Ladders ladders, int* node)
      : rows_(rows),
        length_(length),
        low_(rows[0]),
        end_(rows[length - 1] + 1),
        edges_(edges),
        group_(group),
        ladders_(ladders),
        node_(node) {}

  // Until `number` has run, a point's entry is its parent, which is never a later point.
  DEVICE void unite_mutual(const u8* mutual) {
    const u32 all = edges_.degree > MUTUAL_COLUMNS ? ~0u : (1u << edges_.degree) - 1;
    int n_unfinished = 0;
    for (int first = 0; first < length_; first += BLOCK) {
      CellList<BLOCK> steep;
      for (int i = first; i < lesser(first + BLOCK, length_); ++i) {
        const int a = rows_[i], *row = edges_.from(a);
        const u32 open = mutual[a] & level_neighbours(a), before = mask_below(row, columns(), low_);
        const u32 earlier = mutual[a] & mask_below(row, columns(), a) & ~before;
        const u32 outside = before | ~mask_below(row, columns(), end_);
        attach(a, earlier & open);
        steep.add(i - first, earlier & ~open);
        unfinished_[n_unfinished] = {a, u8(open), u8(outside)};
        n_unfinished += (open & ~outside) != all;
      }
      unite_if_open(rows_ + first, steep);
    }
    n_unfinished_ = n_unfinished;
  }

  DEVICE void number(const double* reach, Points<int> points, Nodes nodes) {
    int n_nodes = 0;
    for (int i = 0; i < length_; ++i) n_nodes += (get(rows_[i]) == rows_[i]) & is_alive(rows_[i]);
    const int first = int(atomic_add(nodes.count, u64(n_nodes)));
    u64 smallest[LONGEST_RUN];  // reaches order like their bits
    std::fill_n(smallest, n_nodes, ~0ull);
    std::fill_n(nodes.size + first, n_nodes, 0);
    for (int i = 0, next = first; i < length_; ++i) {
      const int a = rows_[i], parent = get(a);
      if (!is_alive(a)) {
        set(a, -1);
        continue;
      }
      set(a, next);
      const int own = get(parent);
      set(a, own);
      next += parent == a;
      ++nodes.size[own];
      const u64 bits = bits_of(reach[a]), least = smallest[own - first];
      const int rival = nodes.densest[own], wins = bits == least ? points.precedes(a, rival) : bits < least;
      nodes.densest[own] = rival ^ ((rival ^ a) & -wins);
      smallest[own - first] = lesser(least, bits);
    }
    for (int own = first; own < first + n_nodes; ++own) nodes.group[own] = group_[nodes.densest[own]];
  }

  // Lists the edges that leave a node and that some step opens. Their targets are points, which may have no node yet.
  template <class List> DEVICE void list_links(List& list) const {
    for (int first = 0; first < n_unfinished_; first += BLOCK) {
      const Unfinished* block = unfinished_ + first;
      for (int column = 0; column < edges_.degree; column += MASK_BITS) {
        CellList<BLOCK> known, unknown;
        for (int i = 0; i < lesser(BLOCK, n_unfinished_ - first); ++i) {
          const int a = block[i].point, *row = edges_.from(a) + column,
                    count = lesser(edges_.degree - column, MASK_BITS);
          u32 leaving = column == 0 ? block[i].outside : ~mask_below(row, count, end_) | mask_below(row, count, low_);
          leaving |= mask_where(count, [&, own = get(a)](int j) { return get(row[j]) != own; });
          leaving &= (1u << count) - 1;
          const u32 open = column == 0 ? block[i].open : 0;
          known.add(i, leaving & open);
          unknown.add(i, leaving & ~open);
        }
        known.for_each([&](int i, int j) {
          list.add_if(true, {get(block[i].point), edges_.from(block[i].point)[j], 0});
        });
        specialise<1, 7>(ladders_.n_steps, [&](auto n_steps) {
          unknown.for_each([&](int i, int j) {
            const int a = block[i].point, b = edges_.from(a)[column + j];
            const int step = Ladders{ladders_.eps, ladders_.stride, n_steps}.first_step(group_[a], edges_.gap(a, b));
            list.add_if(step < n_steps, {get(a), b, step});
          });
        });
      }
    }
  }

 private:
  struct Edge {
    int from, to;
  };

  // A point with an edge that may leave its node.
  struct Unfinished {
    int point;
    u8 open, outside;  // its edges that are known to be open, and those that leave the run
  };

  // Other runs read the entries of this one, and then ignore them.
  DEVICE int get(int point) const { return atomic_read(node_ + point); }
  DEVICE void set(int point, int entry) { atomic_write(node_ + point, entry); }

  DEVICE int columns() const { return lesser<int>(edges_.degree, MUTUAL_COLUMNS); }
  DEVICE bool is_alive(int point) const { return edges_.density[point] >= 0; }

  DEVICE u32 level_neighbours(int a) const {
    const int* row = edges_.from(a);
    const double *density = edges_.density, eps = *ladders_.of(group_[a]);
#ifdef HAS_SSE2
    if (columns() == 6) {
      const auto two = [&](int j) {
        const __m128d rise = _mm_sub_pd(_mm_set1_pd(density[a]), two_of(density, row + j));
        return u32(_mm_movemask_pd(_mm_cmple_pd(magnitudes(_mm_add_pd(rise, rise)), _mm_set1_pd(eps)))) << j;
      };
      return two(0) | two(2) | two(4);
    }
#endif
    return mask_where(columns(), [&](int j) { return are_level(density[a], density[row[j]], eps); });
  }

  // Joins a new point with the earlier ones in some of its columns. Mostly they are few, and in one set already.
  DEVICE void attach(int a, u32 chosen) {
    const int* row = edges_.from(a);
    const u8* picks = PICKS.of[chosen];
    const int has_any = -int(chosen != 0);
    const auto top = [&](int i) { return get(get(a ^ ((a ^ row[picks[i]]) & has_any))); };
    set(a, a);
    int root = top(0);
    if ((top(1) ^ root) | (top(2) ^ root) | (top(3) ^ root) | picks[MORE_PICKS]) {
      for (u32 left = chosen & (chosen - 1); left; left &= left - 1) root = unite(root, row[lowest_bit(left)]);
    }
    set(a, root);
  }

  DEVICE void unite_if_open(const int* rows, const CellList<BLOCK>& cells) {
    Edge pairs[BLOCK * MASK_BITS + 1];
    int count = 0;
    cells.for_each([&](int i, int j) {
      const int a = rows[i], b = edges_.from(a)[j];
      pairs[count] = {a, b};
      count += get(get(a)) != get(get(b));
    });
    for (int direction = 0; direction < 2; ++direction) {
      int kept = 0;
      for (int i = 0; i < count; ++i) {
        const int a = pairs[i].from, b = pairs[i].to;
        pairs[kept] = {b, a};
        kept += edges_.gap(a, b) <= *ladders_.of(group_[a]);
      }
      count = kept;
    }
    for (int i = 0; i < count; ++i) unite(pairs[i].from, pairs[i].to);
  }

  DEVICE int unite(int a, int b) {
    const int above_a = get(a), above_b = get(b);
    int first = get(get(above_a)), second = get(get(above_b));
    while ((get(first) ^ first) | (get(second) ^ second)) first = get(get(first)), second = get(get(second));
    const int root = lesser(first, second);
    for (int member : {first, second, above_a, above_b, a, b}) set(member, root);
    return root;
  }

  const int* const rows_;
  const int length_, low_, end_;
  const Edges<Degree> edges_;
  const int* const group_;
  const Ladders ladders_;
  int* const node_;
  int n_unfinished_ = 0;
  Unfinished unfinished_[LONGEST_RUN];
};

}  // namespace
