// What a kernel may use, defined once for the device and once for host threads.
//
// A kernel loops over its share of the work, `for (i64 i : items)`: a grid-stride loop on the device and a
// contiguous chunk on the host. It uses no standard header, which NVRTC lacks. Shared memory, barriers and the
// functions of warp.cuh belong inside `#ifdef __CUDACC__`, which surrounds a whole file if the host has its own form.
#pragma once

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;
using u8 = unsigned char;

#ifdef __CUDACC__

// The size of every block of a file's kernels. A file may define another power of two, from 32 to 1024, before its
// includes: the launcher reads the first definition.
#ifndef BLOCK_THREADS
#define BLOCK_THREADS 128
#endif

#define DEVICE __device__ __forceinline__
#define UNROLL _Pragma("unroll")
// Without the bound of one block, the assembler spills registers to fit more blocks on a processor.
#define KERNEL(name, ...) extern "C" __global__ void __launch_bounds__(BLOCK_THREADS, 1) name(Items items, __VA_ARGS__)

constexpr bool ON_DEVICE = true;
constexpr int WARP = 32;

// Passed by the launcher as one 64-bit integer.
struct Items {
  i64 count;

  struct Cursor {
    i64 at;
    DEVICE i64 operator*() const { return at; }
    DEVICE void operator++() { at += i64(gridDim.x) * BLOCK_THREADS; }
    DEVICE bool operator!=(Cursor end) const { return at < end.at; }
  };
  DEVICE Cursor begin() const { return {i64(blockIdx.x) * BLOCK_THREADS + threadIdx.x}; }
  DEVICE Cursor end() const { return {count}; }

  // Loops that whole warps or whole blocks run together. Their last turn may give a thread an item from `count` on.
  DEVICE Items by_warp() const { return {(count + WARP - 1) & -i64(WARP)}; }
  DEVICE Items by_block() const { return {(count + BLOCK_THREADS - 1) & -i64(BLOCK_THREADS)}; }
};

template <class T> DEVICE T atomic_read(const T* cell) { return *static_cast<const volatile T*>(cell); }
template <class T> DEVICE void atomic_write(T* cell, T value) { *static_cast<volatile T*>(cell) = value; }
template <class T> DEVICE T atomic_add(T* cell, T value) { return atomicAdd(cell, value); }
template <class T> DEVICE T atomic_swap(T* cell, T value) { return atomicExch(cell, value); }
template <class T> DEVICE T atomic_cas(T* cell, T expected, T value) { return atomicCAS(cell, expected, value); }

DEVICE u64 bits_of(double value) { return u64(__double_as_longlong(value)); }
DEVICE double double_from(u64 bits) { return __longlong_as_double(i64(bits)); }
DEVICE int lowest_bit(u32 bits) { return __ffs(int(bits)) - 1; }
DEVICE int highest_bit(u32 bits) { return 31 - __clz(int(bits)); }
DEVICE void prefetch(const void*) {}

#else

#include "host/kernel_host.hpp"

#endif

DEVICE double infinity() { return double_from(0x7ff0000000000000ull); }
DEVICE double not_a_number() { return double_from(0x7ff8000000000000ull); }
template <class T> DEVICE T lesser(T a, T b) { return b < a ? b : a; }
template <class T> DEVICE T greater(T a, T b) { return a < b ? b : a; }

// For a loop over rising points that also reads their neighbours, which lie further ahead than a core fetches unasked.
template <class T> DEVICE void prefetch_ahead(const T* array, i64 point, i64 per_point) {
  constexpr int POINTS_AHEAD = 1024;
  prefetch(
      reinterpret_cast<const void*>(reinterpret_cast<u64>(array) + (point + POINTS_AHEAD) * per_point * sizeof(T)));
}

// Stores `value` if it is `better` than what the cell holds, and says whether it did.
template <class T, class Better> DEVICE bool atomic_improve(T* cell, T value, Better better) {
  for (T seen = atomic_read(cell); better(value, seen);) {
    const T found = atomic_cas(cell, seen, value);
    if (found == seen) return true;
    seen = found;
  }
  return false;
}

template <class T> DEVICE bool atomic_min(T* cell, T value) {
  return atomic_improve(cell, value, [](T a, T b) { return a < b; });
}

template <class T> DEVICE bool atomic_max(T* cell, T value) {
  return atomic_improve(cell, value, [](T a, T b) { return a > b; });
}

// A loop bound that is known at compile time, or, for N = 0, only at run time.
template <int N> struct Count {
  int dynamic;
  DEVICE constexpr operator int() const { return N ? N : dynamic; }
};

// Calls `body` with a compile-time count if `count` is one of the listed values.
template <int First, int... Rest, class Body> DEVICE void specialise(int count, Body body) {
  if (count == First) {
    body(Count<First>{count});
  } else if constexpr (sizeof...(Rest) > 0) {
    specialise<Rest...>(count, body);
  } else {
    body(Count<0>{count});
  }
}
