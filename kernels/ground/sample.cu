// A sample of the points, which does not depend on their order.
#include "common/collect.cuh"
#include "ground/frame.cuh"

KERNEL(sample_points, const double* points, const double* corner, double per_step, i64 limit, int* rows, u64* n_rows) {
  auto list = append_to(rows, n_rows);
  for (i64 row : items) {
    const Place point = place_at(points, row);
    if (!((fabs(point.u) < infinity()) & (fabs(point.v) < infinity()) & (fabs(point.height) < infinity()))) continue;
    u64 state = 0;
    for (int axis = 0; axis < 3; ++axis) {
      const double value = points[3 * row + axis] + 0.0;  // -0.0 becomes 0.0
      state = stir(state ^ (per_step > 0 ? u64(i64((value - corner[axis]) * per_step + 0.5)) : bits_of(value)));
    }
    list.add_if(i64(stir(state) >> 32) < limit, int(row));
  }
}
