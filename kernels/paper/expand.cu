// Expansion of all seeds at once. A node's seed is the densest node that reaches it along open edges.
//
// A larger eps only opens more edges, so the seeds of one eps are the start for the next.
// The frontier is the set of nodes whose `changed` stamp is the previous round's or later.
#include "common/collect.cuh"
#include "paper/seeds.cuh"

constexpr double UNEXPANDED = -1;

// For each group, the eps whose seeds this expansion can start from: the previous one, else the first, else none.
KERNEL(choose_start, const double* eps, const double* previous_eps, const double* first_eps, double* start) {
  for (i64 group : items) {
    const double fallback = first_eps[group] <= eps[group] ? first_eps[group] : UNEXPANDED;
    start[group] = previous_eps[group] <= eps[group] ? previous_eps[group] : fallback;
  }
}

KERNEL(reset_seeds, const int* node_group, const double* start, const double* previous_eps, const int* first_seed,
       int* seed) {
  for (i64 node : items) {
    const int group = node_group[node];
    if (start[group] != previous_eps[group]) seed[node] = start[group] == UNEXPANDED ? int(node) : first_seed[node];
  }
}

// The first round: along the edges that have opened since the start.
KERNEL(cross_new_edges, const int* source, const int* target, const double* gap, const int* node_group,
       const double* eps, const double* start, const double* node_reach, const int* densest, const double* coordinates,
       int dim, int round, int* seed, int* changed) {
  const Denser denser{node_reach, densest, {coordinates, dim}};
  auto opened = make_batch<i64>([&](const i64* edges, int count) {
    for (int i = 0; i < count; ++i) {
      const int from = source[edges[i]], to = target[edges[i]];
      if (atomic_improve(seed + to, atomic_read(seed + from), denser)) atomic_write(changed + to, round);
    }
  });
  for (i64 edge : items) {
    const int group = node_group[source[edge]];
    opened.add_if((gap[edge] > start[group]) & (gap[edge] <= eps[group]), edge);
  }
}

// A later round: along the open edges that leave the frontier. One thread per edge keeps the load even, although
// a single node may own most edges. `last_change` lets the host run several rounds before it looks.
KERNEL(advance_frontier, const int* source, const int* target, const double* gap, const int* node_group,
       const double* eps, const double* node_reach, const int* densest, const double* coordinates, int dim, int round,
       int* seed, int* changed, int* last_change) {
  const Denser denser{node_reach, densest, {coordinates, dim}};
  bool any = false;
  for (i64 edge : items) {
    const int from = source[edge];
    if (atomic_read(changed + from) < round - 1 || !(gap[edge] <= eps[node_group[from]])) continue;
    // Whatever reaches a node's seed reaches the node, so this jump is sound.
    if (atomic_improve(seed + target[edge], atomic_read(seed + atomic_read(seed + from)), denser)) {
      atomic_write(changed + target[edge], round);
      any = true;
    }
  }
  if (any) atomic_write(last_change, round);
}

// `total` starts as each node's own size.
KERNEL(sum_cluster_sizes, const int* seed, const int* size, int* total) {
  auto sum = sum_into(total);
  for (i64 node : items) {
    if (seed[node] != node) sum.add(seed[node], size[node]);
  }
}

KERNEL(list_large_clusters, const int* seed, const int* total, const int* node_group, const i64* least,
       int* large_group, int* large, u64* n_large) {
  auto list = make_appender<int>(n_large, [=](i64 position, int node) {
    large[position] = node;
    large_group[position] = node_group[node];
  });
  for (i64 node : items) list.add_if((seed[node] == node) & (total[node] >= least[node_group[node]]), int(node));
}
