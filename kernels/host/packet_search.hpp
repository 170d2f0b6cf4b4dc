// Searches on the host, a packet against a leaf at a time. Float32 decides a row only where its margins leave no doubt;
// the defining float64 distance decides the rest.
#pragma once
#include <algorithm>

#include "host/packet.hpp"
#include "host/packet_job.hpp"
#include "index/search.cuh"

namespace {

using ExactList = NearestList<PACKET_MAX_WIDTH>;

template <int D, int K> class PacketSearch {
  static constexpr int SLOTS = (K ? K : PACKET_MAX_WIDTH) + 1;  // the spare one shows whether the last is safe
  static constexpr int CAPACITY = 1 << TAG_BITS;
  static constexpr u32 TAG_MASK = CAPACITY - 1;

 public:
  // For the first `n_lanes` of the packet.
  DEVICE PacketSearch(Packet<D>& packet, Count<K> width, int n_lanes)
      : packet_(packet), width_(width), n_lanes_(n_lanes) {
    start_ranking();
  }

  // For a packet that is a full leaf.
  DEVICE void gather_all() {
    const int own = packet_.points[0];
    packet_.for_each_point(own, [&](int i, Lanes squared) {
      store(squared_[i], far_in_lane(squared, i));
      point_[i] = own + i;
    });
    rank_up_to(LEAF_SIZE);
    packet_.for_each_leaf(false, AnyOther{}, limit_,
                          [&](int start) { gather(start, [](int, Lanes&) { return true; }); });
  }

  // Among the points with one key.
  DEVICE void gather_keyed(const SameKey& filter, bool skips_itself) {
    stop_lanes(ALL_LANES >> n_lanes_ << n_lanes_);
    rank_up_to(0);
    packet_.for_each_leaf(true, filter, limit_, [&](int start) {
      const auto has_key = [&](int i, Lanes&) { return filter.key[start + i] == filter.wanted; };
      const bool may_hold_lanes = start <= packet_.points[n_lanes_ - 1] && packet_.points[0] < start + LEAF_SIZE;
      if (!may_hold_lanes || !skips_itself) return gather(start, has_key);
      int lane_of[LEAF_SIZE + 1];
      std::fill_n(lane_of, LEAF_SIZE, -1);
      for (int lane = 0; lane < n_lanes_; ++lane) lane_of[lesser<u32>(packet_.points[lane] - start, LEAF_SIZE)] = lane;
      gather(start,
             [&](int i, Lanes& squared) { return squared = far_in_lane(squared, lane_of[i]), has_key(i, squared); });
    });
  }

  // Writes to `row(lane)`. Returns the lanes that float32 could not help, whose rows are yet to be written.
  template <class Row> DEVICE u32 write(Row row) const {
    const u32 used = ALL_LANES >> (LANES - n_lanes_);
    const u32 unresolved = used & (stopped_ | at_most(splat(TOO_FAR), best_[width_ - 1]));
    u32 doubtful = 0;
    for (int slot = 1; slot <= width_; ++slot) doubtful |= at_most(best_[slot], packet_.widen(best_[slot - 1]));
    if (used & ~(doubtful | unresolved)) write_rows(row);
    u32 lanes = used & doubtful & ~unresolved;
    if constexpr (D > 0 && K > 1) lanes = lanes ? rank_together(lanes, row) : 0;
    for (; lanes; lanes &= lanes - 1) rank_alone(lowest_bit(lanes), row(lowest_bit(lanes)));
    return unresolved;
  }

 private:
  // Seen from far away, many points look equally near. A search for one of them is then soon better off alone.
  DEVICE int room() const { return width_ == 1 ? 4 * LEAF_SIZE : CAPACITY; }

  // Makes a point far from itself. A lane of -1 changes nothing.
  DEVICE static Lanes far_in_lane(Lanes squared, int lane) {
    static constexpr float DIAGONAL[2 * LANES + 1] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NEVER};
    static_assert(DIAGONAL[LANES] == NEVER);
    return maximum(squared, load(DIAGONAL + LANES - lane));
  }

  // Keeps each point of a leaf that is admitted, and within the limit of some lane.
  template <class Admit> DEVICE void gather(int start, Admit admit) {
    if (count_ > room() - LEAF_SIZE) make_room();
    const Lanes limit = limit_;
    i64 end = count_;
    packet_.for_each_point(start, [&](int i, Lanes squared) {
      const bool is_admitted = admit(i, squared);
      store(squared_[end], squared);
      point_[end] = start + i;
      end += is_admitted & (at_most(squared, limit) != 0);
    });
    rank_up_to(int(end));
  }

  DEVICE void start_ranking() {
    for (int slot = 0; slot <= width_; ++slot) best_[slot] = splat(NEVER);
    count_ = 0;
  }

  // Merges candidates into each lane's sorted best, with no branch. A vector at a time, so that its slots fit the
  // registers.
  template <int MOST_SLOTS>
  DEVICE void merge_into(Lanes (&lanes)[MOST_SLOTS], int last_slot, int first, int end) const {
    for (int part = 0; part * VECTOR < n_lanes_; ++part) {
      Vector best[MOST_SLOTS];
      for (int slot = 0; slot <= last_slot; ++slot) best[slot] = lanes[slot].part[part];
      for (int candidate = first; candidate < end; ++candidate) {
        const Vector key = with_tag(load_vector(squared_[candidate] + part * VECTOR), ~TAG_MASK, u32(candidate));
        for (int slot = last_slot; slot > 0; --slot) best[slot] = minimum(best[slot], maximum(best[slot - 1], key));
        best[0] = minimum(best[0], key);
      }
      for (int slot = 0; slot <= last_slot; ++slot) lanes[slot].part[part] = best[slot];
    }
  }

  // Takes in the new candidates, and lowers the limits.
  DEVICE void rank_up_to(int end) {
    merge_into(best_, width_, count_, end);
    count_ = end;
    // Neighbours far nearer than the home is wide would all look alike.
    const u32 blurred = at_most(best_[width_ - 1], splat(16 * packet_.absolute_margin()));
    if (blurred & ~stopped_) stop_lanes(blurred);
    limit_ = minimum(packet_.widen(best_[width_ - 1]), cap_);
  }

  DEVICE void stop_lanes(u32 lanes) {
    stopped_ |= lanes;
    float caps[LANES];
    for (int lane = 0; lane < LANES; ++lane) caps[lane] = stopped_ >> lane & 1 ? -1.0f : 2 * NEVER;
    cap_ = load(caps);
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
    if (kept > room() * 3 / 4) {
      stop_lanes(ALL_LANES);
      kept = 0;
    }
    start_ranking();
    rank_up_to(kept);
  }

  template <class Row> DEVICE void write_rows(Row row) const {
    for (int slot = 0; slot < width_; ++slot) {
      float keys[LANES];
      store(keys, with_tag(best_[slot], TAG_MASK, 0));
      // An empty slot has any tag, and its row is written again.
      for (int lane = 0; lane < n_lanes_; ++lane)
        row(lane)[slot] = point_[lesser<int>(key_bits(keys[lane]), count_ - 1)];
    }
  }

  void rank_alone(int lane, int* row) const {
    float limits[LANES];
    store(limits, limit_);
    int near[CAPACITY], n_near = 0;
    for (int candidate = 0; candidate < count_; ++candidate) {
      near[n_near] = point_[candidate];
      n_near += squared_[candidate][lane] <= limits[lane];
    }
    const auto points = packet_.tree.points;
    const double* query = points[packet_.points[lane]];
    ExactList list;
    list.reset(width_);
    for (int i = 0; i < n_near; ++i) list.offer(points, near[i], points.squared_distance(query, near[i]));
    list.write(row, width_, -1);
  }

  // Ranks by the defining distance all `lanes` that have few candidates within their limits, and returns the others.
  // Its loops over lanes are for the compiler to vectorise, which keeps lattices fast, where all rows tie.
  template <class Row> NEVER_INLINE u32 rank_together(u32 lanes, Row row) const {
    constexpr int MOST = 2 * K;
    alignas(64) float keys[MOST + 1][LANES];
    for (int slot = 0; slot <= K; ++slot) store(keys[slot], best_[slot]);
    if (lanes & at_most(best_[K], limit_)) {
      Lanes best[MOST + 1];
      std::fill_n(best, MOST + 1, splat(NEVER));
      merge_into(best, MOST, 0, count_);
      for (int slot = K + 1; slot <= MOST; ++slot) store(keys[slot], best[slot]);
    }
    u32 within[MOST + 1];
    int count = 0;
    while ((within[count] = lanes & at_most(load(keys[count]), limit_)) && count < MOST) ++count;

    const auto points = packet_.tree.points;
    alignas(64) double at[MOST + 1][D + 1][LANES];  // coordinates and squared distance; the last slot is the query
    int near[MOST][LANES] = {};
    for (int lane = 0; lane < LANES; ++lane) {
      for (int axis = 0; axis < D; ++axis) at[MOST][axis][lane] = points[packet_.points[lane]][axis];
    }
    for (int slot = 0; slot < count; ++slot) {
      for (int axis = 0; axis < D; ++axis) std::fill_n(at[slot][axis], LANES, infinity());
      for (u32 left = within[slot]; left; left &= left - 1) {
        const int lane = lowest_bit(left), point = near[slot][lane] = point_[key_bits(keys[slot][lane]) & TAG_MASK];
        for (int axis = 0; axis < D; ++axis) at[slot][axis][lane] = points[point][axis];
      }
      VECTORISE
      for (int lane = 0; lane < LANES; ++lane) {
        const auto offset = [&](int axis) { return at[MOST][axis][lane] - at[slot][axis][lane]; };
        double total = offset(0) * offset(0);
        for (int axis = 1; axis < D; ++axis) total += offset(axis) * offset(axis);
        at[slot][D][lane] = total;
      }
    }

    alignas(64) double place[MOST][LANES];  // how many beat it
    for (int slot = 0; slot < count; ++slot) {
      int first = slot;  // those before are surely nearer
      while (first > 0 && (within[slot] & at_most(load(keys[slot]), packet_.widen(load(keys[first - 1]))))) --first;
      alignas(64) double losses[LANES];
      std::fill_n(losses, LANES, first);
      for (int other = first; other < slot; ++other) {
        VECTORISE
        for (int lane = 0; lane < LANES; ++lane) {
          const auto decide = [&](int key, double in_a_tie) {
            const double own = at[slot][key][lane], others = at[other][key][lane];
            return own == others ? in_a_tie : own < others ? 1.0 : 0.0;
          };
          double wins = 0;
          for (int axis = D - 1; axis >= 0; --axis) wins = decide(axis, wins);
          wins = decide(D, wins);
          place[other][lane] += wins, losses[lane] += 1 - wins;
        }
      }
      std::copy_n(losses, LANES, place[slot]);
    }
    for (u32 left = lanes & ~within[count]; left; left &= left - 1) {
      int sorted[MOST];
      for (int slot = 0; slot < count; ++slot)
        sorted[int(place[slot][lowest_bit(left)])] = near[slot][lowest_bit(left)];
      std::copy_n(sorted, K, row(lowest_bit(left)));
    }
    return within[count];
  }

  DEVICE static u32 key_bits(float key) {
    u32 bits;
    std::memcpy(&bits, &key, sizeof bits);
    return bits;
  }

  Packet<D>& packet_;
  const Count<K> width_;
  const int n_lanes_;
  Lanes best_[SLOTS], limit_, cap_ = splat(2 * NEVER);
  u32 stopped_ = 0;
  int count_;
  alignas(64) float squared_[CAPACITY][LANES];
  int point_[CAPACITY];
};

}  // namespace
