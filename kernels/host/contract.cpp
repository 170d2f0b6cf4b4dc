// Contraction on the host. Each thread contracts runs of rows on its own, which needs no lock and hardly an atomic
// operation. The few edges between runs are left to the expansion.
#include "common/collect.cuh"
#include "host/run.hpp"

namespace {

DEVICE auto append_links(u64* length, i64 capacity, int* source, int* target, u8* step) {
  return make_appender<Link>(length, [=](i64 position, Link link) {
    if (position >= capacity) return;
    source[position] = link.source;
    target[position] = link.target;
    step[position] = u8(link.step);
  });
}

}  // namespace

// One item per run, whose rows begin at its entry of `starts`. With `all_open`, `density` is not read. `counts`
// receives the number of nodes and of links, which may be more than were written.
KERNEL(contract_runs, const int* rows, const i64* starts, const int* table, int width, int degree, const u8* mutual,
       int all_open, const double* density, const int* group, const double* eps, int stride, int n_steps,
       const double* reach, const double* coordinates, int dim, int* node, int* size, int* densest, int* node_group,
       i64 capacity, int* source, int* target, u8* step, u64* counts) {
  const DenserPoint denser{reach, {coordinates, dim}};
  specialise<6>(degree, [&](auto columns) {
    auto links = append_links(counts + 1, capacity, source, target, step);
    for (i64 i : items) {
      if (starts[i] == starts[i + 1]) continue;
      const Edges<decltype(columns)> edges{table, width, columns, all_open ? nullptr : density};
      Run run(rows + starts[i], int(starts[i + 1] - starts[i]), edges, group, {eps, stride, n_steps});
      run.copy_in();
      run.join_level_neighbours(mutual);
      run.flood_patches();
      if (!all_open) run.unite_patches();
      run.number_nodes(denser, {size, densest, node_group, counts}, node);
      run.list_links(links);
    }
  });
}

// Turns links into edges between nodes, and drops those that a recent one makes needless.
KERNEL(resolve_links, const int* link_source, const int* link_target, const u8* link_step, const int* node,
       i64 capacity, int* source, int* target, u8* step, u64* n_edges) {
  constexpr int REMEMBERED_BITS = 9;
  u64 pairs[1 << REMEMBERED_BITS] = {};
  u8 steps[1 << REMEMBERED_BITS] = {};
  auto edges = append_links(n_edges, capacity, source, target, step);
  for (i64 i : items) {
    prefetch(node + link_target[lesser(i + 32, items.last - 1)]);
    const Link edge{link_source[i], node[link_target[i]], link_step[i]};
    const u64 pair = u64(edge.source) << 32 | u64(edge.target),
              slot = pair * 0x9e3779b97f4a7c15ull >> (64 - REMEMBERED_BITS);
    const int known = steps[slot] | 255 * (pairs[slot] != pair);
    edges.add_if(edge.step < known, edge);
    pairs[slot] = pair;
    steps[slot] = u8(lesser(edge.step, known));
  }
}
