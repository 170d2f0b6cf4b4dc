// The contraction of a run: the rising rows among some consecutive points, which fit a core's cache. It joins points
// within the run only, and knows each by its offset from the first.
//
// Hardly any test here could be predicted. So each gives a bit or a count in place of a branch, and the points or edges
// that pass it are listed for the next loop. Loops work on copies of members, which a store of a byte would have them
// load again.
#pragma once
#include "host/rows.hpp"
#include "paper/edges.cuh"
#include "paper/seeds.cuh"

#include <algorithm>

namespace {

constexpr int LONGEST_RUN = 8192;
static_assert(ROW == MUTUAL_COLUMNS);

struct Link {
  int source, target, step;
};

struct Nodes {
  int *size, *densest, *group;
  u64* count;
};

// For each mask of a row's joined edges: what moves the ends of the others beyond the run.
constexpr struct Detours {
  Row of[1 << ROW] = {};

  constexpr Detours() {
    for (int mask = 0; mask < 1 << ROW; ++mask) {
      for (int j = 0; j < ROW; ++j) of[mask].at[j] = mask >> j & 1 ? 0 : LONGEST_RUN;
    }
  }
} DETOURS;

template <class Degree> class Run {
  static constexpr int BLOCK = 256;    // rows whose listed edges are worked off together
  static constexpr int LEVELS = 8192;  // that densities are rounded down to
  static constexpr short ISOLATED = -LEVELS;

 public:
  DEVICE Run(const int* rows, int length, Edges<Degree> edges, const int* group, Ladders ladders)
      : rows_(rows),
        length_(length),
        low_(rows[0]),
        span_(rows[length - 1] + 1 - low_),
        edges_(edges),
        group_(group),
        ladders_(ladders) {}

  // Copies the rows and rounds the densities. Without those, all edges are open.
  DEVICE void copy_in() {
    const auto edges = edges_;
    const int low = low_, span = span_;
    std::fill_n(level_, span, ISOLATED);
    for (const int *a = rows_, *const end = a + length_; a < end; ++a) {
      const i64 point = *a, own = point - low;
      inside_[own] = u8(offsets_within(edges.from(point), columns(), low, span, near_[own]));
      level_[own] = edges.density ? short(greater(-1.0, edges.density[point]) * LEVELS) : 0;
    }
  }

  // Joins each point to those of its mutual neighbours in the run whose density is so near that the edge is open.
  DEVICE void join_level_neighbours(const u8* mutual) {
    const int low = low_, tolerance = level_tolerance();
    const u32 all = edges_.degree > ROW ? ~0u : (1u << edges_.degree) - 1;
    const bool all_open = !edges_.density;
    Unfinished* unfinished = unfinished_;
    for (const int *a = rows_, *const end = a + length_; a < end; ++a) {
      const i64 point = *a, own = point - low;
      const u32 both_ways = mutual[point] & inside_[own], is_present = level_[own] >= 0;
      const u32 joined =
          all_open ? both_ways : both_ways & mask_near(level_, near_[own], columns(), level_[own], tolerance);
      set_bits(near_[own], DETOURS.of[joined]);
      *unfinished = {Local(own), Local(both_ways ^ joined)};
      unfinished += is_present & (joined != all);
    }
    n_unfinished_ = int(unfinished - unfinished_);
  }

  // Gives each point the number of the patch that it is joined to.
  DEVICE void flood_patches() {
    const int low = low_;
    std::fill_n(patch_, span_, ISOLATED);
    std::fill_n(patch_ + LONGEST_RUN, span_, 0);  // so that no detour is followed
    Local queue[LONGEST_RUN + 1];
    int patch = 0;
    for (const int *start = rows_, *const end = start + length_; start < end; ++start) {
      const int seed = *start - low;
      if ((patch_[seed] >= 0) | (level_[seed] < 0)) continue;
      patch_[queue[0] = Local(seed)] = short(patch);
      i64 tail = 1;
      for (i64 head = 0; head < tail; ++head) {
        tail = flood_row(near_[queue[head]], columns(), patch_, short(patch), queue, tail);
      }
      patches_[patch] = {short(patch), short(tail)};
      ++patch;
    }
    n_patches_ = patch;
  }

  // Along the other mutual edges, if they turn out to be open both ways.
  DEVICE void unite_patches() {
    const auto edges = edges_;
    const int low = low_;
    for (int first = 0; first < n_unfinished_; first += BLOCK) {
      const Unfinished *block = unfinished_ + first, *const end = unfinished_ + lesser(first + BLOCK, n_unfinished_);
      Cell cells[BLOCK * ROW];
      CellList steep(cells);
      for (; block < end; ++block) steep.add(block->point, block->steep);
      Edge pairs[BLOCK * ROW + 1];
      int count = 0;
      steep.for_each([&](int a, int j) {
        const int b = near_[a].at[j] - LONGEST_RUN;
        pairs[count] = {low + a, low + b};
        count += patch_[a] < patch_[b];
      });
      for (int direction = 0; direction < 2; ++direction) {
        int kept = 0;
        for (int i = 0; i < count; ++i) {
          const int a = pairs[i].from, b = pairs[i].to;
          pairs[kept] = {b, a};
          kept += edges.gap(a, b) <= *ladders_.of(group_[a]);
        }
        count = kept;
      }
      for (int i = 0; i < count; ++i) unite(patch_[pairs[i].from - low], patch_[pairs[i].to - low]);
    }
  }

  // Makes a node of each set of patches, and gives it to their points.
  DEVICE void number_nodes(DenserPoint denser, Nodes nodes, int* node) {
    int n_nodes = 0;
    for (int i = 0; i < n_patches_; ++i) {  // a root takes the next number, and any other patch its parent's
      const int parent = std::exchange(patches_[i].parent, short(n_nodes));
      patches_[i].parent = patches_[parent].parent;
      n_nodes += parent == i;
    }
    const int first = first_node_ = int(atomic_add(nodes.count, u64(n_nodes)));
    int *const size = nodes.size + first, *const densest = nodes.densest + first;
    std::fill_n(size, n_nodes, 0);
    for (int i = 0; i < n_patches_; ++i) size[patches_[i].parent] += patches_[i].size;
    double least[LONGEST_RUN];
    std::fill_n(least, n_nodes, not_a_number());  // whose bits lie above those of any reach
    const int low = low_;
    for (const int *row = rows_, *const end = row + length_; row < end; ++row) {
      const int a = *row;
      if (patch_[a - low] == ISOLATED) {
        node[a] = -1;
        continue;
      }
      const int own = patch_[a - low] = patches_[patch_[a - low]].parent;
      node[a] = first + own;
      if (is_denser(a, denser.reach[a], densest[own], least[own], denser.points)) {
        densest[own] = a, least[own] = denser.reach[a];
      }
    }
    for (int i = 0; i < n_nodes; ++i) nodes.group[first + i] = group_[densest[i]];
    std::copy_n(patch_, span_, patch_ + LONGEST_RUN);
  }

  // Lists the edges that leave a node and that some step opens. Their targets are points, which may have no node yet.
  template <class List> DEVICE void list_links(List& list) {
    const auto edges = edges_;
    const int low = low_, first_node = first_node_;
    for (int first = 0; first < n_unfinished_; first += BLOCK) {
      for (int column = 0; column < edges.degree; column += ROW) {
        const Unfinished *block = unfinished_ + first, *const end = unfinished_ + lesser(first + BLOCK, n_unfinished_);
        const int count = lesser(edges.degree - column, ROW);
        Cell cells[BLOCK * ROW];
        CellList leaving(cells);
        for (; block < end; ++block) {
          const int own = block->point;
          const u32 inside =
              column ? offsets_within(edges.from(low + own) + column, count, low, span_, near_[own]) : inside_[own];
          leaving.add(own, (inside & mask_near(patch_, near_[own], count, patch_[own], 0)) ^ ((1u << count) - 1));
        }
        const auto add_each = [&](int n_steps, auto step_of) {
          leaving.for_each([&](int own, int j) {
            const int a = low + own, b = edges.from(a)[column + j], step = step_of(a, b);
            list.add_if(step < n_steps, {first_node + patch_[own], b, step});
          });
        };
        if (!edges.density) {
          add_each(1, [](int, int) { return 0; });
          continue;
        }
        specialise<1, 7>(ladders_.n_steps, [&](auto n_steps) {
          const Ladders ladders{ladders_.eps, ladders_.stride, n_steps};
          add_each(n_steps, [&](int a, int b) { return ladders.first_step(group_[a], edges.gap(a, b)); });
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
    Local point;
    Local steep;  // its mutual edges within the run that are not joined
  };

  struct Patch {
    short parent;  // which is never a later patch; in the end, its node among those of the run
    short size;
  };

  DEVICE int columns() const { return lesser<int>(edges_.degree, ROW); }

  // How far two levels may differ for `are_level` to hold in every group.
  DEVICE int level_tolerance() const {
    double eps = 2;
    for (int i = 0; i < (ladders_.stride ? length_ : 1); ++i) eps = lesser(eps, *ladders_.of(group_[rows_[i]]));
    return int(eps * (LEVELS / 2)) - 1;
  }

  DEVICE void unite(int a, int b) {
    const auto up = [&](int patch) -> int { return patches_[patch].parent; };
    int first = up(up(a)), second = up(up(b));
    while ((up(first) ^ first) | (up(second) ^ second)) first = up(up(first)), second = up(up(second));
    for (int patch : {first, second, up(a), up(b), a, b}) patches_[patch].parent = short(lesser(first, second));
  }

  const int* const rows_;
  const int length_, low_, span_;
  const Edges<Degree> edges_;
  const int* const group_;
  const Ladders ladders_;
  int n_unfinished_ = 0, n_patches_ = 0, first_node_ = 0;
  Patch patches_[LONGEST_RUN];
  Unfinished unfinished_[LONGEST_RUN];
  Row near_[LONGEST_RUN];  // with the detours
  u8 inside_[LONGEST_RUN];
  short level_[LONGEST_RUN], patch_[2 * LONGEST_RUN];  // in the end, a point's node in place of its patch
};

}  // namespace
