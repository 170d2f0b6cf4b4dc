// Distances in float32, and a list that finds with them a few candidates among which the nearest points must be.
//
// The margin. A coordinate is rounded to float32 after an origin is subtracted and a power of two applied. With u =
// 2^-24, a query q and a point at distance r are then off by at most u |q| and u (|q| + r). Adding up to 16 squares,
// and giving the last 6 bits to a slot number, changes the distance by under 2^-17.7 of itself. So a rough distance is
// within 2^-17 r + 2.01 u |q| of r, and a point whose rough distance is over (1 + 2^-15) s + 8 u |q| is truly further
// than any whose rough distance is s or less, by far more than float64 can err. A floor of 2^-48 on the last term
// covers what either format flushes to zero. Rounding is monotonic, so no point comes out nearer than its box.
#pragma once
#include "common/warp.cuh"
#include "index/tree.cuh"

constexpr float ROUGH_FAR = 0x1p100f;  // a squared distance; nothing is known about what lies beyond

// Where a warp's queries are small numbers.
template <int D> class RoughFrame {
 public:
  // Each lane gives a query, and one of them the origin.
  DEVICE RoughFrame(const double* query, int origin_lane) {
    int exponent = 0;
    double own[D];
    UNROLL
    for (int axis = 0; axis < D; ++axis) {
      own[axis] = query[axis];
      exponent = greater(exponent, __double2hiint(own[axis]) >> 20 & 0x7ff);
    }
    // The largest coordinate goes just below 2^28, unless squares would then underflow in float64 before they do here.
    scale_ = __hiloint2double(lesser(2 * 1023 + 27 - warp_max(exponent), 1023 + 430) << 20, 0);
    float squared = 0;
    UNROLL
    for (int axis = 0; axis < D; ++axis) {
      const double shift = from_lane(own[axis], origin_lane) * -scale_;
      query_[axis] = float(fma(own[axis], scale_, shift));
      squared = fmaf(query_[axis], query_[axis], squared);
      UNROLL
      for (int turn = 0; turn < TURNS; ++turn) {
        if (axis == 0 || (turn * WARP + lane_index()) % D == axis) shift_[turn] = shift;
      }
    }
    slack_ = fmaf(root(squared), 0x1p-21f, 0x1p-48f);
  }

  // The warp rounds the coordinates of up to a leaf's worth of points, and calls `store(point, axis, value)`.
  template <int Most, class Store> DEVICE void round(const double* coordinates, int n_points, Store store) const {
    __syncwarp();
    UNROLL
    for (int turn = 0; turn * WARP < Most * D; ++turn) {
      const u32 at = turn * WARP + lane_index();
      if (at < n_points * D) store(at / D, at % D, float(fma(coordinates[at], scale_, shift_[turn])));
    }
    __syncwarp();
  }

  DEVICE float query(int axis) const { return query_[axis]; }
  DEVICE float squared_length(double exact) const { return fminf(float(exact * scale_ * scale_), ROUGH_FAR); }

  // The squared distance beyond which a point is surely further than one at `squared`.
  DEVICE float beyond(float squared) const {
    const float distance = fmaf(root(squared), 1 + 0x1p-15f, slack_);
    return distance * distance;
  }

 private:
  static constexpr int TURNS = (LEAF_SIZE * D + WARP - 1) / WARP;

  DEVICE static float root(float value) {  // good to 2^-22
    asm("sqrt.approx.ftz.f32 %0, %0;" : "+f"(value));
    return value;
  }

  double scale_, shift_[TURNS];  // for the axis that this lane rounds in each turn
  float query_[D], slack_;
};

// One lane's nearest points by rough distance, and the rivals that are too close behind them to be ruled out.
//
// An entry is a squared distance whose last bits name the slot that holds its point, so that sorting moves one register
// for each. The entries fill the last places, behind negative ones.
template <int Capacity> class RoughList {
  static constexpr int SLOT_MASK = 63, MOST_RIVALS = 16;
  static_assert(Capacity <= SLOT_MASK);

 public:
  using Slots = int[Capacity + 1 + MOST_RIVALS][WARP];  // shared memory for a warp

  DEVICE RoughList(Slots& slots, int wanted) : slots_(&slots[0][lane_index()]), wanted_(wanted) { reset(ROUGH_FAR); }

  DEVICE void reset(float reach) {
    UNROLL
    for (int place = 0; place < Capacity; ++place) {
      entry_[place] = place < Capacity - wanted_ ? -1 : __float_as_int(ROUGH_FAR) + place - (Capacity - wanted_);
    }
    free_ = wanted_, n_rivals_ = 0;
    reach_ = reach, nearest_rival_ = 2 * ROUGH_FAR;
  }

  // Whatever matters is nearer than this squared distance. It is negative once there have been too many rivals.
  DEVICE float reach() const { return reach_; }
  DEVICE bool is_full() const { return last() < ROUGH_FAR / 4; }
  DEVICE bool is_complete() const { return is_full() && reach_ >= 0; }

  template <int D> DEVICE void offer(const RoughFrame<D>& frame, int point, float squared) {
    slot(free_) = point;
    int leaving = (__float_as_int(squared) & ~SLOT_MASK) | free_;
    UNROLL
    for (int place = 0; place < Capacity; ++place) {
      const int kept = min(entry_[place], leaving);
      leaving = max(entry_[place], leaving);
      entry_[place] = kept;
    }
    free_ = leaving & SLOT_MASK;
    reach_ = fminf(reach_, frame.beyond(last()));
    if (__int_as_float(leaving) <= fminf(reach_, ROUGH_FAR / 2)) add_rival(slot(free_), __int_as_float(leaving));
  }

  // Whether the entries are the nearest points, in their true order.
  template <int D> DEVICE bool is_decided(const RoughFrame<D>& frame) const {
    bool decided = nearest_rival_ > reach_;
    UNROLL
    for (int place = 1; place < Capacity; ++place) {
      decided &= entry_[place - 1]<0 | __int_as_float(entry_[place])> frame.beyond(__int_as_float(entry_[place - 1]));
    }
    return decided;
  }

  DEVICE void write(int* out, int width, int padding) const {
    UNROLL
    for (int place = 0; place < Capacity; ++place) {
      if (entry_[place] >= 0) out[place - (Capacity - wanted_)] = slot(entry_[place] & SLOT_MASK);
    }
    for (int column = wanted_; column < width; ++column) out[column] = padding;
  }

  // The entries and the rivals, in no order.
  DEVICE int count_candidates() const { return wanted_ + (nearest_rival_ > reach_ ? 0 : n_rivals_); }
  DEVICE int candidate(int i) const { return slot(i < free_ ? i : i + 1); }

 private:
  DEVICE float last() const { return __int_as_float(entry_[Capacity - 1]); }
  DEVICE int& slot(int i) const { return slots_[i * WARP]; }

  DEVICE void add_rival(int point, float squared) {
    if (nearest_rival_ > reach_) n_rivals_ = 0;
    nearest_rival_ = fminf(nearest_rival_, squared);
    if (n_rivals_ == MOST_RIVALS) {
      reach_ = -1;
    } else {
      slot(wanted_ + 1 + n_rivals_++) = point;
    }
  }

  int* slots_;
  int entry_[Capacity], wanted_, free_, n_rivals_;
  float reach_, nearest_rival_;
};
