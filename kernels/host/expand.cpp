// Expansion on the host. Seeds spread one after another, densest first, so a node changes at most once for each step:
// with few cores that is cheaper than rounds over all edges, and no chain can make it slow.
#include "host/sort.hpp"
#include "paper/edges.cuh"
#include "paper/seeds.cuh"

namespace {

constexpr u32 NO_EDGE = ~0u;

struct Node {
  int label, size;  // the label is the rank of its seed
  u32 first_edge;
};

struct Edge {
  int target;
  u32 next;  // its source until it opens, and from then on that node's next open edge
};

// The nodes of some groups, which no edge leaves.
struct Share {
  Node* nodes;  // of all shares
  int n_nodes;
  int *own, *by_rank, *total;
  Edge* edges;  // by step
  u64 *keys, *spare;
  u32* queue;

  void rank_nodes(const Denser& denser, const int* size) {
    std::copy_n(own, n_nodes, by_rank);
    sort_by_reach(by_rank, n_nodes, denser.node_reach, denser, keys, spare);
    for (int rank = 0; rank < n_nodes; ++rank) {
      total[rank] = size[by_rank[rank]];
      nodes[by_rank[rank]] = {rank, total[rank], NO_EDGE};
    }
  }

  // Opens some edges, and returns how many of them lead to a worse seed. `keys` has those targets, under the better
  // one.
  i64 open(u32 first, u32 end) {
    i64 count = 0;
    for (u32 edge = first; edge < end; ++edge) {
      Node& source = nodes[edges[edge].next];
      edges[edge].next = std::exchange(source.first_edge, edge);
      keys[count] = u64(source.label) << 32 | u64(edges[edge].target);
      count += source.label < nodes[edges[edge].target].label;
    }
    return count;
  }

  // Gives a seed to a node and to all with a worse one that it reaches. No branch depends on a comparison.
  void flood(int label, int node) {
    u32 head = 0, tail = 0;
    int gained = 0;
    for (;;) {
      Node& reached = nodes[node];
      const int is_taken = label < reached.label, moved = reached.size & -is_taken;
      total[reached.label] -= moved;
      gained += moved;
      reached.label = lesser(reached.label, label);
      queue[tail] = reached.first_edge;
      tail += is_taken & (reached.first_edge != NO_EDGE);
      if (head == tail) break;
      const Edge edge = edges[queue[head++]];
      queue[tail] = edge.next;
      tail += edge.next != NO_EDGE;
      node = edge.target;
    }
    total[label] += gained;
  }

  void expand(u32 first_edge, u32 end_edge) {
    const i64 count = open(first_edge, end_edge);
    const u64* sorted = sort_keys(keys, spare, count, highest_bit(u32(n_nodes)) + 1);
    for (i64 i = 0; i < count; ++i) flood(int(sorted[i] >> 32), int(u32(sorted[i])));
  }

  void write(int* seed, int* size) const {
    for (int i = 0; i < n_nodes; ++i) {
      const int node = own[i], label = nodes[node].label, own_seed = by_rank[label];
      seed[node] = own_seed;
      size[node] = total[label] & -int(own_seed == node);
    }
  }
};

}  // namespace

// One item per share of the groups. The scratch has 3 integers for each node in `states`, and in `scratch` room for
// 4 * (nodes + edges + 2 * shares), of which `used` counts what has been taken.
KERNEL(expand_shares, const u8* share_of_group, int n_nodes, const int* node_group, const int* node_size, i64 n_edges,
       const int* source, const int* target, const u8* step, const double* node_reach, const int* densest,
       const double* coordinates, int dim, int n_steps, int* states, u64* scratch, u64* used, int* seed, int* size) {
  const auto take = [&](i64 words) { return scratch + atomic_add(used, u64(words)); };
  for (i64 number : items) {
    const auto is_own = [&](int node) { return share_of_group[node_group[node]] == number; };
    const auto bucket = [&](i64 edge) { return is_own(source[edge]) ? lesser<int>(step[edge], n_steps) : n_steps; };
    Share share{reinterpret_cast<Node*>(states), 0};
    for (int node = 0; node < n_nodes; ++node) share.n_nodes += is_own(node);
    if (share.n_nodes == 0) continue;
    u32 ends[MOST_STEPS + 1] = {}, n_open = 0;
    for (i64 edge = 0; edge < n_edges; ++edge) ++ends[bucket(edge)];
    for (int i = 0; i < n_steps; ++i) n_open += std::exchange(ends[i], n_open);
    ends[n_steps] = n_open;  // one spare place takes all other edges

    const i64 n_keys = greater<i64>(share.n_nodes, n_open + 1);
    share.keys = take(2 * n_keys);
    share.spare = share.keys + n_keys;
    share.edges = reinterpret_cast<Edge*>(take(n_open + 1));
    share.queue = reinterpret_cast<u32*>(take(n_open / 2 + 1));
    share.by_rank = reinterpret_cast<int*>(take(3 * i64(share.n_nodes) / 2 + 1));
    share.total = share.by_rank + share.n_nodes;
    share.own = share.total + share.n_nodes;
    for (int node = 0, count = 0; node < n_nodes; count += is_own(node++)) share.own[count] = node;
    for (i64 edge = 0; edge < n_edges; ++edge) {
      const int i = bucket(edge);
      share.edges[ends[i]] = {target[edge], u32(source[edge])};
      ends[i] += i < n_steps;
    }

    share.rank_nodes({node_reach, densest, {coordinates, dim}}, node_size);
    for (int i = 0; i < n_steps; ++i) {
      share.expand(i ? ends[i - 1] : 0, ends[i]);
      share.write(seed + i64(i) * n_nodes, size + i64(i) * n_nodes);
    }
  }
}
