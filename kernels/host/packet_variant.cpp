// Forms packets and runs their searches. Compiled once for each instruction set.
#include "host/packet_job.hpp"
#include "host/packet_search.hpp"

namespace {

constexpr int HOME_LEVELS = 2;  // chosen rows are sparse, so their packets come from a subtree this deep
constexpr int HOME_POINTS = LEAF_SIZE << HOME_LEVELS;

// Lanes of several vectors stay in registers only if every call is inlined.
template <int D, int K>
INLINE_CALLEES void search_leaves(Items leaves, const Tree<Count<D>>& tree, Count<K> width, const PacketJob& job) {
  for (i64 leaf : leaves) {
    const int first = int(leaf) * LEAF_SIZE, length = tree.leaf_length(first);
    const auto row = [&](int lane) { return job.found + i64(first + lane) * width; };
    u32 left = ALL_LANES >> (LANES - length);
    if (length == LANES) {
      int points[LANES];
      for (int lane = 0; lane < LANES; ++lane) points[lane] = first + lane;
      Packet<D> packet(tree, tree.leaf_node(int(leaf)), points, true);
      if (packet.usable()) {
        PacketSearch<D, K> search(packet, width, LANES);
        search.gather_all();
        left = search.write(row);
      }
    }
    for (; left; left &= left - 1) search_alone(job, first + lowest_bit(left), width, row(lowest_bit(left)));
  }
}

// The `chosen` items have rising rows with one key.
template <int D, int K>
INLINE_CALLEES void search_chosen(const i64* chosen, int n_lanes, const Tree<Count<D>>& tree, Count<K> width,
                                  const PacketJob& job) {
  int points[LANES];
  for (int lane = 0; lane < LANES; ++lane) points[lane] = job.keys.rows[chosen[lesser(lane, n_lanes - 1)]];
  const auto row = [&](int lane) { return job.found + (job.keys.by_row ? points[lane] : chosen[lane]) * i64(width); };
  const SameKey filter{job.keys.key, job.keys.lowest, job.keys.highest, job.keys.row_key[points[0]], -1};
  // Asking for more than a group has would leave the bound infinite.
  const int wanted = job.keys.sizes ? greater(lesser<int>(width, job.keys.sizes[filter.wanted] - 1), 1) : 1;

  int home = tree.leaf_node(points[0] / LEAF_SIZE);
  for (int other = tree.leaf_node(points[n_lanes - 1] / LEAF_SIZE); home != other;) (home > other ? home : other) /= 2;
  Packet<D> packet(tree, home, points, false);
  u32 left = ALL_LANES >> (LANES - n_lanes);
  if (packet.usable() && wanted == width) {
    PacketSearch<D, K> search(packet, width, n_lanes);
    search.gather_keyed(filter, job.keys.sizes != nullptr);
    left = search.write(row);
  }
  for (; left; left &= left - 1) search_alone(job, points[lowest_bit(left)], wanted, row(lowest_bit(left)));
}

template <int D, int K>
void search_rows(Items items, const Tree<Count<D>>& tree, Count<K> width, const PacketJob& job) {
  for (i64 next = items.first; next < items.last;) {
    i64 waiting[HOME_POINTS] = {next};
    int count = 1;
    for (const int home = job.keys.rows[next++] / HOME_POINTS; next < items.last; waiting[count++] = next++) {
      if (job.keys.rows[next] <= job.keys.rows[next - 1] || job.keys.rows[next] / HOME_POINTS != home) break;
    }
    while (count > 0) {
      i64 chosen[LANES + 1];
      int n_lanes = 0, n_left = 0;
      for (int i = 0, key = job.keys.row_key[job.keys.rows[waiting[0]]]; i < count; ++i) {
        const bool is_chosen = (job.keys.row_key[job.keys.rows[waiting[i]]] == key) & (n_lanes < LANES);
        chosen[n_lanes] = waiting[n_left] = waiting[i];
        n_lanes += is_chosen;
        n_left += !is_chosen;
      }
      search_chosen(chosen, n_lanes, tree, width, job);
      count = n_left;
    }
  }
}

}  // namespace

// Each form takes seconds to compile, so only the usual ones have their own: the widths of SDC and RobustSDC.
void PACKET_ENTRY(Items items, const PacketJob& job) {
  const auto tree = [&](auto dim) { return Tree<decltype(dim)>(job.coordinates, job.n, dim, job.boxes); };
  if (!job.keys.rows) {
    specialise<2, 3>(job.dim, [&](auto dim) {
      const auto search = [&](auto width) { search_leaves(items, tree(dim), width, job); };
      if constexpr (std::is_same_v<decltype(dim), Count<0>>) {
        specialise<6>(job.width, search);
      } else {
        specialise<6, 12>(job.width, search);
      }
    });
  } else if (job.dim == 3 && job.width == 1) {
    search_rows(items, tree(Count<3>{3}), Count<1>{1}, job);
  } else if (job.dim == 3 && job.width == 6) {
    search_rows(items, tree(Count<3>{3}), Count<6>{6}, job);
  } else {
    search_rows(items, tree(Count<0>{job.dim}), Count<0>{job.width}, job);
  }
}
