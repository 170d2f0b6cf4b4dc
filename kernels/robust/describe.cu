// RobustSDC: from the points to regions, numbered in an order that the backend's own leaves no trace in.
#include "common/collect.cuh"
#include "common/points.cuh"
#include "robust/cache.cuh"
#include "robust/regions.cuh"

namespace robust {

// Of a root's offsets.
DEVICE int exponent_of(int height) { return OFFSET_BITS + (height >> (HEIGHT_BITS + 1)) - 512; }

// Calls `add(column, term)` for each of a point's integer moments: its height and position relative to its root's.
template <class Dim, class Add>
DEVICE void for_moments(Points<Dim> points, i64 point, int root, const int* height, bool has_shape, Add add) {
  const i64 rise = clipped(height[point] - height[root], +MOST_RISE);
  const double scale = power_of_two(exponent_of(height[root]));
  const auto offset = [&](int axis) {
    return int(clipped((points[point][axis] - points[root][axis]) * scale, +MOST_OFFSET));
  };
  int column = 2;
  add(column++, rise);
  if (points.dim > MOST_COVARIANCE_COLUMNS) {
    i64 squares = 0;
    for (int axis = 0; axis < points.dim; ++axis) {
      const i64 along = offset(axis);
      add(column++, along);
      squares += along * along;
    }
    if (!has_shape) return;
    add(column++, rise * rise);
    return add(column, squares / points.dim);
  }
  int offsets[MOST_COVARIANCE_COLUMNS];
  for (int axis = 0; axis < points.dim; ++axis) add(column++, offsets[axis] = offset(axis));
  if (!has_shape) return;
  add(column++, rise * rise);
  for (int axis = 0; axis < points.dim; ++axis) {
    for (int other = 0; other <= axis; ++other) add(column++, i64(offsets[axis]) * offsets[other]);
  }
}

struct Moments {
  static constexpr int MOST = 13;  // those of three dimensions
  i64 sums[MOST];
};

}  // namespace robust

// Keys order roots by their first coordinate, roughly, and then by lot.
KERNEL(list_roots, const int* root, const double* coordinates, int dim, const int* lot, u64* keys, int* roots,
       u64* n_roots) {
  auto list = make_appender<int>(n_roots, [=](i64 position, int point) {
    const u64 bits = bits_of(coordinates[i64(point) * dim]);
    keys[position] = robust::pack((bits >> 63 ? ~bits : bits | 1ull << 63) >> 32, lot[point]);
    roots[position] = point;
  });
  for (i64 point : items) list.add_if(root[point] == point, int(point));
}

KERNEL(number_regions, const i64* order, int n_roots, const u64* keys, const int* roots, const double* coordinates,
       int dim, int* number, int* sorted_roots) {
  const auto points = make_points(coordinates, dim);
  for (i64 i : items) {
    const int root = roots[order[i]];
    const auto ties = [&](i64 j) { return j >= 0 && j < n_roots && keys[order[j]] == keys[order[i]]; };
    int place = int(i);
    for (i64 j = i - 1; ties(j); --j) place -= points.precedes(root, roots[order[j]]);
    for (i64 j = i + 1; ties(j); ++j) place += points.precedes(roots[order[j]], root);
    number[root] = place;
    sorted_roots[place] = root;
  }
}

// The first two moments are the number of points and the sum of `extra`.
KERNEL(sum_moments, const double* coordinates, int dim, const int* root, const int* number, const int* height,
       const int* extra, int has_shape, int n_moments, int* region, u64* sums) {
  using namespace robust;
  with_layout(dim, [&](auto layout) {
    const auto points = make_points(coordinates, layout.dim);
    const auto publish = [=](i64 row, int column, i64 term) { atomic_add(sums + row * n_moments + column, u64(term)); };
    const auto add_point = [&](i64 point, auto add) {
      add(0, 1);
      add(1, extra[point]);
      for_moments(points, point, root[point], height, has_shape, add);
    };
    if (ON_DEVICE || n_moments > Moments::MOST) {
      for (i64 point : items) {
        const int own = region[point] = number[root[point]];
        add_point(point, [&](int column, i64 term) { publish(own, column, term); });
      }
      return;
    }
    auto cache = make_cache<Moments>([=](u64 key, const Moments& held) {
      for (int column = 0; column < n_moments; ++column) publish(i64(key) - 1, column, held.sums[column]);
    });
    for (i64 point : items) {
      i64* held = cache[u64(region[point] = number[root[point]]) + 1].sums;
      add_point(point, [=](int column, i64 term) { held[column] += term; });
    }
  });
}

// `rows` starts at zero.
KERNEL(describe_regions, const double* coordinates, int dim, const int* roots, const int* height, int has_shape,
       int n_moments, const i64* sums, i64* size, double* rows) {
  using namespace robust;
  with_layout(dim, [&](auto layout) {
    for (i64 region : items) {
      const int root = roots[region], n_axes = layout.dim;
      const double share = 1 / double(size[region] = sums[region * n_moments]);
      const auto mean = [&](int column) { return double(sums[region * n_moments + column]) * share; };
      const double step = power_of_two(-exponent_of(height[root]));
      double* row = rows + region * layout.width();
      row[TOP] = height[root];
      row[NAT] = mean(1);
      row[LEVEL] = level_of(height[root] + mean(2));
      for (int axis = 0; axis < n_axes; ++axis) {
        row[CENTRE + axis] = coordinates[i64(root) * n_axes + axis] + mean(3 + axis) * step;
      }
      if (!has_shape) continue;
      row[LEVEL_VARIANCE] = (mean(3 + n_axes) - square(mean(2))) * square(HEIGHT_STEP);
      int column = 4 + n_axes;
      double spread = layout.shaped() ? 0 : mean(column) * n_axes;
      for (int axis = 0; axis < n_axes; ++axis) {
        for (int other = 0; other <= axis && layout.shaped(); ++other) {
          const double product = mean(column++),
                       covariance = (product - mean(3 + axis) * mean(3 + other)) * step * step;
          row[layout.covariance(axis, other)] = row[layout.covariance(other, axis)] = covariance;
          if (other == axis) spread += product;
        }
        spread -= square(mean(3 + axis));
      }
      row[SPREAD] = spread * step * step;
    }
  });
}
