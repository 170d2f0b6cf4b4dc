// The expansion of one group, as the definition has it, and then from each step of a ladder to the next.
#pragma once
#include "host/finish/edges.hpp"
#include "host/sort.hpp"

namespace {

class GroupClusters {
 public:
  static constexpr Local NONE = MOST_POINTS;

  explicit GroupClusters(int capacity)
      : label(capacity),
        size(capacity),
        state_(capacity),
        queue_(capacity + 1),
        taken_(capacity + 1),
        waiting_(i64(capacity) * ROW + 1),
        keys_(2 * (i64(capacity) * ROW + 1)) {}

  Buffer<Local> label;  // per point: its cluster, numbered from the densest seed on, or NONE if it is isolated
  Buffer<int> size;     // per cluster
  int n_clusters = 0, n_large = 0;

  void expand(const Group group, int degree, const double* density, const GroupEdges& edges, int least) {
    State* const state = state_.get();
    Local *const queue = queue_.get(), *const labels = label.get();
    const Row* const open = edges.open.get();
    const int n_points = group.size;
    for (int a = 0; a < n_points; ++a) state[a] = density[a] >= 0 ? FREE : TAKEN;
    std::fill_n(labels, n_points, NONE);
    int found = 0, large = 0;
    for (int rank = 0; rank < n_points; ++rank) {
      const Local seed = group.order[rank];
      if (state[seed] == TAKEN) continue;
      state[seed] = TAKEN;
      queue[0] = seed;
      i64 tail = 1;
      for (i64 head = 0; head < tail; ++head) {
        const Local a = queue[head];
        labels[a] = Local(found);
        specialise<6>(degree, [&](auto columns) { tail = flood_row(open[a], columns, state, TAKEN, queue, tail); });
      }
      size[found++] = int(tail);
      large += tail >= least;
    }
    n_clusters = found, n_large = large, least_ = least, step_ = 0;
  }

  // Opens the edges of the next step. Seeds cross them densest first, so a point changes its cluster at most once.
  void climb(const Group group, int degree, GroupEdges& edges) {
    if (++step_ == 1) sort_by_step(edges);
    i64 count = 0;
    for (int i = ends_[step_ - 1]; i < ends_[step_]; ++i) {
      const Local a = waiting_[i].from, b = group.rows[a].at[waiting_[i].column];
      edges.open[a].at[waiting_[i].column] = b;
      keys_[count] = u64(label[a]) << 32 | b;
      count += label[a] < label[b];
    }
    const u64* sorted = sort_keys(keys_.get(), keys_.get() + count, count, highest_bit(u32(n_clusters)) + 1);
    n_taken_ = 0;
    for (i64 i = 0; i < count; ++i) {
      const Local cluster = Local(sorted[i] >> 32), b = Local(sorted[i]);
      if (cluster < label[b]) specialise<6>(degree, [&](auto columns) { flood(cluster, b, columns, edges); });
    }
    n_large_before_ = n_large;
    int large = 0;
    for (int cluster = 0, end = n_clusters, least = least_; cluster < end; ++cluster) large += size[cluster] >= least;
    n_large = large;
  }

  // Undoes the last `climb`, but for its edges.
  void step_back() {
    for (int i = 0; i < n_taken_; ++i) {
      --size[std::exchange(label[taken_[i].point], taken_[i].from)];
      ++size[taken_[i].from];
    }
    n_large = n_large_before_;
  }

  bool is_large(int cluster) const { return size[cluster] >= least_; }

 private:
  enum State : signed char { FREE = -1, TAKEN };

  struct Taken {
    Local point, from;
  };

  void sort_by_step(const GroupEdges& edges) {
    std::fill_n(ends_, MOST_STEPS, 0);
    for (int i = 0; i < edges.n_late; ++i) ++ends_[edges.late[i].step];
    for (int step = 0, total = 0; step < MOST_STEPS; ++step) total += std::exchange(ends_[step], total);
    for (int i = 0; i < edges.n_late; ++i) waiting_[ends_[edges.late[i].step]++] = edges.late[i];
  }

  template <class Degree> DEVICE void flood(Local cluster, Local start, Degree degree, const GroupEdges& edges) {
    Local* const labels = label.get();
    Taken* const taken = taken_.get();
    const Row* const open = edges.open.get();
    i64 tail = n_taken_;
    taken[tail++] = {start, std::exchange(labels[start], cluster)};
    for (i64 head = n_taken_; head < tail; ++head) {
      const Row& row = open[taken[head].point];
      --size[taken[head].from];
      for (int j = 0; j < degree; ++j) {
        const Local b = row.at[j], held = labels[b];
        taken[tail] = {b, held};
        labels[b] = lesser(held, cluster);
        tail += cluster < held;
      }
    }
    size[cluster] += int(tail) - std::exchange(n_taken_, int(tail));
  }

  Buffer<State> state_;
  Buffer<Local> queue_;
  Buffer<Taken> taken_;
  Buffer<LateEdge> waiting_;
  Buffer<u64> keys_;
  int ends_[MOST_STEPS] = {};  // of each step's edges in `waiting_`
  int least_ = 0, step_ = 0, n_taken_ = 0, n_large_before_ = 0;
};

}  // namespace
