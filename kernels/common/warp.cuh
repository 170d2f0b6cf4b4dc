// What the lanes of a warp, or the threads of a block, compute together. For the device only.
//
// All 32 lanes must reach a `warp_` function together, and all threads a `block_` one: loop with `items.by_warp()` or
// `items.by_block()`, and let a thread with no item give a neutral value.
#pragma once
#include "common/kernel.cuh"

#ifdef __CUDACC__

constexpr u32 ALL_LANES = ~0u;
constexpr int BLOCK_WARPS = BLOCK_THREADS / WARP;

DEVICE int lane_index() { return int(threadIdx.x % WARP); }
DEVICE int warp_index() { return int(threadIdx.x / WARP); }
DEVICE int count_before(u32 lanes) { return __popc(lanes & ((1u << lane_index()) - 1)); }

DEVICE u32 warp_ballot(bool holds) { return __ballot_sync(ALL_LANES, holds); }
DEVICE bool warp_any(bool holds) { return __any_sync(ALL_LANES, holds); }
template <class T> DEVICE T from_lane(T value, int lane) { return __shfl_sync(ALL_LANES, value, lane); }

// Each run of `Width` lanes gets its own result.
template <int Width = WARP, class T, class Combine> DEVICE T warp_reduce(T value, Combine combine) {
  UNROLL
  for (int step = Width / 2; step > 0; step /= 2) value = combine(value, __shfl_xor_sync(ALL_LANES, value, step));
  return value;
}

template <class T> DEVICE T warp_sum(T value) {
  return warp_reduce(value, [](T a, T b) { return a + b; });
}
template <class T> DEVICE T warp_min(T value) {
  return warp_reduce(value, [](T a, T b) { return lesser(a, b); });
}
template <class T> DEVICE T warp_max(T value) {
  return warp_reduce(value, [](T a, T b) { return greater(a, b); });
}

// The sum over this lane and those before it.
template <class T> DEVICE T warp_running_sum(T value) {
  UNROLL
  for (int step = 1; step < WARP; step *= 2) {
    const T earlier = __shfl_up_sync(ALL_LANES, value, step);
    if (lane_index() >= step) value += earlier;
  }
  return value;
}

// A position of its own at the end of a list for each lane that wants one, with one atomic addition.
template <class T> DEVICE T warp_reserve(T* length, bool wanted) {
  const u32 lanes = warp_ballot(wanted);
  T start = 0;
  if (lane_index() == 0 && lanes) start = atomic_add(length, T(__popc(lanes)));
  return from_lane(start, 0) + T(count_before(lanes));
}

// Every thread gets the result.
template <class T, class Combine> DEVICE T block_reduce(T value, Combine combine) {
  __shared__ T of_warp[BLOCK_WARPS];
  value = warp_reduce(value, combine);
  __syncthreads();  // an earlier call may still be reading
  if (lane_index() == 0) of_warp[warp_index()] = value;
  __syncthreads();
  return warp_reduce<BLOCK_WARPS>(of_warp[lane_index() % BLOCK_WARPS], combine);
}

template <class T> struct BlockSums {
  T before, total;  // over the earlier threads, and over all
};

template <class T> DEVICE BlockSums<T> block_sums(T value) {
  __shared__ T of_warp[BLOCK_WARPS];
  const T running = warp_running_sum(value);
  __syncthreads();  // an earlier call may still be reading
  if (lane_index() == WARP - 1) of_warp[warp_index()] = running;
  __syncthreads();
  const T own = lane_index() < BLOCK_WARPS ? of_warp[lane_index()] : T(0), warps = warp_running_sum(own);
  return {from_lane(warps - own, warp_index()) + running - value, from_lane(warps, WARP - 1)};
}

// The first of `count` positions at the end of a list for each thread, in the threads' order, with one atomic addition.
template <class T> DEVICE T block_reserve(T* length, int count) {
  __shared__ T start;
  const BlockSums<int> sums = block_sums(count);
  if (threadIdx.x == 0) start = sums.total ? atomic_add(length, T(sums.total)) : T(0);
  __syncthreads();
  return start + T(sums.before);
}

#endif
