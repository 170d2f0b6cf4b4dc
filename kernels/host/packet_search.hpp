// All neighbours on the host, leaf against leaf. Float32 decides a row only where its margins leave no doubt;
// the defining float64 distance decides the rest.
#pragma once
#include "../search.cuh"
#include "packet.hpp"

namespace {

constexpr int PACKET_MAX_WIDTH = 128;
using ExactList = NearestList<PACKET_MAX_WIDTH>;

template <int D, int K> class PacketSearch {
  static constexpr int SLOTS = (K ? K : PACKET_MAX_WIDTH) + 1;  // the spare one shows whether the last is safe
  static constexpr u32 TAG_MASK = (1u << Packet<D>::TAG_BITS) - 1;
  static constexpr u32 MAX_LEAVES = (TAG_MASK + 1) / LEAF_SIZE;

 public:
  DEVICE PacketSearch(const Packet<D>& packet, Count<K> width, int* table)
      : packet_(packet), points_(packet.tree.points), width_(width), table_(table) {}

  // Returns the lanes whose scale is too far from the leaf's for float32 to help.
  DEVICE u32 run() {
    Lanes best[SLOTS];
    const u32 unresolved = rank(best);
    const u32 resolved = ALL_LANES & ~unresolved;
    const Lanes limit = packet_.widen(best[width_ - 1]);
    const u32 open = n_leaves_ > MAX_LEAVES ? resolved : resolved & at_most(best[width_], limit);
    if (open != resolved) {
      write_rows(best);
      u32 close = 0;
      for (int slot = 1; slot < width_; ++slot) close |= at_most(best[slot], packet_.widen(best[slot - 1]));
      for (u32 lanes = close & resolved & ~open; lanes; lanes &= lanes - 1) sort_exactly(lowest_bit(lanes));
    }
    if (open) search_exactly(open, limit);
    return unresolved;
  }

 private:
  DEVICE int* row(int lane) const { return table_ + i64(packet_.first + lane) * width_; }

  DEVICE static Lanes only(u32 lanes, Lanes values, float elsewhere) {
    float each[LANES];
    store(each, values);
    for (int lane = 0; lane < LANES; ++lane) each[lane] = lanes >> lane & 1 ? each[lane] : elsewhere;
    return load(each);
  }

  // Keeps each lane's smallest tagged distances sorted, with no branch. Returns the lanes given up.
  DEVICE u32 rank(Lanes* best) {
    for (int slot = 0; slot <= width_; ++slot) best[slot] = splat(NEVER);
    Lanes limit;
    u32 too_near = 0;
    const auto scan = [&](int start, auto adjust) {
      const u32 first_tag = n_leaves_++ % MAX_LEAVES * LEAF_SIZE;
      leaf_starts_[first_tag / LEAF_SIZE] = start;
      packet_.for_each_point(start, [&](int i, Lanes squared) {
        const Lanes key = with_tag(adjust(i, squared), ~TAG_MASK, first_tag + u32(i));
        if (K == 0 && !at_most(key, best[width_])) return;
        for (int slot = width_; slot > 0; --slot) best[slot] = minimum(best[slot], maximum(best[slot - 1], key));
        best[0] = minimum(best[0], key);
      });
      limit = packet_.widen(best[width_ - 1]);
      too_near = at_most(best[width_ - 1], splat(16 * packet_.absolute_margin()));
      if (too_near) limit = only(~too_near, limit, -1);
    };

    float diagonal[2 * LEAF_SIZE] = {};
    diagonal[LEAF_SIZE] = NEVER;
    const int offset = packet_.first % LEAF_SIZE;
    scan(packet_.first - offset,
         [&](int i, Lanes squared) { return maximum(squared, load(diagonal + LEAF_SIZE + offset - i)); });
    packet_.for_each_leaf(limit, [&](int start) { scan(start, [](int, Lanes squared) { return squared; }); });
    return too_near | at_most(splat(TOO_FAR), best[width_ - 1]);
  }

  DEVICE void write_rows(const Lanes* best) const {
    for (int slot = 0; slot < width_; ++slot) {
      float keys[LANES];
      store(keys, best[slot]);
      for (int lane = 0; lane < LANES; ++lane) {
        u32 tag;
        std::memcpy(&tag, keys + lane, sizeof tag);
        tag &= TAG_MASK;
        // The tag of an empty slot is arbitrary, and its row is written again.
        row(lane)[slot] = leaf_starts_[lesser(tag / LEAF_SIZE, n_leaves_ - 1)] + int(tag % LEAF_SIZE);
      }
    }
  }

  DEVICE void offer(ExactList& list, int lane, int point) const {
    list.offer(points_, point, points_.squared_distance(points_[packet_.first + lane], point));
  }

  // For a row with the right points in a doubtful order.
  void sort_exactly(int lane) const {
    ExactList list;
    list.reset(width_);
    for (int slot = 0; slot < width_; ++slot) offer(list, lane, row(lane)[slot]);
    list.write(row(lane), width_, -1);
  }

  // For rows whose last place is contested: every point within the limit is ranked exactly.
  void search_exactly(u32 lanes, Lanes all_limits) const {
    const Lanes limit = only(lanes, all_limits, -1);
    ExactList lists[LANES];
    for (u32 rest = lanes; rest; rest &= rest - 1) lists[lowest_bit(rest)].reset(width_);
    const auto scan = [&](int start) {
      packet_.for_each_point(start, [&](int i, Lanes squared) {
        for (u32 near = at_most(squared, limit); near; near &= near - 1) {
          const int lane = lowest_bit(near);
          if (start + i != packet_.first + lane) offer(lists[lane], lane, start + i);
        }
      });
    };
    scan(packet_.first - packet_.first % LEAF_SIZE);
    packet_.for_each_leaf(limit, scan);
    for (u32 rest = lanes; rest; rest &= rest - 1) lists[lowest_bit(rest)].write(row(lowest_bit(rest)), width_, -1);
  }

  const Packet<D>& packet_;
  const Points<Count<D>> points_;
  const Count<K> width_;
  int* const table_;
  u32 n_leaves_ = 0;
  int leaf_starts_[MAX_LEAVES];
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
      const Packet<D> packet(tree, int(first));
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
