// A plane for each cell of a grid: its height at the cell's centre, and its slope along each level axis.
// _backends/numpy/ground.py does the same arithmetic in the same order, which makes the results equal to the last bit.
#include "ground/frame.cuh"

struct Plane {
  double height, slope_u, slope_v;
};

DEVICE Plane plane_at(const double* planes, i64 cell) {
  return {planes[3 * cell], planes[3 * cell + 1], planes[3 * cell + 2]};
}

DEVICE double cell_centre(double coordinate) { return double(round_down(coordinate)) + 0.5; }

DEVICE double height_above(Place place, Plane plane) {
  const double du = place.u - cell_centre(place.u), dv = place.v - cell_centre(place.v);
  return place.height - (plane.height + plane.slope_u * du + plane.slope_v * dv);
}

// Stores a cell's plane, and the weight that its low has beside it. `rules` is the Rules of protocol/ground.py.
DEVICE void store(i64 cell, Plane plane, Place low, u8 trust, double reach, const double* rules, double* planes,
                  double* weights) {
  planes[3 * cell] = plane.height, planes[3 * cell + 1] = plane.slope_u, planes[3 * cell + 2] = plane.slope_v;
  weights[cell] = trust == TRUSTED;
  if (trust != POSSIBLE) return;
  const double height = height_above(low, plane);
  reach += rules[0] * sqrt(plane.slope_u * plane.slope_u + plane.slope_v * plane.slope_v);
  const double share = height / (height > 0 ? reach : rules[1] * reach), room = 1 - share * share;
  weights[cell] = room > 0 ? room * room : 0;
}

KERNEL(inherit_planes, const double* lows, const u8* trust, const int* parent, const double* coarse, double reach,
       const double* rules, double* planes, double* weights) {
  for (i64 cell : items) {
    const Place low = place_at(lows, cell);
    const double du = double(round_down(low.u) & 1) - 0.5, dv = double(round_down(low.v) & 1) - 0.5;
    Plane plane = plane_at(coarse, parent[cell]);
    plane.height = 2 * plane.height + plane.slope_u * du + plane.slope_v * dv;
    store(cell, plane, low, trust[cell], reach, rules, planes, weights);
  }
}

// Weighted least squares. `anchor` holds the height at zero, and `stiffness` the slopes at those of the neighbours.
struct PlaneFit {
  double w = 0, u = 0, v = 0, h = 0, uu = 0, uv = 0, vv = 0, uh = 0, vh = 0, slopes_u = 0, slopes_v = 0;

  DEVICE void add(double weight, Place at, Plane plane) {
    const double wu = weight * at.u, wv = weight * at.v;
    w += weight, u += wu, v += wv, h += weight * at.height;
    uu += wu * at.u, uv += wu * at.v, vv += wv * at.v, uh += wu * at.height, vh += wv * at.height;
    slopes_u += weight * plane.slope_u, slopes_v += weight * plane.slope_v;
  }

  DEVICE Plane solve(Plane old, double anchor, double stiffness) const {
    const double per_weight = 1 / (w + anchor), mean_u = u * per_weight, mean_v = v * per_weight;
    const double slope_u = (slopes_u + anchor * old.slope_u) * per_weight;
    const double slope_v = (slopes_v + anchor * old.slope_v) * per_weight;
    const double rest = h - slope_u * u - slope_v * v;
    const double a = uu - mean_u * u + stiffness, b = uv - mean_u * v, c = vv - mean_v * v + stiffness;
    const double p = uh - slope_u * uu - slope_v * uv - mean_u * rest;
    const double q = vh - slope_u * uv - slope_v * vv - mean_v * rest;
    const double inverse = 1 / (a * c - b * b);
    const double more_u = (c * p - b * q) * inverse, more_v = (a * q - b * p) * inverse;
    return {old.height + (rest * per_weight - more_u * mean_u - more_v * mean_v), slope_u + more_u, slope_v + more_v};
  }
};

KERNEL(refit_planes, const double* lows, const u8* trust, const int* around, const double* old_planes,
       const double* old_weights, double reach, const double* rules, double* planes, double* weights) {
  for (i64 cell : items) {
    const Place low = place_at(lows, cell);
    const Plane old = plane_at(old_planes, cell);
    const Place centre{cell_centre(low.u), cell_centre(low.v), old.height};
    u32 used = old_weights[cell] > 0;  // gathered without a branch, which would often be mispredicted
    UNROLL
    for (int step = 0; step < 8; ++step) {
      const int other = around[8 * cell + step];
      used |= u32((other >= 0) & (old_weights[greater(other, 0)] > 0)) << (step + 1);
    }
    PlaneFit fit;
    for (; used; used &= used - 1) {
      const int bit = lowest_bit(used);
      const i64 other = bit ? around[8 * cell + bit - 1] : cell;
      fit.add(old_weights[other], place_at(lows, other).seen_from(centre), plane_at(old_planes, other));
    }
    store(cell, fit.solve(old, rules[2], rules[3]), low, trust[cell], reach, rules, planes, weights);
  }
}

KERNEL(heights_above_planes, const double* points, const double* origin_and_axes, const int* cell_of_point,
       const double* planes, double* heights) {
  const Frame frame(origin_and_axes);
  for (i64 row : items) {
    const int cell = cell_of_point[row];
    heights[row] = cell < 0 ? not_a_number() : height_above(frame.locate(points + 3 * row), plane_at(planes, cell));
  }
}
