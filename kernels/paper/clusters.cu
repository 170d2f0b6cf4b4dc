// Counting and numbering the large clusters of an expansion. `seed` and `size` have a row of nodes for each step.
#include "common/kernel.cuh"

constexpr int WHOLE = -2;  // in place of a step

// `counts` has a row of steps for each group, and starts at 0.
KERNEL(count_large_clusters, const int* size, i64 n_nodes, int n_steps, const int* node_group, const int* least,
       int* counts) {
  for (i64 node : items) {
    const int group = node_group[node];
    for (int step = 0; step < n_steps; ++step) {
      if (size[step * n_nodes + node] >= least[group]) atomic_add(counts + i64(group) * n_steps + step, 1);
    }
  }
}

KERNEL(number_large_clusters, const int* size, i64 n_nodes, const int* node_group, const int* least, const int* steps,
       int* next, int* number) {
  for (i64 node : items) {
    const int group = node_group[node], step = steps[group];
    const bool is_large = (step >= 0) & (size[greater(step, 0) * n_nodes + node] >= least[group]);
    number[node] = is_large ? atomic_add(next + group, 1) : -1;
  }
}

KERNEL(follow_seeds, const int* seed, i64 n_nodes, const int* node_group, const int* steps, const int* next,
       const int* number, int* cluster) {
  for (i64 node : items) {
    const int group = node_group[node], step = steps[group];
    cluster[node] = step == WHOLE ? next[group] : number[seed[greater(step, 0) * n_nodes + node]];
  }
}
