// Puts points in the tree's order on the device, with no sort of the whole cloud.
//
// Each upper level moves the points once, around a median that a histogram finds. A block then finishes each tile,
// a node of at most TILE points. Until then the coordinates lie in `columns`, one for each axis.
#ifdef __CUDACC__
#define BLOCK_THREADS 512
#include "common/warp.cuh"
#include "index/tree.cuh"

constexpr int PER_THREAD = 4;
constexpr int TILE = BLOCK_THREADS * PER_THREAD;
constexpr int BINS = BLOCK_THREADS;

struct Span {
  int first, count;
};

// The points of the node that is `index`-th on its level. A leaf counts as its own left child, beside an empty one.
DEVICE Span span_of(const TreeShape& shape, int level, int index) {
  const int height = highest_bit(u32(shape.deepest)) - level, n_lowest = 2 * shape.n_leaves - shape.deepest;
  const auto start = [&](int place) {
    const int leaf = place <= n_lowest ? place : n_lowest + (place - n_lowest + 1) / 2;
    return leaf < shape.n_leaves ? leaf * LEAF_SIZE : shape.n_points;
  };
  const int first = start(index << height);
  return {first, start((index + 1) << height) - first};
}

// Integers that order like the doubles, and need no float64 unit. On the high word, this is its own inverse.
DEVICE i64 ordered(double value) {
  const i64 bits = i64(bits_of(value));
  return bits ^ i64(u64(bits >> 63) >> 1);
}
DEVICE int ordered(int high_word) { return high_word ^ int(u32(high_word >> 31) >> 1); }

// How far some values spread, to 20 bits. They are measured from one of them, so that a large offset costs no bit.
struct Spread {
  int low = 0, high = 0;

  DEVICE void add(double offset) {
    const int value = ordered(__double2hiint(offset));
    *this = joined(*this, {value, value});
  }
  DEVICE static Spread joined(Spread a, Spread b) { return {lesser(a.low, b.low), greater(a.high, b.high)}; }
  DEVICE double extent() const { return __hiloint2double(high, 0) - __hiloint2double(ordered(low), 0); }
};

template <class SpreadOf> DEVICE int widest_of(int dim, SpreadOf spread_of) {
  int widest = 0;
  double widest_extent = 0;
  for (int axis = 0; axis < dim; ++axis) {
    const double extent = spread_of(axis).extent();
    if (extent > widest_extent) widest = axis, widest_extent = extent;
  }
  return widest;
}

// The values of the thread whose number differs from this one's in the bits of `flipped`.
template <class T, int N> DEVICE void fetch_from_partner(int flipped, const T (&own)[N], T (&theirs)[N]) {
  __shared__ T posted[N][BLOCK_THREADS];
  if (flipped < WARP) {
    UNROLL
    for (int i = 0; i < N; ++i) theirs[i] = __shfl_xor_sync(ALL_LANES, own[i], flipped);
    return;
  }
  __syncthreads();
  UNROLL
  for (int i = 0; i < N; ++i) posted[i][threadIdx.x] = own[i];
  __syncthreads();
  UNROLL
  for (int i = 0; i < N; ++i) theirs[i] = posted[i][threadIdx.x ^ flipped];
}

// A bitonic sort of the keys of each run of `team` threads, a power of two.
template <class T, int N> DEVICE void sort_in_teams(T (&keys)[N], int team) {
  const auto within_thread = [&](int flipped) {
    UNROLL
    for (int i = 0; i < N; ++i) {
      if (i > (i ^ flipped)) continue;
      const T low = lesser(keys[i], keys[i ^ flipped]), high = greater(keys[i], keys[i ^ flipped]);
      keys[i] = low, keys[i ^ flipped] = high;
    }
  };
  const auto between_threads = [&](int flipped, bool mirrored) {
    T theirs[N];
    fetch_from_partner(flipped, keys, theirs);
    const bool keeps_low = threadIdx.x < (threadIdx.x ^ flipped);
    UNROLL
    for (int i = 0; i < N; ++i) {
      const T other = theirs[mirrored ? N - 1 - i : i];
      keys[i] = keeps_low ? lesser(keys[i], other) : greater(keys[i], other);
    }
  };
  UNROLL
  for (int run = 2; run <= N; run *= 2) {
    within_thread(run - 1);
    UNROLL
    for (int step = run / 4; step > 0; step /= 2) within_thread(step);
  }
  for (int run = 2; run <= team; run *= 2) {
    between_threads(run - 1, true);
    for (int step = run / 4; step > 0; step /= 2) between_threads(step, false);
    UNROLL
    for (int step = N / 2; step > 0; step /= 2) within_thread(step);
  }
}

// A block per node of a level. A sorted sample gives the lower `edges` of the bins, so that each bin gets a small share
// of the points whatever their distribution. Clears the node's `counts` and `cursors`.
KERNEL(choose_bins, int level, const double* columns, int n, int* axes, i64* edges, int* counts, int dim,
       int* cursors) {
  const TreeShape shape(n);
  for (i64 i : items) {
    const int node = int(i / BLOCK_THREADS);
    const Span span = span_of(shape, level, node);
    // One point at random from each of BINS stretches, so that no period of the input shows.
    const u32 noise = u32(((u64(i) + 1) * 0x9e3779b97f4a7c15ull) >> 40) * (u32(i) + 7919u) >> 16;
    const int point = span.first + int((u64(threadIdx.x << 16 | noise) * u64(span.count) / BINS) >> 16);
    const int axis = widest_of(dim, [&](int tried) {
      const double* column = columns + i64(tried) * n;
      Spread own;
      own.add(column[point] - column[span.first + span.count / 2]);
      return Spread{block_reduce(own.low, lesser<int>), block_reduce(own.high, greater<int>)};
    });
    i64 sample[] = {ordered(columns[i64(axis) * n + point])};
    sort_in_teams(sample, BLOCK_THREADS);
    edges[i] = threadIdx.x == 0 ? ordered(-infinity()) : sample[0];
    counts[i] = 0;
    if (threadIdx.x < 3) cursors[3 * node + threadIdx.x] = 0;
    if (threadIdx.x == 0) axes[node] = axis;
  }
}

// A block per tile, the nodes of level `top`. Adds its points to the histogram of its ancestor on `level`.
KERNEL(count_bins, int top, int level, const double* columns, int n, const int* axes, const i64* edges, int* counts) {
  __shared__ i64 edge[BINS];
  __shared__ int count[BINS];
  const TreeShape shape(n);
  for (i64 i : items) {
    const int tile = int(i / BLOCK_THREADS), node = tile >> (top - level);
    const Span span = span_of(shape, top, tile);
    const double* column = columns + i64(axes[node]) * n + span.first;
    edge[threadIdx.x] = edges[i64(node) * BINS + threadIdx.x];
    count[threadIdx.x] = 0;
    __syncthreads();
    for (int point = threadIdx.x; point < span.count; point += BLOCK_THREADS) {
      const i64 value = ordered(column[point]);
      int bin = 0;
      UNROLL
      for (int step = BINS / 2; step > 0; step /= 2) bin += edge[bin + step] <= value ? step : 0;
      atomic_add(count + bin, 1);
    }
    __syncthreads();
    if (count[threadIdx.x]) atomic_add(counts + i64(node) * BINS + threadIdx.x, count[threadIdx.x]);
  }
}

// A block per tile. Moves its points to three parts of its ancestor on `level`: before, in and after the bin that holds
// the median. That bin's points go to either child, whose boxes then overlap by a sliver.
KERNEL(split_nodes, int top, int level, const double* columns, int n, const int* axes, const i64* edges,
       const int* counts, int dim, int* cursors, const int* rows, double* new_columns, int* new_rows) {
  __shared__ i64 part_edge[2];
  __shared__ int part_start[3], part_count[3];
  const TreeShape shape(n);
  for (i64 i : items) {
    const int tile = int(i / BLOCK_THREADS), node = tile >> (top - level);
    const Span span = span_of(shape, top, tile), left = span_of(shape, level + 1, 2 * node);
    const i64 bin = i64(node) * BINS + threadIdx.x;
    const int in_bin = counts[bin], before = block_sums(in_bin).before;
    if (before <= left.count && left.count < before + in_bin) {
      part_edge[0] = edges[bin];
      part_edge[1] = threadIdx.x + 1 < BINS ? edges[bin + 1] : ordered(infinity());
      part_start[0] = left.first, part_start[1] = left.first + before, part_start[2] = left.first + before + in_bin;
      part_count[0] = part_count[1] = part_count[2] = 0;
    }
    __syncthreads();

    constexpr int ABSENT = 3;
    const double* column = columns + i64(axes[node]) * n + span.first;
    int part[PER_THREAD], place[PER_THREAD];
    UNROLL
    for (int j = 0; j < PER_THREAD; ++j) {
      const int point = j * BLOCK_THREADS + threadIdx.x;
      const i64 value = ordered(column[lesser(point, span.count - 1)]);
      part[j] = point < span.count ? (value >= part_edge[0]) + (value >= part_edge[1]) : ABSENT;
      const u32 peers = __match_any_sync(ALL_LANES, part[j]);
      const int rank = count_before(peers);
      const int start = rank == 0 && part[j] != ABSENT ? atomic_add(part_count + part[j], __popc(peers)) : 0;
      place[j] = from_lane(start, lowest_bit(peers)) + rank;
    }
    __syncthreads();
    if (threadIdx.x < 3)
      part_start[threadIdx.x] += atomic_add(cursors + 3 * node + threadIdx.x, part_count[threadIdx.x]);
    __syncthreads();

    const auto move = [&](const auto* from, auto* to) {
      auto values = [&](int j) {
        return from[span.first + lesser(j * BLOCK_THREADS + int(threadIdx.x), span.count - 1)];
      };
      const decltype(values(0)) held[] = {values(0), values(1), values(2), values(3)};
      UNROLL
      for (int j = 0; j < PER_THREAD; ++j) {
        if (part[j] != ABSENT) to[place[j]] = held[j];
      }
    };
    UNROLL
    for (int j = 0; j < PER_THREAD; ++j) place[j] += part_start[part[j] == ABSENT ? 0 : part[j]];
    move(rows, new_rows);
    for (int axis = 0; axis < dim; ++axis) move(columns + i64(axis) * n, new_columns + i64(axis) * n);
  }
}

// Sorts each node of one level of a tile along its widest axis, with `team` threads for each. `order` lists the points
// of this thread's node, as offsets from `columns`.
DEVICE void sort_nodes(const double* columns, int n, int dim, int* order, int count, int team) {
  const int member = threadIdx.x & (team - 1), lanes = lesser(team, WARP);
  const int middle = order[count / 2];
  // A node of several warps has each look at the same sample, and a smaller one at all its points.
  const int n_samples = team > WARP ? WARP : PER_THREAD * team;
  const int axis = widest_of(dim, [&](int tried) {
    const double* column = columns + i64(tried) * n;
    const double origin = column[middle];
    Spread spread;
    for (int j = member & (lanes - 1); j < n_samples; j += lanes) {
      spread.add(column[order[j * count >> highest_bit(n_samples)]] - origin);
    }
    for (int step = lanes / 2; step > 0; step /= 2) {
      spread = Spread::joined(
          spread, {__shfl_xor_sync(ALL_LANES, spread.low, step), __shfl_xor_sync(ALL_LANES, spread.high, step)});
    }
    return spread;
  });

  // The point takes the place of the last bits, which matter least once a coordinate of the node is subtracted.
  const double* column = columns + i64(axis) * n;
  const double origin = column[middle];
  int keys[PER_THREAD];
  UNROLL
  for (int j = 0; j < PER_THREAD; ++j) {
    const int at = PER_THREAD * member + j, point = order[at < count ? at : 0];
    keys[j] = at < count ? (ordered(__double2hiint(column[point] - origin)) & -TILE) | point : 0x7fffffff;
  }
  sort_in_teams(keys, team);
  __syncthreads();
  UNROLL
  for (int j = 0; j < PER_THREAD; ++j) {
    if (PER_THREAD * member + j < count) order[PER_THREAD * member + j] = keys[j] & (TILE - 1);
  }
  __syncthreads();
}

// A block per tile. Writes its points in their final order, and the `position` there of each of `rows`.
KERNEL(finish_tiles, int top, const double* columns, const int* rows, int n, int dim, double* points, int* position) {
  __shared__ int order[TILE];
  const TreeShape shape(n);
  const int height = highest_bit(u32(shape.deepest)) - top;
  for (i64 i : items) {
    const int tile = int(i / BLOCK_THREADS);
    const Span span = span_of(shape, top, tile);
    for (int at = threadIdx.x; at < span.count; at += BLOCK_THREADS) order[at] = at;
    __syncthreads();
    for (int level = 0; level < height; ++level) {
      const int team = (LEAF_SIZE / PER_THREAD) << (height - level), index = threadIdx.x >> highest_bit(team);
      // A cloud smaller than a tile leaves threads over.
      const Span node = index < 1 << level ? span_of(shape, top + level, (tile << level) + index) : Span{0, 0};
      sort_nodes(columns + span.first, n, dim, order + (node.first - span.first), node.count, team);
    }
    for (int at = threadIdx.x; at < span.count; at += BLOCK_THREADS) {
      const int from = span.first + order[at], to = span.first + at;
      for (int axis = 0; axis < dim; ++axis) points[i64(to) * dim + axis] = columns[i64(axis) * n + from];
      position[rows[from]] = to;
    }
    __syncthreads();
  }
}

#endif
