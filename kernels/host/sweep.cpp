// Finishing an expansion on the host. Seeds spread one after another, densest first, so each node changes at most
// once: with few cores that is cheaper than more rounds over all edges, and no chain can make it slow.
#include "paper/seeds.cuh"

#include <algorithm>

// Threads each node's edges into a list. `first_edge` starts at -1.
KERNEL(link_edges, const int* source, i64* first_edge, i64* next_edge) {
  for (i64 edge : items) next_edge[edge] = atomic_swap(first_edge + source[edge], edge);
}

// One item per share of the groups; no edge joins two groups. `starts` and `below` are scratch, one entry per node.
KERNEL(sweep_frontier, int n_shares, int n_nodes, const i64* first_edge, const i64* next_edge, const int* target,
       const double* gap, const int* node_group, const double* eps, const double* node_reach, const int* densest,
       const double* coordinates, int dim, int round, const int* changed, int* seed, int* starts, u64* n_starts,
       int* below) {
  const Denser denser{node_reach, densest, {coordinates, dim}};
  const auto improves = [&](int node, i64 edge) {
    return gap[edge] <= eps[node_group[node]] && denser(seed[node], seed[target[edge]]);
  };
  const auto can_spread = [&](int node) {
    i64 edge = first_edge[node];
    while (edge >= 0 && !improves(node, edge)) edge = next_edge[edge];
    return edge >= 0;
  };

  for (i64 share : items) {
    int top = -1;
    u64 count = 0;
    for (int node = 0; node < n_nodes; ++node) {
      if (changed[node] == round && node_group[node] % n_shares == share && can_spread(node)) {
        below[node] = std::exchange(top, node);
        ++count;
      }
    }
    int* const own = starts + atomic_add(n_starts, count);
    for (u64 i = 0; i < count; ++i) own[i] = std::exchange(top, below[top]);
    std::sort(own, own + count, [&](int a, int b) { return denser(seed[a], seed[b]); });

    for (u64 i = 0; i < count; ++i) {
      for (int node = own[i];; node = std::exchange(top, below[top])) {
        for (i64 edge = first_edge[node]; edge >= 0; edge = next_edge[edge]) {
          if (!improves(node, edge)) continue;
          seed[target[edge]] = seed[node];
          below[target[edge]] = std::exchange(top, target[edge]);
        }
        if (top < 0) break;
      }
    }
  }
}
