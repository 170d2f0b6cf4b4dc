// Contraction on the host. A thread takes a run of rising rows, which fits its cache, and joins points within that run
// only. That needs no atomic operation, and the few edges between runs are left to the expansion.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "paper/edges.cuh"

#include <algorithm>

namespace {

constexpr int LONGEST_RUN = 8192;

struct Edge {
  int from, to;
};

struct Link {
  int source, target, step;
};

struct Marked {
  int point;
  u32 columns;
};

struct Nodes {
  int *size, *densest, *group;
  u64* count;
};

template <class Degree> class Run {
 public:
  DEVICE Run(const int* rows, int length, Edges<Degree> edges, const int* group, Ladders ladders, int* node)
      : rows_(rows),
        length_(length),
        low_(rows[0]),
        span_(u32(rows[length - 1] - rows[0])),
        edges_(edges),
        group_(group),
        ladders_(ladders),
        node_(node) {}

  // Until `number` has run, `node_` holds each point's parent, which is never a later point.
  DEVICE void unite_mutual(const u8* mutual) {
    auto pairs = make_batch<Edge>([&](Edge* batch, int count) { unite_if_open(batch, count); });
    auto steep = make_batch<Marked>([&](const Marked* batch, int count) {
      for (int i = 0; i < count; ++i) {
        const int a = batch[i].point;
        for (int j = 0; j < columns(); ++j) {
          const int b = batch[i].columns >> j & 1 ? edges_.from(a)[j] : a;
          pairs.add_if(node_[node_[a]] != node_[node_[b]], {a, b});
        }
      }
    });
    const u32 all = edges_.degree > MUTUAL_COLUMNS ? ~0u : (1u << edges_.degree) - 1;
    int n_open = 0;
    for (int i = 0; i < length_; ++i) {
      const int a = rows_[i];
      const auto [level, inside, earlier] = compare_neighbours(a);
      const u32 open = mutual[a] & level;
      attach(a, open & inside & earlier);
      steep.add_if(mutual[a] & ~level & inside & earlier, {a, mutual[a] & ~level & inside & earlier});
      unfinished_[n_open] = {a, open};
      n_open += (open & inside) != all;
    }
    n_unfinished_ = n_open;
  }

  DEVICE void number(const double* reach, Points<int> points, Nodes nodes) {
    int n_nodes = 0;
    double smallest[LONGEST_RUN];
    for (int i = 0; i < length_; ++i) n_nodes += (node_[rows_[i]] == rows_[i]) & is_alive(rows_[i]);
    const int first = int(atomic_add(nodes.count, u64(n_nodes)));
    std::fill_n(smallest, n_nodes, infinity());
    std::fill_n(nodes.size + first, n_nodes, 0);
    std::fill_n(nodes.densest + first, n_nodes, low_);
    for (int i = 0, next = first; i < length_; ++i) {
      const int a = rows_[i], parent = node_[a];
      if (!is_alive(a)) {
        node_[a] = -1;
        continue;
      }
      node_[a] = next;
      const int own = node_[parent];
      next += parent == a;
      node_[a] = own;
      ++nodes.size[own];
      double& least = smallest[own - first];
      const int rival = nodes.densest[own];
      int wins = reach[a] < least;
      if (reach[a] == least) wins = parent == a || points.precedes(a, rival);
      nodes.densest[own] = rival ^ ((rival ^ a) & -wins);
      least = lesser(least, reach[a]);
    }
    for (int own = first; own < first + n_nodes; ++own) nodes.group[own] = group_[nodes.densest[own]];
  }

  // Lists the edges that leave a node and that some step opens. Their targets are points, which may have no node yet.
  template <class List> DEVICE void list_links(List& list) const {
    auto crossings = make_batch<Edge>([&](const Edge* batch, int count) {
      for (int i = 0; i < count; ++i) {
        const int a = batch[i].from, b = batch[i].to, step = ladders_.first_step(group_[a], edges_.gap(a, b));
        list.add_if(step < ladders_.n_steps, {node_[a], b, step});
      }
    });
    for (int i = 0; i < n_unfinished_; ++i) {
      const int a = unfinished_[i].point, own = node_[a];
      u32 open = unfinished_[i].columns;
      for (int j = 0; j < edges_.degree; ++j, open >>= 1) {
        const int b = edges_.from(a)[j];
        const bool is_outside = u32(b - low_) > span_, leaves = is_outside | (node_[is_outside ? a : b] != own);
        crossings.add_if(leaves & !(open & 1), {a, b});
        list.add_if(leaves & (open & 1), {own, b, 0});
      }
    }
  }

 private:
  struct Comparison {
    u32 level, inside, earlier;  // a bit for each column
  };

  DEVICE int columns() const { return lesser<int>(edges_.degree, MUTUAL_COLUMNS); }
  DEVICE bool is_alive(int point) const { return edges_.density[point] >= 0; }

  DEVICE Comparison compare_neighbours(int a) const {
    const int* row = edges_.from(a);
    const double *density = edges_.density, eps = *ladders_.of(group_[a]);
#ifdef HAS_SSE2
    if (edges_.degree == 6) {
      const auto level = [&](int j) {
        const __m128d rise = _mm_sub_pd(_mm_set1_pd(density[a]), _mm_set_pd(density[row[j + 1]], density[row[j]]));
        const __m128d twice = _mm_andnot_pd(_mm_set1_pd(-0.0), _mm_add_pd(rise, rise));
        return u32(_mm_movemask_pd(_mm_cmple_pd(twice, _mm_set1_pd(eps)))) << j;
      };
      const auto below = [&](int bound) {
        const auto four = [&](int j) {
          const __m128i points = _mm_loadu_si128(reinterpret_cast<const __m128i*>(row + j));
          return u32(_mm_movemask_ps(_mm_castsi128_ps(_mm_cmplt_epi32(points, _mm_set1_epi32(bound))))) << j;
        };
        return four(0) | four(2);
      };
      return {level(0) | level(2) | level(4), below(low_ + int(span_) + 1) & ~below(low_), below(a)};
    }
#endif
    Comparison found{};
    for (int j = 0; j < columns(); ++j) {
      found.level |= u32(are_level(density[a], density[row[j]], eps)) << j;
      found.inside |= u32(u32(row[j] - low_) <= span_) << j;
      found.earlier |= u32(row[j] < a) << j;
    }
    return found;
  }

  // Joins a new point with the earlier ones in some of its columns. Mostly those are in one set already.
  DEVICE void attach(int a, u32 chosen) {
    const int* row = edges_.from(a);
    node_[a] = a;
    const int first = chosen ? row[lowest_bit(chosen | 1u << MUTUAL_COLUMNS)] : a;
    int root = node_[node_[first]], differences = 0;
    for (int j = 1; j < columns(); ++j) differences |= node_[node_[chosen >> j & 1 ? row[j] : first]] ^ root;
    if (differences) {
      for (u32 others = chosen & (chosen - 1); others; others &= others - 1)
        root = unite(root, row[lowest_bit(others)]);
    }
    node_[a] = root;
  }

  // Each test is made for the whole batch before the next, with no branch on its result.
  DEVICE void unite_if_open(Edge* pairs, int count) {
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
    int first = node_[node_[a]], second = node_[node_[b]];
    while ((node_[first] != first) | (node_[second] != second)) {
      first = node_[first] = node_[node_[first]];
      second = node_[second] = node_[node_[second]];
    }
    const int root = lesser(first, second);
    return node_[first] = node_[second] = node_[a] = node_[b] = root;
  }

  const int* const rows_;
  const int length_, low_;
  const u32 span_;
  const Edges<Degree> edges_;
  const int* const group_;
  const Ladders ladders_;
  int* const node_;
  Marked unfinished_[LONGEST_RUN];  // points with an edge that may leave their node, and those known to be open
  int n_unfinished_ = 0;
};

DEVICE auto append_links(u64* length, i64 capacity, int* source, int* target, u8* step) {
  return make_appender<Link>(length, [=](i64 position, Link link) {
    if (position >= capacity) return;
    source[position] = link.source;
    target[position] = link.target;
    step[position] = u8(link.step);
  });
}

}  // namespace

// One item per run. `counts` receives the number of nodes and of links, which may be more than were written.
KERNEL(contract_runs, const int* rows, int n_rows, int run_length, const int* table, int width, int degree,
       const u8* mutual, const double* density, const int* group, const double* eps, int stride, int n_steps,
       const double* reach, const double* coordinates, int dim, int* node, int* size, int* densest, int* node_group,
       i64 capacity, int* source, int* target, u8* step, u64* counts) {
  specialise<6>(degree, [&](auto columns) {
    auto links = append_links(counts + 1, capacity, source, target, step);
    for (i64 i : items) {
      const int first = int(i) * run_length;
      const Edges<decltype(columns)> edges{table, width, columns, density};
      Run run(rows + first, lesser(run_length, n_rows - first), edges, group, {eps, stride, n_steps}, node);
      run.unite_mutual(mutual);
      run.number(reach, {coordinates, dim}, {size, densest, node_group, counts});
      run.list_links(links);
    }
  });
}

// Turns links into edges between nodes, and drops those that a recent one makes needless.
KERNEL(resolve_links, const int* link_source, const int* link_target, const u8* link_step, const int* node,
       i64 capacity, int* source, int* target, u8* step, u64* n_edges) {
  constexpr int REMEMBERED_BITS = 9;
  u64 pairs[1 << REMEMBERED_BITS] = {};
  u8 steps[1 << REMEMBERED_BITS] = {};
  auto edges = append_links(n_edges, capacity, source, target, step);
  for (i64 i : items) {
    const Link edge{link_source[i], node[link_target[i]], link_step[i]};
    const u64 pair = u64(edge.source) << 32 | u64(edge.target),
              slot = pair * 0x9e3779b97f4a7c15ull >> (64 - REMEMBERED_BITS);
    const int known = steps[slot] | 255 * (pairs[slot] != pair);
    edges.add_if(edge.step < known, edge);
    pairs[slot] = pair;
    steps[slot] = u8(lesser(edge.step, known));
  }
}
