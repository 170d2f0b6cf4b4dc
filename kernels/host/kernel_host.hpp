// The host's half of kernel.cuh: real atomics, and a registry through which Python finds each kernel.
#pragma once

#include <math.h>

#include <atomic>
#include <cstddef>
#include <cstring>
#include <utility>

#ifdef _MSC_VER
#include <intrin.h>
#define DEVICE __forceinline
#define INLINE_CALLEES
#define NEVER_INLINE __declspec(noinline)
#define VECTORISE
#define UNROLL_FEW
#else
#define DEVICE inline __attribute__((always_inline))
#define INLINE_CALLEES __attribute__((flatten))  // or lambdas reload their captures after every atomic
#define NEVER_INLINE __attribute__((noinline))   // where that would take the compiler minutes
#define VECTORISE _Pragma("GCC unroll 1")        // a short loop that is unrolled first stays scalar
#define UNROLL_FEW _Pragma("GCC unroll 4")       // a longer one is left to be vectorised
#endif
#define UNROLL

#define KERNEL(name, ...)                                                             \
  static void name(Items items, __VA_ARGS__);                                         \
  static const KernelEntry name##_entry(#name, #__VA_ARGS__, &call_with_slots<name>); \
  INLINE_CALLEES static void name(Items items, __VA_ARGS__)

constexpr bool ON_DEVICE = false;

struct Items {
  i64 first, last;

  struct Cursor {
    i64 at;
    DEVICE i64 operator*() const { return at; }
    DEVICE void operator++() { ++at; }
    DEVICE bool operator!=(Cursor end) const { return at < end.at; }
  };
  DEVICE Cursor begin() const { return {first}; }
  DEVICE Cursor end() const { return {last}; }
};

// Each argument arrives at the start of an 8-byte slot of its own.
using KernelCall = void (*)(Items, const u64* slots);

struct KernelEntry {
  KernelEntry(const char* name, const char* parameters, KernelCall call);
  const char* name;
  const char* parameters;
  KernelCall call;
  const KernelEntry* next;
};

template <class T> DEVICE T from_slot(const u64* slot) {
  T value;
  std::memcpy(&value, slot, sizeof value);
  return value;
}

template <class... Args> constexpr auto slot_numbers(void (*)(Items, Args...)) {
  return std::index_sequence_for<Args...>();
}

template <class... Args, std::size_t... Slot>
DEVICE void unpack(void (*kernel)(Items, Args...), Items items, const u64* slots, std::index_sequence<Slot...>) {
  kernel(items, from_slot<Args>(slots + Slot)...);
}

template <auto Kernel> void call_with_slots(Items items, const u64* slots) {
  unpack(Kernel, items, slots, slot_numbers(Kernel));
}

// Relaxed, as on the device: only the end of a launch orders memory. std::atomic_ref is missing from Apple's library.
template <class T> DEVICE std::atomic<T>& as_atomic(const T* cell) {
  static_assert(sizeof(std::atomic<T>) == sizeof(T) && std::atomic<T>::is_always_lock_free);
  return *reinterpret_cast<std::atomic<T>*>(const_cast<T*>(cell));
}
constexpr auto RELAXED = std::memory_order_relaxed;

template <class T> DEVICE T atomic_read(const T* cell) { return as_atomic(cell).load(RELAXED); }
template <class T> DEVICE void atomic_write(T* cell, T value) { as_atomic(cell).store(value, RELAXED); }
template <class T> DEVICE T atomic_add(T* cell, T value) { return as_atomic(cell).fetch_add(value, RELAXED); }
template <class T> DEVICE T atomic_swap(T* cell, T value) { return as_atomic(cell).exchange(value, RELAXED); }
template <class T> DEVICE T atomic_cas(T* cell, T expected, T value) {
  as_atomic(cell).compare_exchange_strong(expected, value, RELAXED);
  return expected;
}

DEVICE u64 bits_of(double value) {
  u64 bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}
DEVICE double double_from(u64 bits) { return from_slot<double>(&bits); }

#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#define HAS_SSE2
DEVICE __m128d two_of(const double* values, const int* indices) {
  return _mm_set_pd(values[indices[1]], values[indices[0]]);
}
DEVICE __m128d magnitudes(__m128d two) { return _mm_andnot_pd(_mm_set1_pd(-0.0), two); }
// Whether the value is among the four at either address.
DEVICE bool any_equal(const int* first, const int* second, int value) {
  const auto equal = [&](const int* four) {
    return _mm_cmpeq_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(four)), _mm_set1_epi32(value));
  };
  return _mm_movemask_epi8(_mm_or_si128(equal(first), equal(second))) != 0;
}
#endif

#ifdef _MSC_VER
DEVICE int lowest_bit(u32 bits) {
  unsigned long index;
  _BitScanForward(&index, bits);
  return int(index);
}
DEVICE int highest_bit(u32 bits) {
  unsigned long index;
  _BitScanReverse(&index, bits);
  return int(index);
}
DEVICE void prefetch(const void*) {}
#else
DEVICE int lowest_bit(u32 bits) { return __builtin_ctz(bits); }
DEVICE int highest_bit(u32 bits) { return 31 - __builtin_clz(bits); }
DEVICE void prefetch(const void* address) { __builtin_prefetch(address); }
#endif
