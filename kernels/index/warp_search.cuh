// A warp walks the tree together for up to 32 nearby queries, in float32. What that leaves open, float64 decides.
#pragma once
#include "index/group_search.cuh"
#include "index/rough.cuh"

struct Row {
  int* out;
  int width, padding;
};

// What one lane asks for. A lane with nothing to ask repeats another's `coordinates`, and its row has no `out`.
template <class Filter> struct Query {
  const double* coordinates;
  int point;  // of the tree, if the query is one, else -1
  Filter filter;
  int wanted;
  Row row;
  double horizon = infinity();
};

// Which points of a leaf a lane's filter admits, as bits.
DEVICE u32 other_points(int self, int start, int length) {
  return ((1u << length) - 1) & ~(u32(self - start) < LEAF_SIZE ? 1u << (self - start) : 0);
}
DEVICE u32 admitted_points(AnyOther filter, int start, int length) { return other_points(filter.self, start, length); }
DEVICE u32 admitted_points(SameKey filter, int start, int length) {
  // A leaf seldom has more than two keys, so each key gets a turn.
  const int key = lane_index() < length ? filter.key[start + lane_index()] : -1;
  u32 admitted = 0;
  for (u32 left = warp_ballot(key >= 0); left;) {
    const int tried = from_lane(key, lowest_bit(left));
    const u32 same = warp_ballot(key == tried);
    admitted = tried == filter.wanted ? same : admitted;
    left &= ~same;
  }
  return admitted & other_points(filter.self, start, length);
}

template <int D, int Capacity, class Filter> class WarpSearch {
  // A node to come back to, and the lanes that wanted it.
  struct alignas(8) Visit {
    int node;
    u32 lanes;
  };

 public:
  struct Memory {
    alignas(16) float rounded[LEAF_SIZE * D];  // a leaf by axis, or the corners of two boxes by point
    Visit pending[2 * 28];                     // two for each level
    typename RoughList<Capacity>::Slots slots;
  };

  DEVICE WarpSearch(const Tree<Count<D>>& tree, const Query<Filter>& query, Memory& memory)
      : tree_(tree),
        query_(query),
        memory_(memory),
        asking_(warp_ballot(query.row.out)),
        frame_(query.coordinates, lowest_bit(asking_) + __popc(asking_) / 2),
        list_(memory.slots, query.wanted) {}

  DEVICE void run(int start) {
    float horizon = frame_.squared_length(query_.horizon);
    u32 lanes = asking_;
    for (int round = 1; lanes; ++round) {
      if (includes_this_lane(lanes)) list_.reset(horizon);
      walk(start, lanes);
      lanes &= warp_ballot(list_.reach() == horizon && horizon < ROUGH_FAR);
      horizon = round < FINITE_HORIZONS ? fminf(horizon * HORIZON_GROWTH, ROUGH_FAR) : ROUGH_FAR;
    }
    if (query_.row.out) answer(query_.row);
    __syncwarp();
  }

 private:
  DEVICE static bool includes_this_lane(u32 lanes) { return lanes >> lane_index() & 1; }

  // From a node outwards: first what is under it, and then under the sibling of each of its ancestors.
  DEVICE void walk(int start, u32 lanes) {
    n_pending_ = highest_bit(u32(start));
    if (lane_index() < n_pending_) {
      memory_.pending[lane_index()] = {(start >> (n_pending_ - 1 - lane_index())) ^ 1, lanes};
    }
    __syncwarp();
    for (Visit visit{start, lanes};;) {
      if (tree_.is_leaf(visit.node)) {
        scan(visit);
        visit.lanes = 0;
      } else {
        visit = descend(visit);
      }
      if (visit.lanes) continue;
      if (n_pending_ == 0) break;
      visit = memory_.pending[--n_pending_];
    }
    __syncwarp();
  }

  // Returns the child that most lanes are nearer to, and notes the other.
  DEVICE Visit descend(Visit visit) {
    const int left = 2 * visit.node;
    frame_.template round<4>(tree_.low(left), 4,
                             [&](int corner, int axis, float value) { memory_.rounded[corner * D + axis] = value; });
    alignas(16) float corners[4 * D];
    UNROLL
    for (int i = 0; i < D; ++i) reinterpret_cast<float4*>(corners)[i] = reinterpret_cast<float4*>(memory_.rounded)[i];
    float squared[2];
    u32 wanting[2];
    UNROLL
    for (int side = 0; side < 2; ++side) {
      squared[side] = query_.filter.admits_node(left + side) ? 0 : 2 * ROUGH_FAR;
      UNROLL
      for (int axis = 0; axis < D; ++axis) {
        const float low = corners[2 * side * D + axis], high = corners[(2 * side + 1) * D + axis];
        const float offset = fminf(fmaxf(frame_.query(axis), low), high) - frame_.query(axis);
        squared[side] = fmaf(offset, offset, squared[side]);
      }
      wanting[side] = warp_ballot(squared[side] < list_.reach()) & visit.lanes;
    }
    if (!wanting[0] || !wanting[1]) return {left + (wanting[1] != 0), wanting[0] | wanting[1]};

    const u32 voters = wanting[0] | wanting[1], for_right = warp_ballot(squared[1] < squared[0]) & voters;
    const bool right_first = 2 * __popc(for_right) > __popc(voters);
    Visit first{left + right_first, right_first ? wanting[1] : wanting[0]};
    // An outvoted lane with no bound yet would want every node on the way to its own, so it comes back here later.
    const u32 deferred = warp_ballot(!list_.is_full()) & first.lanes & (right_first ? ~for_right : for_right);
    if (deferred) memory_.pending[n_pending_++] = {first.node, deferred};
    memory_.pending[n_pending_++] = {first.node ^ 1, right_first ? wanting[0] : wanting[1]};
    first.lanes &= ~deferred;
    return first;
  }

  DEVICE void scan(Visit visit) {
    const int start = tree_.leaf_start(visit.node), length = tree_.leaf_length(start);
    frame_.template round<LEAF_SIZE>(tree_.points[start], length, [&](int point, int axis, float value) {
      memory_.rounded[axis * LEAF_SIZE + point] = value;
    });
    const auto add_square = [&](float total, float coordinate, int axis) {
      const float offset = coordinate - frame_.query(axis);
      return fmaf(offset, offset, total);
    };
    u32 near = 0;
    UNROLL
    for (int quad = LEAF_SIZE / 4 - 1; quad >= 0; --quad) {
      float4 excess{-list_.reach(), -list_.reach(), -list_.reach(), -list_.reach()};
      UNROLL
      for (int axis = 0; axis < D; ++axis) {
        const float4 four = reinterpret_cast<float4*>(memory_.rounded + axis * LEAF_SIZE)[quad];
        excess = {add_square(excess.x, four.x, axis), add_square(excess.y, four.y, axis),
                  add_square(excess.z, four.z, axis), add_square(excess.w, four.w, axis)};
      }
      const auto push_sign = [&](float value) { near = __funnelshift_l(__float_as_uint(value), near, 1); };
      push_sign(excess.w), push_sign(excess.z), push_sign(excess.y), push_sign(excess.x);
    }
    near &= admitted_points(query_.filter, start, length);
    for (near = includes_this_lane(visit.lanes) ? near : 0; near;) {
      const int i = highest_bit(near);
      near ^= 1u << i;
      float squared = 0;
      UNROLL
      for (int axis = 0; axis < D; ++axis) squared = add_square(squared, memory_.rounded[axis * LEAF_SIZE + i], axis);
      list_.offer(frame_, start + i, squared);
    }
  }

  DEVICE void answer(Row row) {
    if (list_.is_complete() && list_.is_decided(frame_)) return list_.write(row.out, row.width, row.padding);
    NearestList<Capacity> exact;
    exact.reset(query_.wanted);
    if (list_.is_complete()) {
      for (int i = 0; i < list_.count_candidates(); ++i) {
        const int point = list_.candidate(i);
        exact.offer(tree_.points, point, tree_.points.squared_distance(query_.coordinates, point));
      }
    } else {  // float32 could not tell the points apart, as seen from a far outlier, or found too few
      search_from(tree_, query_.point < 0 ? 1 : tree_.leaf_node(query_.point / LEAF_SIZE), query_.coordinates,
                  query_.filter, exact);
    }
    exact.write(row.out, row.width, row.padding);
  }

  const Tree<Count<D>>& tree_;
  const Query<Filter>& query_;
  Memory& memory_;
  const u32 asking_;  // a run of lanes
  const RoughFrame<D> frame_;
  RoughList<Capacity> list_;
  int n_pending_;
};

template <int Capacity, int D, class Filter>
DEVICE void search_in_warp(const Tree<Count<D>>& tree, int start, const Query<Filter>& query) {
  using Search = WarpSearch<D, Capacity, Filter>;
  __shared__ typename Search::Memory memory[BLOCK_WARPS];
  Search(tree, query, memory[warp_index()]).run(start);
}
