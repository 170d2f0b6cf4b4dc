// Rows of the neighbour table in 16 bits, masks with a bit for each column, and ways to use them with no branch.
#pragma once
#include "common/kernel.cuh"

namespace {

constexpr int ROW = 8;
using Local = unsigned short;  // a point among the few that a thread works on

struct alignas(16) Row {
  Local at[ROW];
};

template <class Test> DEVICE u32 mask_where(int count, Test test) {
  u32 mask = 0;
  for (int j = count - 1; j >= 0; --j) mask = 2 * mask + test(j);
  return mask;
}

#ifdef HAS_SSE2
template <class Eight> DEVICE __m128i get(const Eight& from) {
  return _mm_load_si128(reinterpret_cast<const __m128i*>(&from));
}
template <class Eight> DEVICE void put(Eight& to, __m128i lanes) {
  _mm_store_si128(reinterpret_cast<__m128i*>(&to), lanes);
}
DEVICE u32 mask_of(__m128i lanes) { return u32(_mm_movemask_epi8(_mm_packs_epi16(lanes, _mm_setzero_si128()))); }
#endif

DEVICE void set_bits(Row& row, const Row& bits) {
#ifdef HAS_SSE2
  put(row, _mm_or_si128(get(row), get(bits)));
#else
  for (int j = 0; j < ROW; ++j) row.at[j] |= bits.at[j];
#endif
}

// The points that lie less than `span` after `low`. Their `offsets` count from there, and all others are 0.
DEVICE u32 offsets_within(const int* points, int count, int low, int span, Row& offsets) {
#ifdef HAS_SSE2
  if (count == 6) {
    const __m128i* from = reinterpret_cast<const __m128i*>(points);
    const __m128i all = _mm_packs_epi32(_mm_sub_epi32(_mm_loadu_si128(from), _mm_set1_epi32(low)),
                                        _mm_sub_epi32(_mm_loadl_epi64(from + 1), _mm_setr_epi32(low, low, 1, 1)));
    const __m128i within = _mm_cmpeq_epi16(_mm_subs_epu16(all, _mm_set1_epi16(short(span - 1))), _mm_setzero_si128());
    put(offsets, _mm_and_si128(all, within));
    return mask_of(within);
  }
#endif
  offsets = {};
  return mask_where(count, [&](int j) {
    const bool is_within = u32(points[j] - low) < u32(span);
    return offsets.at[j] = Local((points[j] - low) * is_within), is_within;
  });
}

// Among the first `count` columns, those whose point has a value within `tolerance` of `own`. Later bits mean nothing.
DEVICE u32 mask_near(const short* values, const Row& row, int count, int own, int tolerance) {
#ifdef HAS_SSE2
  if (count == 6) {
    __m128i found = _mm_cvtsi32_si128(values[row.at[0]]);
    found = _mm_insert_epi16(found, values[row.at[1]], 1), found = _mm_insert_epi16(found, values[row.at[2]], 2);
    found = _mm_insert_epi16(found, values[row.at[3]], 3), found = _mm_insert_epi16(found, values[row.at[4]], 4);
    found = _mm_insert_epi16(found, values[row.at[5]], 5);
    const __m128i centre = _mm_set1_epi16(short(own));
    const __m128i apart = _mm_max_epi16(_mm_sub_epi16(found, centre), _mm_sub_epi16(centre, found));
    return mask_of(_mm_cmplt_epi16(apart, _mm_set1_epi16(short(tolerance + 1))));
  }
#endif
  return mask_where(count, [&](int j) { return std::abs(values[row.at[j]] - own) <= tolerance; });
}

// Gives `mark` to the first `count` points of a row, and queues those whose mark was negative. Returns the new tail.
// Loads go first: one that follows a store to the queue may wait for its address.
template <class Mark> DEVICE i64 flood_row(const Row& row, int count, Mark* marks, Mark mark, Local* queue, i64 tail) {
  i64 next[ROW], is_new[ROW];
  for (int j = 0; j < count; ++j) is_new[j] = marks[next[j] = row.at[j]] < 0;
  for (int j = 0; j < count; ++j) marks[next[j]] = mark;
  for (int j = 0; j < count; ++j) queue[tail] = Local(next[j]), tail += is_new[j];
  return tail;
}

// For each mask: the columns of its bits, and their number.
constexpr struct Columns {
  Row of[1 << ROW] = {};
  u8 count[1 << ROW] = {};

  constexpr Columns() {
    for (int mask = 0; mask < 1 << ROW; ++mask) {
      for (Local j = 0; j < ROW; ++j) {
        if (mask >> j & 1) of[mask].at[count[mask]++] = j;
      }
    }
  }
} COLUMNS;

using Cell = unsigned short;

// Cells of rows below 8192, added a mask at a time. Its room, ROW cells for each mask, lies outside it, so that its
// length can stay in a register.
class CellList {
 public:
  DEVICE explicit CellList(Cell* room) : first_(room), end_(room) {}

  DEVICE void add(int row, u32 mask) {
    u64 fours[2];
    std::memcpy(fours, &COLUMNS.of[mask], sizeof fours);
    for (u64& four : fours) four += u64(row) * (ROW * 0x0001000100010001ull);
    std::memcpy(end_, fours, sizeof fours);
    end_ += COLUMNS.count[mask];
  }

  // Calls `visit(row, column)`.
  template <class Visit> DEVICE void for_each(Visit visit) const {
    for (const Cell* cell = first_; cell < end_; ++cell) visit(*cell / ROW, *cell % ROW);
  }

 private:
  Cell *const first_, *end_;
};

}  // namespace
