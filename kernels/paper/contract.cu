// Contraction on the device: points joined by edges that are open both ways become one node.
#ifdef __CUDACC__
#include "common/collect.cuh"
#include "common/union_find.cuh"
#include "paper/edges.cuh"
#include "paper/seeds.cuh"

// Starts each point under the first of its mutual neighbours if it is sure to join that one, which saves most unions.
KERNEL(start_sets, const int* rows, const int* table, int width, const u8* mutual, const double* density,
       const int* group, const double* eps, int stride, int* parent) {
  for (i64 i : items) {
    const int a = rows[i];
    int first = a;
    for (u32 marks = mutual[a]; marks; marks &= marks - 1)
      first = lesser(first, table[i64(a) * width + lowest_bit(marks)]);
    parent[a] = first < a && are_level(density[a], density[first], eps[i64(group[a]) * stride]) ? first : a;
  }
}

// The cheap test comes first for all of a point's edges, so that the lanes of a warp do the costly one together.
KERNEL(unite_mutual, const int* rows, const int* table, int width, int degree, const u8* mutual, const double* density,
       const int* group, const double* eps, int stride, int* parent) {
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    for (i64 i : items) {
      const int a = rows[i];
      const double limit = eps[i64(group[a]) * stride];
      int root = find_root(parent, a);
      u32 earlier = 0, steep = 0;
      for (int j = 0; j < lesser<int>(columns, MUTUAL_COLUMNS); ++j) earlier |= u32(edges.from(a)[j] < a) << j;
      for (u32 marks = mutual[a] & earlier; marks; marks &= marks - 1) {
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
KERNEL(make_nodes, const int* rows, const int* parent, const double* density, int* node, u64* n_nodes) {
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

constexpr int GRADE_BITS = 4, GRADES_PER_WORD = 32 / GRADE_BITS;

// Notes for each edge that is to be listed one more than the step that opens it, and counts them. Consecutive edges of
// a point into one node count as one, and so do the open ones that the lanes of a warp hold at once.
// `grades` has a row of words for every GRADES_PER_WORD columns.
KERNEL(grade_edges, const int* rows, const int* table, int width, int degree, const double* density, const int* group,
       const double* eps, int stride, int n_steps, const int* node, u32* grades, u64* n_edges) {
  const Ladders ladders{eps, stride, n_steps};
  specialise<6>(degree, [&](auto columns) {
    const Edges<decltype(columns)> edges{table, width, columns, density};
    auto total = sum_into(n_edges);
    for (i64 i : items) {
      const int a = rows[i], own = node[a];
      for (int first = 0; first < columns; first += GRADES_PER_WORD) {
        const int* row = edges.from(a) + first;
        u32 leaving = 0, word = 0;
        for (int j = 0; j < lesser(columns - first, GRADES_PER_WORD); ++j) {
          leaving |= u32((node[row[j]] != own) & (node[row[j]] >= 0) & (own >= 0)) << j;
        }
        for (int step = n_steps; leaving;) {
          const int j = lowest_bit(leaving), to = node[row[j]];
          if (step > 0) step = lesser(step, ladders.first_step(group[a], edges.gap(a, row[j])));
          leaving &= leaving - 1;
          if (leaving && node[row[lowest_bit(leaving)]] == to) continue;
          const u32 twins = __match_any_sync(__activemask(), step == 0 ? u64(own) << 32 | u64(to) : ~0ull);
          if (step == 0 ? count_before(twins) == 0 : step < n_steps) {
            word |= u32(step + 1) << GRADE_BITS * j;
            total.add(0, 1);
          }
          step = n_steps;
        }
        grades[first / GRADES_PER_WORD * items.count + i] = word;
      }
    }
  });
}

// Also clears the nodes for `describe_nodes`. There are no more of them than rows.
KERNEL(list_node_edges, const int* rows, const int* table, int width, int degree, const int* node, const u32* grades,
       int* source, int* target, u8* step, u64* n_edges, int n_nodes, int* size, int* densest) {
  for (i64 i : items) {
    if (i < n_nodes) size[i] = 0, densest[i] = -1;
    for (int first = 0; first < degree; first += GRADES_PER_WORD) {
      for (u32 word = grades[first / GRADES_PER_WORD * items.count + i]; word;) {
        const int j = lowest_bit(word) / GRADE_BITS, grade = word >> GRADE_BITS * j & ((1 << GRADE_BITS) - 1);
        const i64 position = reserve_together(n_edges), a = rows[i];
        source[position] = node[a];
        target[position] = node[table[a * width + first + j]];
        step[position] = u8(grade - 1);
        word ^= u32(grade) << GRADE_BITS * j;
      }
    }
  }
}

struct Members {
  double reach;
  int densest, count;
};

KERNEL(describe_nodes, const int* rows, const int* node, const int* group, const double* reach,
       const double* coordinates, int dim, int* size, int* densest, int* node_group) {
  const auto points = make_points(coordinates, dim);
  auto members = make_reducer<Members>(
      [=](Members a, Members b) {
        const Members best = is_denser(a.densest, a.reach, b.densest, b.reach, points) ? a : b;
        return Members{best.reach, best.densest, a.count + b.count};
      },
      [=](int key, Members found) {
        if (atomic_add(size + key, found.count) == 0) node_group[key] = group[found.densest];
        atomic_improve(densest + key, found.densest,
                       [=](int a, int b) { return b < 0 || is_denser(a, found.reach, b, reach[b], points); });
      });
  for (i64 i : items) {
    const int point = rows[i];
    if (node[point] >= 0) members.add(node[point], {reach[point], point, 1});
  }
}

#endif
