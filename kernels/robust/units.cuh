// The units of RobustSDC's kernels. _backends/protocol/robust.py has the same, and says what each step does.
#pragma once
#include "common/kernel.cuh"

namespace robust {

constexpr int WIDTH = 12;
constexpr int ALL_LINKS = (1 << WIDTH) - 1;
constexpr int NEAR_COUNT = 6;
constexpr int HEIGHT_BITS = 14;
constexpr int TOP_HEIGHT = 2047 << HEIGHT_BITS;
constexpr int UNIT_HEIGHT = 1024 << HEIGHT_BITS;
constexpr int OCTAVE = 2 << HEIGHT_BITS;
constexpr double HEIGHT_STEP = 0.6931471805599453 / OCTAVE;
constexpr int MOST_RISE = 1 << 19;
constexpr int OFFSET_BITS = 11;
constexpr int MOST_OFFSET = 1 << 19;
constexpr int MOST_COVARIANCE_COLUMNS = 4;
constexpr int CERTAIN = 1024;
constexpr int CENTRING = 3546;
constexpr int LEAST_GAP = 52000;
constexpr int SPIKE_RANK = 4;

// The exponent's bits, and a polynomial in the mantissa's: unlike `log`, this rounds alike everywhere.
DEVICE int height_of(double squared_distance) {
  constexpr int ONE = 1 << HEIGHT_BITS;
  const int bits = int(bits_of(squared_distance) >> (52 - HEIGHT_BITS)), part = bits & (ONE - 1);
  const auto times_part = [=](int factor) { return factor * part >> HEIGHT_BITS; };
  const int bend =
      times_part(ONE - part) * (7237 - times_part(4359 - times_part(2397 - times_part(721)))) >> HEIGHT_BITS;
  return TOP_HEIGHT - bits - bend;
}

// Of 32 bits.
DEVICE u64 hash_of(u64 key) {
  const u64 mixed = key * 0x9e3779b97f4a7c15ull;
  return ((mixed ^ (mixed >> 32)) * 0xbf58476d1ce4e5b9ull) >> 32;
}

DEVICE int is_linked(int links, int column) { return links >> column & 1; }

// Bit j is set if `row[j]` is the value.
DEVICE int columns_equal(const int* row, int value) {
#ifdef HAS_SSE2
  const auto equal = [&](int first) {
    return _mm_cmpeq_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(row + first)), _mm_set1_epi32(value));
  };
  return _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(equal(0), equal(4)), _mm_packs_epi32(equal(8), __m128i{})));
#else
  int columns = 0;
  UNROLL
  for (int j = 0; j < WIDTH; ++j) columns |= (row[j] == value) << j;
  return columns;
#endif
}

// Bit j is set if neighbour j has another label than `own`.
DEVICE int foreign_columns(const int* others, const int* label, int own) {
  int labels[WIDTH];
  UNROLL
  for (int j = 0; j < WIDTH; ++j) labels[j] = label[others[j]];
  return ~columns_equal(labels, own) & ALL_LINKS;
}

DEVICE int count_links(int links) {
  links -= links >> 1 & 0x555;
  links = (links & 0x333) + (links >> 2 & 0x333);
  return (links & 15) + (links >> 4 & 15) + (links >> 8);
}

template <class T> DEVICE T clipped(T value, T limit) { return lesser(greater(value, -limit), limit); }
template <class T> DEVICE T absolute(T value) { return greater(value, -value); }
DEVICE double square(double value) { return value * value; }
DEVICE double power_of_two(int exponent) { return double_from(u64(1023 + exponent) << 52); }

// The power of two by which the spacing at this height is at most 1, and over a half.
DEVICE int exponent_of(int height) { return (height >> (HEIGHT_BITS + 1)) - 512; }

// These are good to about 0.1%, and alike on every backend.
DEVICE double rough_log(double value) { return (UNIT_HEIGHT - height_of(value > 0 ? value : 0.0)) * (2 * HEIGHT_STEP); }
DEVICE double rough_exp2(int whole, double part) {
  return (1 + part * (0.6958 + part * (0.2251 + part * 0.0791))) * power_of_two(whole);
}
DEVICE double rough_exp(double value) {
  const double shifted = clipped(value * 1.4426950408889634, 1000.0) + 1000;
  return rough_exp2(int(shifted) - 1000, shifted - int(shifted));
}

// One over the spacing at a height. Scaling the cloud by a power of two changes its exponent alone.
DEVICE double per_spacing(int height) {
  return rough_exp2(exponent_of(height), (height & (OCTAVE - 1)) * (1.0 / OCTAVE));
}

}  // namespace robust
