// Contraction: points joined by edges that are open both ways become one node, with its densest point as its seed.
#include "collect.cuh"
#include "edges.cuh"
#include "points.cuh"
#include "union_find.cuh"

// Bit j says that the point and its j-th neighbour list each other. With `once`, only the later point of a pair
// is marked. A mark survives a split for as long as its row does, since neighbours in one group only move forward.
KERNEL(mark_mutual, const int* rows, const int* table, int width, int degree, int once, u8* mutual) {
  specialise<6>(degree, [&](auto columns) {
    for (i64 i : items) {
      const int a = rows[i];
      u32 marks = 0;
      for (int j = 0; j < lesser<int>(columns, MUTUAL_COLUMNS); ++j) {
        const int b = table[i64(a) * width + j];
        bool back = false;
        for (int k = 0; k < columns; ++k) back |= table[i64(b) * width + k] == a;
        marks |= u32(back & (once ? b < a : b != a)) << j;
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

struct NodeEdge {
  int source, target;
  double gap;
};

KERNEL(list_node_edges, const int* borders, const int* table, int width, int degree, const double* density,
       const int* group, const double* eps_high, const int* node, int* source, int* target, double* gap, u64* n_edges) {
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    auto list = make_appender<NodeEdge>(n_edges, [=](i64 position, NodeEdge edge) {
      source[position] = edge.source;
      target[position] = edge.target;
      gap[position] = edge.gap;
    });
    for (i64 i : items) {
      const int a = borders[i], own = node[a];
      const double high = eps_high[group[a]];
      // Consecutive edges into one node are listed as one.
      NodeEdge held{own, -1, infinity()};
      for (int first = 0; first < columns; first += 32) {
        u32 crossing = 0;
        for (int j = first; j < lesser<int>(first + 32, columns); ++j) {
          const int other = node[edges.from(a)[j]];
          crossing |= u32((other != own) & (other >= 0)) << (j - first);
        }
        for (; crossing; crossing &= crossing - 1) {
          const int b = edges.from(a)[first + lowest_bit(crossing)];
          const bool same = node[b] == held.target;
          list.add_if(!same & (held.gap <= high), held);
          held = {own, node[b], lesser(same ? held.gap : infinity(), edges.gap(a, b))};
        }
      }
      list.add_if(held.gap <= high, held);
    }
  });
}
