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

DEVICE u32 mask_below(const int* row, int count, int bound) {
#ifdef HAS_SSE2
  if (count == 6) {
    const auto four = [&](int j) {
      const __m128i values = _mm_loadu_si128(reinterpret_cast<const __m128i*>(row + j));
      return u32(_mm_movemask_ps(_mm_castsi128_ps(_mm_cmplt_epi32(values, _mm_set1_epi32(bound))))) << j;
    };
    return four(0) | four(2);
  }
#endif
  return mask_where(count, [&](int j) { return row[j] < bound; });
}

constexpr int MORE_PICKS = 4;

// For each mask: the columns of its first four bits, with the last one repeated; then whether it has more.
constexpr struct Picks {
  u8 of[1 << MASK_BITS][8] = {};

  constexpr Picks() {
    for (int mask = 0; mask < 1 << MASK_BITS; ++mask) {
      for (int j = 0, count = 0; j < MASK_BITS; ++j) {
        if (!(mask >> j & 1)) continue;
        for (int i = count; i < MORE_PICKS; ++i) of[mask][i] = u8(j);
        of[mask][MORE_PICKS] = ++count > MORE_PICKS;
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
