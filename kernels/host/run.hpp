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

  // Notes in each point's entry its edges within the run that are sure to be open both ways.
  template <bool AllOpen> DEVICE void mark_level_edges(const u8* mutual) {
    const u32 all = edges_.degree > MUTUAL_COLUMNS ? ~0u : (1u << edges_.degree) - 1;
    const int low = low_, end = end_, *const rows = rows_;
    int n_unfinished = 0;
    for (int i = 0, length = length_; i < length; ++i) {
      const int a = rows[i], *row = edges_.from(a);
      const u32 inside = mask_within(row, columns(), low, end), open = mutual[a] & (AllOpen ? ~0u : level_neighbours(a));
      set(a, AllOpen || edges_.density[a] >= 0 ? UNREACHED - int(open & inside) : -1);
      unfinished_[n_unfinished] = {a, u8(open), u8(~inside), u8(mutual[a] & inside & ~open)};
      n_unfinished += (open & inside) != all;
    }
    n_unfinished_ = n_unfinished;
  }

  // Gives each point the number of the patch that those edges join it to.
  DEVICE void flood_patches(const u64* reach, Points<int> points) {
    Reached queue[LONGEST_RUN + 1];
    int patch = 0;
    for (int i = 0, length = length_; i < length; ++i) {
      const int start = rows_[i];
      if (get(start) > UNREACHED) continue;
      queue[0] = {start, get(start)};
      set(start, patch);
      i64 tail = 1;
      for (i64 head = queue[0].entry == UNREACHED; head < tail; ++head) {
        const int* row = edges_.from(queue[head].point);
        const u8* picks = PICKS.of[UNREACHED - queue[head].entry];
        for (int j = 0; j < columns(); ++j) {
          const int b = row[picks[j]], entry = get(b);
          set(b, patch);
          queue[tail] = {b, entry};
          tail += entry < 0;
        }
      }
      int densest = start;
      u64 least = reach[start];
      for (i64 head = 1; head < tail; ++head) {
        const int a = queue[head].point;
        if (reach[a] <= least && is_denser(a, densest, reach, points)) densest = a, least = reach[a];
      }
      patches_[patch] = {patch, int(tail), densest};
      ++patch;
    }
    n_patches_ = patch;
  }

  // Along the other mutual edges, if they turn out to be open both ways.
  DEVICE void unite_patches() {
    for (int first = 0; first < n_unfinished_; first += BLOCK) {
      const Unfinished* block = unfinished_ + first;
      CellList<BLOCK> steep;
      for (int i = 0; i < lesser(BLOCK, n_unfinished_ - first); ++i) steep.add(i, block[i].steep);
      Edge pairs[BLOCK * MASK_BITS + 1];
      int count = 0;
      steep.for_each([&](int i, int j) {
        const int a = block[i].point, b = edges_.from(a)[j];
        pairs[count] = {a, b};
        count += get(a) < get(b);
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
      for (int i = 0; i < count; ++i) unite(get(pairs[i].from), get(pairs[i].to));
    }
  }

  // Makes a node of each set of patches, and gives it to their points.
  DEVICE void number_nodes(const u64* reach, Points<int> points, Nodes nodes) {
    int n_nodes = 0;
    for (int i = 0; i < n_patches_; ++i) n_nodes += patches_[i].parent == i;
    for (int i = 0, next = int(atomic_add(nodes.count, u64(n_nodes))); i < n_patches_; ++i) {
      Patch& patch = patches_[i];
      if (patch.parent == i) {
        nodes.size[next] = patch.size, nodes.densest[next] = patch.densest, nodes.group[next] = group_[patch.densest];
        patch.parent = next++;
        continue;
      }
      const int node = patch.parent = patches_[patch.parent].parent;
      nodes.size[node] += patch.size;
      if (is_denser(patch.densest, nodes.densest[node], reach, points)) nodes.densest[node] = patch.densest;
    }
    for (int i = 0, length = length_; i < length; ++i) {
      const int a = rows_[i], patch = get(a);
      if (patch >= 0) set(a, patches_[patch].parent);
    }
  }

  // Lists the edges that leave a node and that some step opens. Their targets are points, which may have no node yet.
  template <class List> DEVICE void list_links(bool all_open, List& list) const {
    for (int first = 0; first < n_unfinished_; first += BLOCK) {
      const Unfinished* block = unfinished_ + first;
      for (int column = 0; column < edges_.degree; column += MASK_BITS) {
        CellList<BLOCK> known, unknown;
        for (int i = 0; i < lesser(BLOCK, n_unfinished_ - first); ++i) {
          const int a = block[i].point, *row = edges_.from(a) + column,
                    count = lesser(edges_.degree - column, MASK_BITS);
          u32 leaving = column == 0 ? block[i].outside : ~mask_within(row, count, low_, end_);
          leaving |= mask_where(count, [&, own = get(a)](int j) { return get(row[j]) != own; });
          leaving &= (1u << count) - 1;
          const u32 open = all_open ? ~0u : column == 0 ? block[i].open : 0;
          known.add(i, leaving & open);
          unknown.add(i, leaving & ~open);
        }
        known.for_each([&](int i, int j) {
          list.add_if(true, {get(block[i].point), edges_.from(block[i].point)[column + j], 0});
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
    u8 open, outside, steep;  // its edges that are known to be open, that leave the run, and the other mutual ones
  };

  struct Reached {
    int point, entry;
  };

  struct Patch {
    int parent;  // which is never a later patch; in the end, its node
    int size, densest;
  };

  static constexpr int UNREACHED = -2;  // less a mask of edges

  // Other runs read the entries of this one, and then ignore them.
  DEVICE int get(int point) const { return atomic_read(node_ + point); }
  DEVICE void set(int point, int entry) { atomic_write(node_ + point, entry); }

  DEVICE int columns() const { return lesser<int>(edges_.degree, MUTUAL_COLUMNS); }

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

  // Reaches order like their bits.
  DEVICE static bool is_denser(int a, int b, const u64* reach, Points<int> points) {
    return reach[a] < reach[b] || (reach[a] == reach[b] && points.precedes(a, b));
  }

  DEVICE void unite(int a, int b) {
    const auto up = [&](int patch) { return patches_[patch].parent; };
    int first = up(up(a)), second = up(up(b));
    while ((up(first) ^ first) | (up(second) ^ second)) first = up(up(first)), second = up(up(second));
    for (int patch : {first, second, up(a), up(b), a, b}) patches_[patch].parent = lesser(first, second);
  }

  const int* const rows_;
  const int length_, low_, end_;
  const Edges<Degree> edges_;
  const int* const group_;
  const Ladders ladders_;
  int* const node_;
  int n_unfinished_ = 0, n_patches_ = 0;
  Patch patches_[LONGEST_RUN];
  Unfinished unfinished_[LONGEST_RUN];
};

}  // namespace
