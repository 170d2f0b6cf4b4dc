// Contraction: points joined by edges that are open both ways become one node, with its densest point as its seed.
#include "common/collect.cuh"
#include "paper/edges.cuh"
#include "common/points.cuh"
#include "common/union_find.cuh"

template <class Degree> DEVICE bool lists(const int* row, Degree degree, int point) {
#ifdef HAS_SSE2
  if (degree == 6) return any_equal(row, row + 2, point);
#endif
  bool found = false;
  for (int j = 0; j < degree; ++j) found |= row[j] == point;
  return found;
}

// Bit j says that the point and its j-th neighbour list each other. With `whole_table`, `rows` is not read and only
// the later point of a pair is marked. A mark survives a split for as long as its row does, since neighbours in one
// group only move forward.
KERNEL(mark_mutual, const int* rows, const int* table, int width, int degree, int whole_table, u8* mutual) {
  specialise<6>(degree, [&](auto columns) {
    for (i64 i : items) {
      const int a = whole_table ? int(i) : rows[i];
      u32 marks = 0;
      for (int j = 0; j < lesser<int>(columns, MUTUAL_COLUMNS); ++j) {
        const int b = table[i64(a) * width + j];
        marks |= u32(lists(table + i64(b) * width, columns, a) & (whole_table ? b < a : b != a)) << j;
      }
      mutual[a] = u8(marks);
    }
  });
}

KERNEL(start_sets, const int* rows, int* parent) {
  for (i64 i : items) parent[rows[i]] = rows[i];
}

KERNEL(unite_mutual, const int* rows, const int* table, int width, int degree, const u8* mutual, const double* density,
       const int* group, const double* eps, int* parent) {
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    for (i64 i : items) {
      const int a = rows[i];
      const double limit = eps[group[a]];
      int root = atomic_read(parent + a);
      for (u32 marks = mutual[a]; marks; marks &= marks - 1) {
        const int b = edges.from(a)[lowest_bit(marks)], other = atomic_read(parent + atomic_read(parent + b));
        if (other != root && edges.open_both_ways(a, b, limit)) root = unite(parent, root, other);
      }
    }
  });
}

KERNEL(list_roots, const int* rows, const int* parent, const double* density, int* roots, u64* n_roots) {
  auto list = append_to(roots, n_roots);
  for (i64 i : items) {
    const int point = rows[i];
    list.add_if((parent[point] == point) & (density[point] >= 0), point);
  }
}

KERNEL(start_nodes, const int* roots, const int* group, int* node, int* size, int* densest, int* node_group) {
  for (i64 i : items) {
    node[roots[i]] = int(i);
    size[i] = 1;
    densest[i] = roots[i];
    node_group[i] = group[roots[i]];
  }
}

// Gives every other point its root's node, and finds the size and the densest point of each node.
KERNEL(fill_nodes, const int* rows, int* parent, const double* density, const double* reach, const double* coordinates,
       int dim, int* node, int* size, int* densest) {
  const auto points = make_points(coordinates, dim);
  auto sizes = sum_into(size);
  auto seeds = best_into(
      densest, [=](int a, int b) { return reach[a] < reach[b] || (reach[a] == reach[b] && points.precedes(a, b)); });
  for (i64 i : items) {
    const int point = rows[i], root = find_root(parent, point);
    if (root != point) {
      node[point] = node[root];
      sizes.add(node[root], 1);
      seeds.add(node[root], point);
    } else if (!(density[point] >= 0)) {
      node[point] = -1;
    }
  }
}

// Lists the points with an edge into another node. `counts` receives their number, and that of such edges.
KERNEL(list_borders, const int* rows, const int* table, int width, int degree, const int* node, int* borders,
       u64* counts) {
  specialise<6>(degree, [&](auto columns) {
    auto list = append_to(borders, counts);
    u64 total = 0;
    for (i64 i : items) {
      const int a = rows[i], own = node[a];
      int crossing = 0;
      for (int j = 0; j < columns; ++j) crossing += node[table[i64(a) * width + j]] != own;
      crossing = own < 0 ? 0 : crossing;
      list.add_if(crossing > 0, a);
      total += u64(crossing);
    }
    if (total) atomic_add(counts + 1, total);
  });
}

struct Edge {
  int from, to;
};

struct NodeEdge {
  int source, target;
  u64 gap;  // as bits, which order alike and can be masked with no branch
};

constexpr u64 CLOSED = ~0ull;

KERNEL(list_node_edges, const int* borders, const int* table, int width, int degree, const double* density,
       const int* group, const double* eps_high, const int* node, int* source, int* target, double* gap, u64* n_edges) {
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    auto list = make_appender<NodeEdge>(n_edges, [=](i64 position, NodeEdge edge) {
      source[position] = edge.source;
      target[position] = edge.target;
      gap[position] = double_from(edge.gap);
    });
    // Consecutive edges between the same two nodes are listed as one.
    NodeEdge held{-1, -1, CLOSED};
    auto crossings = make_batch<Edge>([&](const Edge* batch, int count) {
      NodeEdge last = held;
      for (int i = 0; i < count; ++i) {
        const int a = batch[i].from, b = batch[i].to;
        const double own = edges.gap(a, b);
        const NodeEdge next{node[a], node[b], bits_of(own) | CLOSED * (own > eps_high[group[a]])};
        const bool differs = (next.source != last.source) | (next.target != last.target);
        list.add_if(differs & (last.gap != CLOSED), last);
        last = {next.source, next.target, lesser(last.gap | CLOSED * differs, next.gap)};
      }
      held = last;
    });
    for (i64 i : items) {
      const int a = borders[i];
      for (int j = 0; j < columns; ++j) {
        const int b = edges.from(a)[j];
        crossings.add_if((node[b] != node[a]) & (node[b] >= 0), {a, b});
      }
    }
    crossings.flush();
    list.add_if(held.gap != CLOSED, held);
  });
}
