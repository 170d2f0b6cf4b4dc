// All neighbours on the host, leaf against leaf. Float32 decides a row only where its margins leave no doubt;
// the defining float64 distance decides the rest.
#pragma once
#include "index/search.cuh"
#include "host/packet.hpp"

namespace {

constexpr int PACKET_MAX_WIDTH = 128;
using ExactList = NearestList<PACKET_MAX_WIDTH>;

template <int D, int K> class PacketSearch {
  static constexpr int SLOTS = (K ? K : PACKET_MAX_WIDTH) + 1;  // the spare one shows whether the last is safe
  static constexpr int CAPACITY = 1 << TAG_BITS;
  static constexpr u32 TAG_MASK = CAPACITY - 1;

 public:
  DEVICE PacketSearch(Packet<D>& packet, Count<K> width, int* table) : packet_(packet), width_(width), table_(table) {}

  // Returns the lanes that float32 could not help, whose rows are yet to be written.
  DEVICE u32 run() {
    gather_candidates();
    const u32 unresolved = given_up_ | at_most(splat(TOO_FAR), best_[width_ - 1]);
    u32 doubtful = 0;
    for (int slot = 1; slot <= width_; ++slot) doubtful |= at_most(best_[slot], packet_.widen(best_[slot - 1]));
    if ((doubtful | unresolved) != ALL_LANES) write_rows();
    for (u32 lanes = doubtful & ~unresolved; lanes; lanes &= lanes - 1) rank_exactly(lowest_bit(lanes));
    return unresolved;
  }

 private:
  DEVICE int* row(int lane) const { return table_ + i64(packet_.first + lane) * width_; }

  // Keeps every point that is within the limit of some lane when it is met.
  DEVICE void gather_candidates() {
    float diagonal[2 * LEAF_SIZE] = {};  // makes a point far from itself
    diagonal[LEAF_SIZE] = NEVER;
    const int offset = packet_.first % LEAF_SIZE, own = packet_.first - offset;
    packet_.for_each_point(own, [&](int i, Lanes squared) {
      store(squared_[i], maximum(squared, load(diagonal + LEAF_SIZE + offset - i)));
      point_[i] = own + i;
    });
    start_ranking();
    rank_up_to(LEAF_SIZE);

    packet_.for_each_leaf(limit_, [&](int start) {
      if (count_ > CAPACITY - LEAF_SIZE) make_room();
      const Lanes limit = limit_;
      i64 end = count_;
      packet_.for_each_point(start, [&](int i, Lanes squared) {
        store(squared_[end], squared);
        point_[end] = start + i;
        end += at_most(squared, limit) != 0;
      });
      rank_up_to(int(end));
    });
  }

  DEVICE void start_ranking() {
    for (int slot = 0; slot <= width_; ++slot) best_[slot] = splat(NEVER);
    count_ = 0;
  }

  // Merges the new candidates into each lane's sorted best, with no branch, and lowers the limits.
  DEVICE void rank_up_to(int end) {
    Lanes best[SLOTS];
    for (int slot = 0; slot <= width_; ++slot) best[slot] = best_[slot];
    for (int candidate = count_; candidate < end; ++candidate) {
      const Lanes key = with_tag(load(squared_[candidate]), ~TAG_MASK, u32(candidate));
      for (int slot = width_; slot > 0; --slot) best[slot] = minimum(best[slot], maximum(best[slot - 1], key));
      best[0] = minimum(best[0], key);
    }
    for (int slot = 0; slot <= width_; ++slot) best_[slot] = best[slot];
    count_ = end;
    limit_ = packet_.widen(best[width_ - 1]);
    // Neighbours far nearer than the leaf is wide would all look alike.
    given_up_ |= at_most(best[width_ - 1], splat(16 * packet_.absolute_margin()));
    if (given_up_) stop_lanes();
  }

  void stop_lanes() {
    float limits[LANES];
    store(limits, limit_);
    for (u32 lanes = given_up_; lanes; lanes &= lanes - 1) limits[lowest_bit(lanes)] = -1;
    limit_ = load(limits);
  }

  // Drops the candidates that the limits have left behind.
  void make_room() {
    int kept = 0;
    for (int candidate = 0; candidate < count_; ++candidate) {
      const Lanes squared = load(squared_[candidate]);
      store(squared_[kept], squared);
      point_[kept] = point_[candidate];
      kept += at_most(squared, limit_) != 0;
    }
    if (kept > CAPACITY * 3 / 4) {
      given_up_ = ALL_LANES;
      kept = 0;
    }
    start_ranking();
    rank_up_to(kept);
  }

  DEVICE void write_rows() const {
    for (int slot = 0; slot < width_; ++slot) {
      float keys[LANES];
      store(keys, with_tag(best_[slot], TAG_MASK, 0));
      for (int lane = 0; lane < LANES; ++lane) {
        int tag;
        std::memcpy(&tag, keys + lane, sizeof tag);
        row(lane)[slot] = point_[lesser(tag, count_ - 1)];  // an empty slot has any tag, and its row is written again
      }
    }
  }

  void rank_exactly(int lane) const {
    float limits[LANES];
    store(limits, limit_);
    int near[CAPACITY], n_near = 0;
    for (int candidate = 0; candidate < count_; ++candidate) {
      near[n_near] = point_[candidate];
      n_near += squared_[candidate][lane] <= limits[lane];
    }
    if (D > 0 && n_near <= FEW) return rank_few(lane, near, n_near);
    const auto points = packet_.tree.points;
    const double* query = points[packet_.first + lane];
    ExactList list;
    list.reset(width_);
    for (int i = 0; i < n_near; ++i) list.offer(points, near[i], points.squared_distance(query, near[i]));
    list.write(row(lane), width_, -1);
  }

  // Counts for each point those that beat it. With no branch, this is what keeps lattices fast, where all rows tie.
  DEVICE void rank_few(int lane, const int* near, int count) const {
    const auto points = packet_.tree.points;
    double keys[D + 1][FEW];  // the squared distance, then the coordinates
    for (int i = 0; i < FEW; ++i) {
      const int point = near[lesser(i, count - 1)];
      keys[0][i] = i < count ? points.squared_distance(points[packet_.first + lane], point) : infinity();
      for (int axis = 0; axis < D; ++axis) keys[axis + 1][i] = points[point][axis];
    }
    int sorted[FEW];
    for (int i = 0; i < count; ++i) {
      u32 before = 0;
      for (int key = D; key >= 0; --key) {
        before = compare_few<false>(keys[key], keys[key][i]) | (compare_few<true>(keys[key], keys[key][i]) & before);
      }
      sorted[count_bits(before)] = near[i];
    }
    std::memcpy(row(lane), sorted, sizeof(int) * std::size_t(int(width_)));
  }

  Packet<D>& packet_;
  const Count<K> width_;
  int* const table_;
  Lanes best_[SLOTS], limit_;
  u32 given_up_ = 0;
  int count_;
  alignas(64) float squared_[CAPACITY][LANES];
  int point_[CAPACITY];
};

template <int D> void search_alone(const Tree<Count<D>>& tree, int point, int width, int* table) {
  ExactList list;
  list.reset(width);
  search_around(tree, point, AnyOther{point}, list);
  list.write(table + i64(point) * width, width, point);
}

template <int D, int K> void search_leaves(Items leaves, const Tree<Count<D>>& tree, Count<K> width, int* table) {
  for (i64 leaf : leaves) {
    const i64 end = lesser<i64>((leaf + 1) * LEAF_SIZE, tree.n_points);
    for (i64 first = leaf * LEAF_SIZE; first < end; first += LANES) {
      Packet<D> packet(tree, int(first));
      u32 left = packet.usable() ? PacketSearch<D, K>(packet, width, table).run() : ALL_LANES;
      for (; left && first + lowest_bit(left) < end; left &= left - 1) {
        search_alone(tree, int(first) + lowest_bit(left), width, table);
      }
    }
  }
}

void search_packets(Items leaves, const double* coordinates, int n, int dim, const double* boxes, int width,
                    int* table) {
  specialise<2, 3>(dim, [&](auto columns) {
    const Tree<decltype(columns)> tree(coordinates, n, columns, boxes);
    specialise<6>(width, [&](auto slots) { search_leaves(leaves, tree, slots, table); });
  });
}

}  // namespace
