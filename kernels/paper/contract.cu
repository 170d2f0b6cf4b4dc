// Contraction on the device: points joined by edges that are open both ways become one node.
#ifdef __CUDACC__
#include "common/collect.cuh"
#include "common/points.cuh"
#include "common/union_find.cuh"
#include "paper/edges.cuh"

// Starts each point under the first of the points that it is sure to join, which saves most unions.
// `unsettled` receives the mutual edges to earlier points that are left.
KERNEL(start_sets, const int* rows, const int* table, int width, const u8* mutual, const double* density,
       const int* group, const double* eps, int stride, int* parent, u8* unsettled) {
  for (i64 i : items) {
    const int a = rows[i], *row = table + i64(a) * width;
    u32 earlier = 0;
    int first = a, column = 0;
    for (u32 marks = mutual[a]; marks; marks &= marks - 1) {
      const int b = row[lowest_bit(marks)];
      earlier |= u32(b < a) << lowest_bit(marks);
      if (b < first) first = b, column = lowest_bit(marks);
    }
    const bool joins = first < a && are_level(density[a], density[first], eps[i64(group[a]) * stride]);
    parent[a] = joins ? first : a;
    unsettled[i] = u8(earlier & ~(u32(joins) << column));
  }
}

// The cheap test comes first for all of a point's edges, so that the lanes of a warp do the costly one together.
KERNEL(unite_mutual, const int* rows, const int* table, int width, int degree, const u8* unsettled,
       const double* density, const int* group, const double* eps, int stride, int* parent) {
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    for (i64 i : items) {
      const int a = rows[i];
      const double limit = eps[i64(group[a]) * stride];
      int root = find_root(parent, a);
      u32 steep = 0;
      for (u32 marks = unsettled[i]; marks; marks &= marks - 1) {
        const int b = edges.from(a)[lowest_bit(marks)], other = atomic_read(parent + atomic_read(parent + b));
        if (other == root) continue;
        if (are_level(density[a], density[b], limit)) {
          root = unite(parent, root, other);
        } else {
          steep |= marks & -marks;
        }
      }
      for (; steep; steep &= steep - 1) {
        const int b = edges.from(a)[lowest_bit(steep)];
        if (edges.gap(a, b) <= limit && edges.gap(b, a) <= limit) root = unite(parent, root, b);
      }
    }
  });
}

// Gives each root a node, or -1 if it is isolated.
KERNEL(number_roots, const int* rows, const int* parent, const double* density, int* node, u64* n_nodes) {
  for (i64 i : items) {
    const int point = rows[i];
    if (parent[point] == point) node[point] = density[point] >= 0 ? int(reserve_together(n_nodes)) : -1;
  }
}

KERNEL(join_roots, const int* rows, int* parent, int* node) {
  for (i64 i : items) {
    const int point = rows[i], root = find_root(parent, point);
    if (root != point) node[point] = node[root];
  }
}

// Whether an edge leads into another node, and the one before it does not lead there too.
struct Crossing {
  int own, previous;
  DEVICE bool leaves(int target) const { return (target != own) & (target >= 0) & (own >= 0); }
  DEVICE bool is_new(int target) {
    const bool found = leaves(target) & (target != previous);
    previous = found ? target : previous;
    return found;
  }
};

// Lists the points with an edge into another node. `counts` receives their number, and a bound on that of such edges.
KERNEL(list_borders, const int* rows, const int* table, int width, int degree, const int* node, int* borders,
       u64* counts) {
  specialise<6>(degree, [&](auto columns) {
    auto list = append_to(borders, counts);
    auto total = sum_into(counts);
    for (i64 i : items) {
      const int a = rows[i];
      Crossing crossing{node[a], -1};
      int found = 0;
      for (int j = 0; j < columns; ++j) found += crossing.is_new(node[table[i64(a) * width + j]]);
      list.add_if(found > 0, a);
      total.add(1, u64(found));
    }
  });
}

struct Members {
  u64 reach;  // as bits, which order alike
  int densest, count;
};

// `size` starts at 0 and `densest` at -1.
KERNEL(describe_nodes, const int* rows, const int* node, const int* group, const u64* reach, const double* coordinates,
       int dim, int* size, int* densest, int* node_group) {
  const auto points = make_points(coordinates, dim);
  const auto denser = [=](u64 own, int a, u64 other, int b) {
    return own < other || (own == other && points.precedes(a, b));
  };
  auto members = make_reducer<Members>(
      [=](Members a, Members b) {
        const Members best = denser(a.reach, a.densest, b.reach, b.densest) ? a : b;
        return Members{best.reach, best.densest, a.count + b.count};
      },
      [=](int key, Members found) {
        if (atomic_add(size + key, found.count) == 0) node_group[key] = group[found.densest];
        atomic_improve(densest + key, found.densest,
                       [=](int a, int b) { return b < 0 || denser(found.reach, a, reach[b], b); });
      });
  for (i64 i : items) {
    const int point = rows[i];
    if (node[point] >= 0) members.add(node[point], {reach[point], point, 1});
  }
}

// Consecutive edges of a point into one node are listed as one, and so are those that the lanes of a warp hold at once.
KERNEL(list_node_edges, const int* borders, const int* table, int width, int degree, const double* density,
       const int* group, const double* eps, int stride, int n_steps, const int* node, int* source, int* target,
       u8* first_step, u64* n_edges) {
  const Ladders ladders{eps, stride, n_steps};
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    for (i64 i : items) {
      const int a = borders[i], *row = edges.from(a);
      const Crossing crossing{node[a], -1};
      const auto next_leaving = [&](int column) {
        while (column < columns && !crossing.leaves(node[row[column]])) ++column;
        return column;
      };
      int step = n_steps;
      for (int column = next_leaving(0); column < columns;) {
        const int b = row[column], to = node[b];
        if (step > 0) step = lesser(step, ladders.first_step(group[a], edges.gap(a, b)));
        column = next_leaving(column + 1);
        if (column < columns && node[row[column]] == to) continue;
        if (step < n_steps) {
          const u32 twins = __match_any_sync(__activemask(), u64(crossing.own) << 33 ^ u64(to) << 2 ^ u64(step > 0));
          if (step > 0 || count_before(twins) == 0) {
            const i64 position = reserve_together(n_edges);
            source[position] = crossing.own;
            target[position] = to;
            first_step[position] = u8(step);
          }
        }
        step = n_steps;
      }
    }
  });
}

#endif
