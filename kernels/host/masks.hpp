// Masks with a bit for each of a row's columns, and ways to make and use them with no branch.
#pragma once
#include "common/kernel.cuh"

namespace {

constexpr int MASK_BITS = 8;

template <class Test> DEVICE u32 mask_where(int count, Test test) {
  u32 mask = 0;
  for (int j = count - 1; j >= 0; --j) mask = 2 * mask + test(j);
  return mask;
}

// The values from `low` up to but not including `end`.
DEVICE u32 mask_within(const int* row, int count, int low, int end) {
#ifdef HAS_SSE2
  if (count == 6) {
    const auto four = [&](int j) {
      const __m128i values = _mm_loadu_si128(reinterpret_cast<const __m128i*>(row + j));
      const __m128i within =
          _mm_andnot_si128(_mm_cmpgt_epi32(_mm_set1_epi32(low), values), _mm_cmpgt_epi32(_mm_set1_epi32(end), values));
      return u32(_mm_movemask_ps(_mm_castsi128_ps(within))) << j;
    };
    return four(0) | four(2);
  }
#endif
  return mask_where(count, [&](int j) { return u32(row[j] - low) < u32(end - low); });
}

// For each mask: the columns of its bits, with the last one repeated.
constexpr struct Picks {
  u8 of[1 << MASK_BITS][MASK_BITS] = {};

  constexpr Picks() {
    for (int mask = 0; mask < 1 << MASK_BITS; ++mask) {
      for (int j = 0, count = 0; j < MASK_BITS; count += mask >> j++ & 1) {
        for (int i = count; i < MASK_BITS && (mask >> j & 1); ++i) of[mask][i] = u8(j);
      }
    }
  }
} PICKS;

// For each mask: the columns of its bits, and their number.
constexpr struct Columns {
  unsigned short of[1 << MASK_BITS][MASK_BITS] = {};
  u8 count[1 << MASK_BITS] = {};

  constexpr Columns() {
    for (int mask = 0; mask < 1 << MASK_BITS; ++mask) {
      for (unsigned short j = 0; j < MASK_BITS; ++j) {
        if (mask >> j & 1) of[mask][count[mask]++] = j;
      }
    }
  }
} COLUMNS;

// Cells of up to `Rows` rows, added a mask at a time.
template <int Rows> class CellList {
 public:
  DEVICE void add(int row, u32 mask) {
    u64 fours[2];
    std::memcpy(fours, COLUMNS.of[mask], sizeof fours);
    for (u64& four : fours) four += u64(row * MASK_BITS) * 0x0001000100010001ull;
    std::memcpy(cells_ + count_, fours, sizeof fours);
    count_ += COLUMNS.count[mask];
  }

  // Calls `visit(row, column)`.
  template <class Visit> DEVICE void for_each(Visit visit) const {
    for (i64 i = 0; i < count_; ++i) visit(cells_[i] / MASK_BITS, cells_[i] % MASK_BITS);
  }

 private:
  unsigned short cells_[Rows * MASK_BITS];
  i64 count_ = 0;
};

}  // namespace
