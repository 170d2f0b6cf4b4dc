// Puts the points of a subtree in order through stand-ins of 8 bytes: up to three coordinates of 15 bits, and the
// point's number. The points themselves move once, at the end.
#pragma once
#include "index/tree.cuh"

#include <algorithm>
#include <memory>

namespace {

template <int D> class SubtreeOrder {
 public:
  static constexpr int MOST_POINTS = 1 << 16;

  // Throws std::bad_alloc before it has changed anything.
  SubtreeOrder(double* coordinates, int* rows, TreeShape shape, int root)
      : shape_(shape),
        root_(root),
        first_(shape.first_point(root)),
        size_(shape.end_point(root) - first_),
        coordinates_(coordinates + i64(first_) * D),
        rows_(rows + first_),
        items_(new Item[size_]),
        keys_(new short[size_ + LEAF_SIZE]),
        spare_(new double[size_ * D]) {}

  void run() {
    for (int i = 0; i < size_; ++i) items_[i] = {{0, 0, 0, short(i)}};
    split(root_, 0, size_);
    for (int i = 0; i < size_; ++i) std::memcpy(&spare_[i * D], point(items_[i]), sizeof(double) * D);
    std::copy_n(spare_.get(), size_ * D, coordinates_);
    for (int i = 0; i < size_; ++i) spare_[i] = rows_[number(items_[i])];
    for (int i = 0; i < size_; ++i) rows_[i] = int(spare_[i]);
  }

 private:
  static constexpr int TOP = 32766, COARSE = 128, SAMPLE = 32;

  struct alignas(8) Item {
    short at[4];
  };

  struct Spread {
    int axis, low, high;
  };

  static int number(Item item) { return static_cast<unsigned short>(item.at[3]); }
  const double* point(Item item) const { return coordinates_ + number(item) * D; }

  void split(int node, int first, int end) {
    if (shape_.is_leaf(node)) return;
    Item* const items = &items_[first];
    const int count = end - first, cut = shape_.first_point(2 * node + 1) - first_ - first;
    Spread spread = widest(items, count);
    if (spread.high - spread.low < COARSE) {
      quantise(items, count);
      spread = widest(items, count);
    }
    select(items, count, cut, spread);
    split(2 * node, first, first + cut);
    split(2 * node + 1, first + cut, end);
  }

  // Of a sample.
  static Spread widest(const Item* items, int count) {
    Item low = items[0], high = low;
    for (int i = 0, step = greater(count / SAMPLE, 1); i < count; i += step) {
#ifdef HAS_SSE2
      const auto in = [](const Item& item) { return _mm_loadl_epi64(reinterpret_cast<const __m128i*>(&item)); };
      _mm_storel_epi64(reinterpret_cast<__m128i*>(&low), _mm_min_epi16(in(low), in(items[i])));
      _mm_storel_epi64(reinterpret_cast<__m128i*>(&high), _mm_max_epi16(in(high), in(items[i])));
#else
      for (int axis = 0; axis < D; ++axis) {
        low.at[axis] = lesser(low.at[axis], items[i].at[axis]);
        high.at[axis] = greater(high.at[axis], items[i].at[axis]);
      }
#endif
    }
    int best = 0;
    for (int axis = 0; axis < D; ++axis) best = greater(best, (high.at[axis] - low.at[axis]) * 4 + axis);
    return {best % 4, low.at[best % 4], high.at[best % 4]};
  }

  void quantise(Item* items, int count) const {
    double low[D], high[D], extent = 0x1p-1000;
    for (int axis = 0; axis < D; ++axis) low[axis] = high[axis] = point(items[0])[axis];
    for (int i = 1; i < count; ++i) {
      for (int axis = 0; axis < D; ++axis) {
        low[axis] = lesser(point(items[i])[axis], low[axis]);
        high[axis] = greater(point(items[i])[axis], high[axis]);
      }
    }
    for (int axis = 0; axis < D; ++axis) extent = greater(extent, high[axis] - low[axis]);
    const double scale = TOP / extent;
    for (int i = 0; i < count; ++i) {
      const double* from = point(items[i]);
      for (int axis = 0; axis < D; ++axis) items[i].at[axis] = short((from[axis] - low[axis]) * scale);
    }
  }

  // Bisects the values for the one at `cut`. Counting takes a vector at a time, and no branch depends on an item.
  void select(Item* items, int count, int cut, Spread spread) {
    const int axis = spread.axis;
    short* const keys = keys_.get();
    for (int i = 0; i < count; ++i) keys[i] = items[i].at[axis];
    std::fill_n(keys + count, LEAF_SIZE, TOP + 1);
    int low = 0, high = TOP + 1, below_low = 0, below_high = count;
    while (below_low < cut && high - low > 1) {
      // The sample's range is searched first.
      const int from = greater(low, spread.low), to = lesser(high, spread.high);
      const int middle = to - from > 1 ? (from + to) / 2 : (low + high) / 2, below = count_below(keys, count, middle);
      const int rises = -int(below <= cut);
      low ^= (low ^ middle) & rises, below_low ^= (below_low ^ below) & rises;
      high ^= (high ^ middle) & ~rises, below_high ^= (below_high ^ below) & ~rises;
    }
    partition(items, count, axis, low);
    if (below_low == cut) return;
    partition(items + below_low, count - below_low, axis, high);
    // So many equal values may come from an outlier that has squeezed the others together.
    if (below_high - below_low > count / 8 + LEAF_SIZE) {
      std::nth_element(items + below_low, items + cut, items + below_high,
                       [&](Item a, Item b) { return point(a)[axis] < point(b)[axis]; });
    }
  }

  DEVICE static int count_below(const short* keys, int count, int bound) {
#ifdef HAS_SSE2
    const auto below = [&](int i) {
      return _mm_cmplt_epi16(_mm_loadu_si128(reinterpret_cast<const __m128i*>(keys + i)), _mm_set1_epi16(short(bound)));
    };
    __m128i sums = _mm_setzero_si128();
    for (int i = 0; i < count; i += 16) sums = _mm_sub_epi16(sums, _mm_add_epi16(below(i), below(i + 8)));
    sums = _mm_madd_epi16(sums, _mm_set1_epi16(1));
    sums = _mm_add_epi32(sums, _mm_shuffle_epi32(sums, 0x4e));
    return _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_shuffle_epi32(sums, 0xb1)));
#else
    int total = 0;
    for (int i = 0; i < count; ++i) total += keys[i] < bound;
    return total;
#endif
  }

  DEVICE static void partition(Item* items, int count, int axis, int bound) {
    Item* middle = items;
    for (Item* item = items; item < items + count; ++item) {
      const bool goes_left = static_cast<unsigned short>(item->at[axis]) < u32(bound);
      std::swap(*item, *middle);
      middle += goes_left;
    }
  }

  const TreeShape shape_;
  const int root_, first_, size_;
  double* const coordinates_;
  int* const rows_;
  const std::unique_ptr<Item[]> items_;
  const std::unique_ptr<short[]> keys_;
  const std::unique_ptr<double[]> spare_;
};

}  // namespace
