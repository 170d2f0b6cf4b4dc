// For an expansion that runs long: a frontier crosses one edge per round, and these cross a chain in a few.
#ifdef __CUDACC__
#include "common/union_find.cuh"
#include "paper/seeds.cuh"

// Keys that sort an open edge next to its reverse.
KERNEL(edge_pair_keys, const int* source, const int* target, const u8* opens, int step, u64* keys) {
  for (i64 edge : items) {
    const int a = source[edge], b = target[edge];
    const u64 key = u64(lesser(a, b)) << 32 | u64(greater(a, b)) << 1 | u64(a > b);
    keys[edge] = opens[edge] <= step ? key : ~0ull;
  }
}

// One item per sorted key but the last. Nodes that this step has joined both ways will end with the same seed.
KERNEL(unite_edge_pairs, const u64* keys, int* parent) {
  for (i64 i : items) {
    if ((keys[i] ^ keys[i + 1]) == 1) unite(parent, int(keys[i] >> 32), int(u32(keys[i]) >> 1));
  }
}

KERNEL(hand_seeds_to_leaders, int* parent, const double* node_reach, const int* densest, const double* coordinates,
       int dim, int* seed, int* leader) {
  const Denser denser{node_reach, densest, {coordinates, dim}};
  for (i64 node : items) {
    leader[node] = find_root(parent, int(node));
    atomic_improve(seed + leader[node], atomic_read(seed + node), denser);
  }
}

// Pass p chooses among the predecessors that end a walk of p - 1 edges, so that a chain wins over its short twigs.
KERNEL(choose_predecessors, const int* source, const int* target, const u8* opens, int step, int pass, int* walk,
       int* predecessor) {
  for (i64 edge : items) {
    const int from = source[edge], to = target[edge];
    if (from != to && opens[edge] <= step && atomic_read(walk + from) >= pass - 1) {
      atomic_write(walk + to, pass);
      atomic_write(predecessor + to, from);
    }
  }
}

// A node has heard from every node between itself and its ancestor. Each launch doubles that stretch.
KERNEL(double_ancestors, const int* ancestor, const double* node_reach, const int* densest, const double* coordinates,
       int dim, int* seed, int* next_ancestor) {
  const Denser denser{node_reach, densest, {coordinates, dim}};
  for (i64 node : items) {
    atomic_improve(seed + node, atomic_read(seed + ancestor[node]), denser);
    next_ancestor[node] = ancestor[ancestor[node]];
  }
}

#endif
