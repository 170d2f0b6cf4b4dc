// Which step of a ladder opens each edge of a group.
//
// The second differential along a -> b -> e is the distance between rho(a) and 2 rho(b) - rho(e). With those values as
// 16-bit integers, all the ways on from b fit one vector. Rounding moves a gap by under MARGIN, and the defining
// formula decides where that leaves a doubt.
#pragma once
#include "host/finish/group.hpp"
#include "paper/edges.cuh"

#include <algorithm>

namespace {

struct LateEdge {
  Local from;
  u8 column, step;
};

class GroupEdges {
  static constexpr int MARGIN = 3, BLOCK = 256;
  static constexpr short FAR = 32767;  // from every density

 public:
  explicit GroupEdges(int capacity)
      : open(capacity), late(i64(capacity) * ROW + 1), level_(capacity), onward_(capacity) {}

  Buffer<Row> open;       // the rows, with the point itself in place of each edge that is closed
  Buffer<LateEdge> late;  // those that a later step opens
  int n_late = 0;

  // An isolated point has a density of NaN.
  void grade(const Group& group, int degree, const double* density, const double* ladder, int n_steps) {
    specialise<6>(degree, [&](auto columns) { grade_rows(group, columns, density, ladder, n_steps); });
  }

 private:
  struct alignas(16) Short8 {
    short at[ROW];
  };

  template <class Degree>
  void grade_rows(const Group group, Degree degree, const double* density, const double* ladder, int n_steps) {
    const double scale = ladder[n_steps - 1] < 1 ? 16384 : 8192;  // so that FAR lies beyond the top of the ladder
    int limits[MOST_STEPS];
    for (int i = 0; i < MOST_STEPS; ++i) limits[i] = i < n_steps ? int(lesser(ladder[i], 2.5) * scale) : 2 * FAR;
    prepare(group, degree, density, scale);
    n_late = 0;
    for (int first = 0; first < group.size; first += BLOCK) {
      Short8 gaps[BLOCK];
      Cell cells[BLOCK * ROW];
      CellList undecided(cells);
      for (int i = 0; i < lesser(BLOCK, group.size - first); ++i) {
        const int a = first + i;
        undecided.add(i,
                      grade_row(a, group.rows[a], degree, limits[0] - MARGIN, limits[n_steps - 1] + MARGIN, gaps[i]));
      }
      int count = n_late;
      undecided.for_each([&](int i, int column) {
        const int a = first + i, gap = gaps[i].at[column];
        int step = 0;
        for (int limit : limits) step += limit + MARGIN < gap;
        if (limits[step] - MARGIN < gap) {
          const double exact = exact_gap(group, degree, density, a, group.rows[a].at[column]);
          for (step = 0; step < n_steps && !(exact <= ladder[step]);) ++step;
          if (step == 0) open[a].at[column] = group.rows[a].at[column];
        }
        late[count] = {Local(a), u8(column), u8(step)};
        count += (step > 0) & (step < n_steps);
      });
      n_late = count;
    }
  }

  template <class Degree> void prepare(const Group group, Degree degree, const double* density, double scale) {
    const int size = group.size;
    short* const level = level_.get();
    int n_isolated = 0;
    for (int a = 0; a < size; ++a) {
      level[a] = short(int((density[a] >= 0 ? density[a] : 0) * scale) - int(scale / 2));
      n_isolated += !(density[a] >= 0);
    }
    for (int b = 0; b < size; ++b) {
      const Row& row = group.rows[b];
      Short8 onward;
#ifdef HAS_SSE2
      const auto of = [&](int j) { return j < degree ? level[row.at[j]] : level[row.at[0]]; };
      const __m128i next = _mm_setr_epi16(of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7));
      put(onward, _mm_sub_epi16(_mm_set1_epi16(short(2 * level[b])), next));
#else
      for (int j = 0; j < ROW; ++j) onward.at[j] = short(2 * level[b] - level[row.at[j < degree ? j : 0]]);
#endif
      onward_[b] = onward;
    }
    if (n_isolated == 0 && size > degree) return;
    for (int b = 0; b < size; ++b) {
      const Row& row = group.rows[b];
      double all = density[b];
      for (int j = 0; j < degree; ++j) all += density[row.at[j]];
      for (int j = 0; j < ROW && !(all >= 0 && size > degree); ++j) {
        const int e = row.at[j < degree ? j : 0];
        if (e == b || !(density[b] + density[e] >= 0)) onward_[b].at[j] = FAR;
      }
    }
  }

  // Opens the edges with a gap up to `low`, and returns the others with a gap up to `high`.
  template <class Degree> DEVICE u32 grade_row(int a, const Row& row, Degree degree, int low, int high, Short8& gaps) {
#ifdef HAS_SSE2
    const __m128i own = _mm_set1_epi16(level_[a]);
    const auto ways = [&](int j) {
      const __m128i onward = get(onward_[row.at[j]]);
      return _mm_max_epi16(_mm_subs_epi16(own, onward), _mm_subs_epi16(onward, own));
    };
    // Three rounds of interleaving leave the smallest of each vector in a lane of its own.
    const auto two = [&](int j) {
      if (j >= degree) return _mm_set1_epi16(FAR);
      const __m128i x = ways(j), y = j + 1 < degree ? ways(j + 1) : _mm_set1_epi16(FAR);
      return _mm_min_epi16(_mm_unpacklo_epi16(x, y), _mm_unpackhi_epi16(x, y));
    };
    const auto four = [&](int j) {
      const __m128i x = two(j), y = two(j + 2);
      return _mm_min_epi16(_mm_unpacklo_epi32(x, y), _mm_unpackhi_epi32(x, y));
    };
    const __m128i x = four(0), y = four(4), all = _mm_min_epi16(_mm_unpacklo_epi64(x, y), _mm_unpackhi_epi64(x, y));
    put(gaps, all);
    const __m128i not_open = _mm_cmpgt_epi16(all, _mm_set1_epi16(short(low)));
    put(open[a], _mm_xor_si128(get(row), _mm_and_si128(not_open, _mm_xor_si128(get(row), _mm_set1_epi16(short(a))))));
    const __m128i undecided = _mm_andnot_si128(_mm_cmpgt_epi16(all, _mm_set1_epi16(short(high))), not_open);
    return mask_of(undecided);
#else
    return mask_where(ROW, [&](int j) {
      int gap = FAR;
      for (int e = 0; e < ROW && j < degree; ++e) gap = lesser(gap, std::abs(level_[a] - onward_[row.at[j]].at[e]));
      gaps.at[j] = short(gap);
      open[a].at[j] = gap <= low ? row.at[j] : Local(a);
      return (gap > low) & (gap <= high);
    });
#endif
  }

  static double exact_gap(const Group& group, int degree, const double* density, int a, int b) {
    double smallest = infinity();
    for (int j = 0; j < degree && group.rows[b].at[j] != b; ++j) {
      smallest = lesser(smallest, fabs((density[a] - density[b]) - (density[b] - density[group.rows[b].at[j]])));
    }
    return smallest;
  }

  Buffer<short> level_;
  Buffer<Short8> onward_;
};

}  // namespace
