// A plane for each cell of a grid: its height at the cell's centre, and its slope along each level axis.
// _backends/numpy/ground.py does the same arithmetic in the same order, which makes the results equal to the last bit.
#include "ground/frame.cuh"

// Weighted least squares. `anchor` holds the height at zero, and `stiffness` the slopes, as that much weight would.
struct PlaneFit {
  double w = 0, u = 0, v = 0, h = 0, uu = 0, uv = 0, vv = 0, uh = 0, vh = 0;

  DEVICE void add(double weight, Place at) {
    const double wu = weight * at.u, wv = weight * at.v;
    w += weight, u += wu, v += wv, h += weight * at.height;
    uu += wu * at.u, uv += wu * at.v, vv += wv * at.v, uh += wu * at.height, vh += wv * at.height;
  }

  // The plane, less one with the given slopes through zero.
  DEVICE void solve(double anchor, double stiffness, double slope_u, double slope_v, double* plane) const {
    const double per_weight = 1 / (w + anchor), mean_u = u * per_weight, mean_v = v * per_weight;
    const double rest = h - slope_u * u - slope_v * v;
    const double a = uu - mean_u * u + stiffness, b = uv - mean_u * v, c = vv - mean_v * v + stiffness;
    const double p = uh - slope_u * uu - slope_v * uv - mean_u * rest;
    const double q = vh - slope_u * uv - slope_v * vv - mean_v * rest;
    const double inverse = 1 / (a * c - b * b);
    plane[1] = (c * p - b * q) * inverse;
    plane[2] = (a * q - b * p) * inverse;
    plane[0] = rest * per_weight - plane[1] * mean_u - plane[2] * mean_v;
  }
};

KERNEL(measure_roughness, const double* lows, const int* around, double* roughness) {
  for (i64 cell : items) {
    PlaneFit fit;
    double squares = 0, plane[3];
    fit.add(1, {0, 0, 0});
    for (int step = 0; step < 8; ++step) {
      const int other = around[8 * cell + step];
      const Place at = place_at(lows, other < 0 ? cell : other).seen_from(place_at(lows, cell));
      fit.add(other >= 0, at);
      squares += at.height * at.height;
    }
    fit.solve(0, 1e-6, 0, 0, plane);
    const double left = squares - plane[0] * fit.h - plane[1] * fit.uh - plane[2] * fit.vh;
    roughness[cell] = fit.w < 6 ? infinity() : sqrt(greater(left, 0.0) / (fit.w - 3));
  }
}

KERNEL(inherit_planes, const double* lows, const int* parent, const double* coarse, double* planes) {
  for (i64 cell : items) {
    const double* plane = coarse + 3 * i64(parent[cell]);
    const double du = double(round_down(lows[3 * cell]) & 1) - 0.5,
                 dv = double(round_down(lows[3 * cell + 1]) & 1) - 0.5;
    planes[3 * cell] = 2 * plane[0] + plane[1] * du + plane[2] * dv;
    planes[3 * cell + 1] = plane[1];
    planes[3 * cell + 2] = plane[2];
  }
}

KERNEL(weigh_lows, const double* lows, const double* planes, const double* reach, double depth, double* weights) {
  for (i64 cell : items) {
    const double height = height_above(place_at(lows, cell), planes + 3 * cell);
    const double share = height / (reach[cell] * (height > 0 ? 1 : depth)), room = 1 - share * share;
    weights[cell] = room > 0 ? room * room : 0;
  }
}

KERNEL(refit_planes, const double* lows, const int* around, const double* planes, const double* weights, double anchor,
       double stiffness, double* fitted) {
  for (i64 cell : items) {
    const double* plane = planes + 3 * cell;
    PlaneFit fit;
    double slope_u = anchor * plane[1], slope_v = anchor * plane[2], change[3];
    const Place centre{cell_centre(lows[3 * cell]), cell_centre(lows[3 * cell + 1]), plane[0]};
    u32 used = weights[cell] > 0;  // gathered without a branch, which would often be mispredicted
    UNROLL
    for (int step = 0; step < 8; ++step) {
      const int other = around[8 * cell + step];
      used |= u32((other >= 0) & (weights[greater(other, 0)] > 0)) << (step + 1);
    }
    for (; used; used &= used - 1) {
      constexpr u32 SIDES = 0b010110100;
      const int bit = lowest_bit(used);
      const i64 other = bit ? around[8 * cell + bit - 1] : cell;
      const double weight = weights[other] * (0.375 + 0.25 * (SIDES >> bit & 1) + 1.125 * (bit == 0));  // NEARNESS
      fit.add(weight, place_at(lows, other).seen_from(centre));
      slope_u += weight * planes[3 * other + 1];
      slope_v += weight * planes[3 * other + 2];
    }
    slope_u *= 1 / (fit.w + anchor);
    slope_v *= 1 / (fit.w + anchor);
    fit.solve(anchor, stiffness, slope_u, slope_v, change);
    fitted[3 * cell] = plane[0] + change[0];
    fitted[3 * cell + 1] = slope_u + change[1];
    fitted[3 * cell + 2] = slope_v + change[2];
  }
}

KERNEL(heights_above_planes, const double* points, const double* origin_and_axes, const int* cell_of_point,
       const double* planes, double* heights) {
  const Frame frame(origin_and_axes);
  for (i64 row : items) {
    const i64 cell = cell_of_point[row];
    heights[row] = cell < 0 ? not_a_number() : height_above(frame.locate(points + 3 * row), planes + 3 * cell);
  }
}
