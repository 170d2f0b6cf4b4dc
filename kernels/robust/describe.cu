// RobustSDC: from the points to the rows of their regions.
#include "robust/cache.cuh"
#include "robust/regions.cuh"

namespace robust {

// Calls `add(column, term)` for each of a point's integer moments: its height and position relative to its root's.
template <class Dim, class Add>
DEVICE void for_moments(Points<Dim> points, i64 point, int root, const int* height, bool has_shape, Add add) {
  const i64 rise = clipped(height[point] - height[root], +MOST_RISE);
  const double scale = power_of_two(OFFSET_BITS + exponent_of(height[root]));
  const auto offset = [&](int axis) {
    const double exact = clipped((points[point][axis] - points[root][axis]) * scale, double(MOST_OFFSET));
    return int(exact + (MOST_OFFSET + 0.5)) - MOST_OFFSET;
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

// The first two moments are the number of points and the sum of their nats.
KERNEL(sum_moments, const double* coordinates, int dim, const int* region, const int* roots, const int* height,
       const int* nat, int has_shape, int n_moments, u64* sums) {
  using namespace robust;
  with_layout(dim, [&](auto layout) {
    const auto points = make_points(coordinates, layout.dim);
    const auto publish = [=](i64 row, int column, i64 term) { atomic_add(sums + row * n_moments + column, u64(term)); };
    const auto add_point = [&](i64 point, auto add) {
      add(0, 1);
      add(1, nat[point]);
      for_moments(points, point, roots[region[point]], height, has_shape, add);
    };
    if (ON_DEVICE || n_moments > Moments::MOST) {
      for (i64 point : items) {
        const int own = region[point];
        add_point(point, [&](int column, i64 term) { publish(own, column, term); });
      }
      return;
    }
    auto cache = make_cache<Moments>([=](u64 key, const Moments& held) {
      for (int column = 0; column < n_moments; ++column) publish(i64(key) - 1, column, held.sums[column]);
    });
    for (i64 point : items) {
      i64* held = cache[u64(region[point]) + 1].sums;
      add_point(point, [=](int column, i64 term) { held[column] += term; });
    }
  });
}

KERNEL(describe_regions, const double* coordinates, int dim, const int* roots, const int* height, int has_shape,
       int n_moments, const i64* sums, i64* size, i64* mass, double* rows) {
  using namespace robust;
  with_layout(dim, [&](auto layout) {
    for (i64 region : items) {
      const int root = roots[region], n_axes = layout.dim;
      const double share = 1 / double(size[region] = mass[region] = sums[region * n_moments]);
      const auto mean = [&](int column) { return double(sums[region * n_moments + column]) * share; };
      const double step = power_of_two(-OFFSET_BITS - exponent_of(height[root]));
      double* row = rows + region * layout.width();
      for (int column = 0; column < layout.width(); ++column) row[column] = 0;
      row[TOP] = height[root];
      row[NAT] = mean(1) * HEIGHT_STEP;
      row[HEIGHT] = height[root] + int(mean(2));
      for (int axis = 0; axis < n_axes; ++axis) {
        row[CENTRE + axis] = coordinates[i64(root) * n_axes + axis] + mean(3 + axis) * step;
      }
      if (!has_shape) continue;
      row[HEIGHT_VARIANCE] = (mean(3 + n_axes) - square(mean(2))) * square(HEIGHT_STEP);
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
