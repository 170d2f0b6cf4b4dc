// Expansion on the device, of all seeds at every step at once. A node's seed is the densest node that reaches it along
// open edges. `seed` has a row of nodes for each step.
#ifdef __CUDACC__
#define BLOCK_THREADS 1024
#include "common/collect.cuh"
#include "paper/seeds.cuh"

KERNEL(start_seeds, const double* reach, const int* densest, int n_steps, double* node_reach, int* changed, int* seed) {
  for (i64 node : items) {
    node_reach[node] = reach[densest[node]];
    changed[node] = 0;
    for (int step = 0; step < n_steps; ++step) seed[step * items.count + node] = int(node);
  }
}

// The steps from `first_step` to `end_step` of a graph, and the seeds that its nodes have so far.
struct Spreading {
  const int *source, *target;
  const u8* opens;
  int first_step, end_step;
  Denser denser;
  i64 n_nodes;
  int *seed, *changed;

  // Hands seeds along an edge whose source has changed in the previous round or since. Says whether any was better.
  DEVICE bool cross(i64 edge, int round) const {
    const int from = source[edge];
    if (atomic_read(changed + from) < round - 1) return false;
    const int to = target[edge];
    bool improved = false;
    int weaker = -1, stronger = -1;  // consecutive steps mostly compare the same two seeds
    for (int step = greater<int>(opens[edge], first_step); step < end_step; ++step) {
      int* row = seed + step * n_nodes;
      const int offered = atomic_read(row + from), held = atomic_read(row + to);
      if (offered == held || (offered == weaker && held == stronger)) continue;
      if (denser(offered, held)) {
        // Whatever reaches a node's seed reaches the node, so this jump is sound.
        improved |= atomic_improve(row + to, atomic_read(row + offered), denser);
      } else {
        weaker = offered, stronger = held;
      }
    }
    if (improved) atomic_write(changed + to, round);
    return improved;
  }
};

// One round. One thread per edge keeps the load even, although a single node may own most edges.
// `last_change` lets the host launch several rounds before it looks, and makes the needless ones free.
KERNEL(advance_frontier, const int* source, const int* target, const u8* opens, int first_step, int end_step,
       const double* node_reach, const int* densest, const double* coordinates, int dim, i64 n_nodes, int round,
       int* seed, int* changed, int* last_change) {
  if (atomic_read(last_change) < round - 1) return;
  const Denser denser{node_reach, densest, {coordinates, dim}};
  const Spreading graph{source, target, opens, first_step, end_step, denser, n_nodes, seed, changed};
  bool any = false;
  for (i64 edge : items.by_warp()) {
    // A warp's edges lie close together, so it follows a short chain among them at once.
    for (int turn = 0; turn < 3 && warp_any(edge < items.count && graph.cross(edge, round)); ++turn) any = true;
  }
  if (any && lane_index() == 0) atomic_write(last_change, round);
}

// Up to `n_rounds`, with a barrier where `advance_frontier` has the end of a launch.
KERNEL(advance_in_one_block, int n_edges, const int* source, const int* target, const u8* opens, int first_step,
       int end_step, const double* node_reach, const int* densest, const double* coordinates, int dim, i64 n_nodes,
       int n_rounds, int* seed, int* changed, int* last_change) {
  const Denser denser{node_reach, densest, {coordinates, dim}};
  const Spreading graph{source, target, opens, first_step, end_step, denser, n_nodes, seed, changed};
  for (int round = 1; round <= n_rounds; ++round) {
    int any = 0;
    for (int edge = int(threadIdx.x); edge < n_edges; edge += BLOCK_THREADS) any |= graph.cross(edge, round);
    if (!block_reduce(any, [](int a, int b) { return a | b; })) return;
    if (threadIdx.x == 0) *last_change = round;
  }
}

// `total` starts at 0.
KERNEL(sum_cluster_sizes, const int* seed, const int* size, int n_steps, int* total) {
  for (int step = 0; step < n_steps; ++step) {
    auto sum = sum_into(total + step * items.count);
    for (i64 node : items) sum.add(seed[step * items.count + node], size[node]);
  }
}

#endif
