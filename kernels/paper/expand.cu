// Expansion on the device, of all seeds at every step at once. A node's seed is the densest node that reaches it along
// open edges. `seed` has a row of nodes for each step.
#ifdef __CUDACC__
#include "common/collect.cuh"
#include "paper/seeds.cuh"

KERNEL(start_seeds, const double* reach, const int* densest, int n_steps, double* node_reach, int* changed, int* seed) {
  for (i64 node : items) {
    node_reach[node] = reach[densest[node]];
    changed[node] = 0;
    for (int step = 0; step < n_steps; ++step) seed[step * items.count + node] = int(node);
  }
}

// One round, along the edges whose source has changed in the previous round or since, for the steps from `first_step`
// to `end_step`. One thread per edge keeps the load even, although a single node may own most edges.
// `last_change` lets the host launch several rounds before it looks, and makes the needless ones free.
KERNEL(advance_frontier, const int* source, const int* target, const u8* opens, int first_step, int end_step,
       const double* node_reach, const int* densest, const double* coordinates, int dim, i64 n_nodes, int round,
       int* seed, int* changed, int* last_change) {
  if (atomic_read(last_change) < round - 1) return;
  const Denser denser{node_reach, densest, {coordinates, dim}};
  bool any = false;
  for (i64 edge : items) {
    const int from = source[edge];
    if (atomic_read(changed + from) < round - 1) continue;
    const int to = target[edge];
    int refused = -1, refuser = -1;  // consecutive steps mostly compare the same two seeds
    for (int step = greater<int>(opens[edge], first_step); step < end_step; ++step) {
      int* row = seed + step * n_nodes;
      const int offered = atomic_read(row + from), held = atomic_read(row + to);
      if (offered == held || (offered == refused && held == refuser)) continue;
      // Whatever reaches a node's seed reaches the node, so this jump is sound.
      if (atomic_improve(row + to, atomic_read(row + offered), denser)) {
        atomic_write(changed + to, round);
        any = true;
      } else {
        refused = offered, refuser = held;
      }
    }
  }
  if (any) atomic_write(last_change, round);
}

// `total` starts at 0.
KERNEL(sum_cluster_sizes, const int* seed, const int* size, int n_steps, int* total) {
  for (int step = 0; step < n_steps; ++step) {
    auto sum = sum_into(total + step * items.count);
    for (i64 node : items) sum.add(seed[step * items.count + node], size[node]);
  }
}

#endif
