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

// How much a possible low moves the surface. `rules` is the Rules of protocol/ground.py.
DEVICE double weigh(Place low, Plane plane, double reach, const double* rules) {
  const double height = height_above(low, plane);
  reach += rules[0] * sqrt(plane.slope_u * plane.slope_u + plane.slope_v * plane.slope_v);
  const double share = height / (height > 0 ? reach : rules[1] * reach), room = 1 - share * share;
  return room > 0 ? room * room : 0;
}

// Weighted least squares on the heights above the old plane. `anchor` holds its height, and `stiffness` its slopes.
struct PlaneFit {
  Plane old;
  double w = 0, u = 0, v = 0, h = 0, uu = 0, uv = 0, vv = 0, uh = 0, vh = 0;

  DEVICE void add(double weight, Place at) {
    const double wu = weight * at.u, wv = weight * at.v, miss = at.height - old.slope_u * at.u - old.slope_v * at.v;
    w += weight, u += wu, v += wv, h += weight * miss;
    uu += wu * at.u, uv += wu * at.v, vv += wv * at.v, uh += wu * miss, vh += wv * miss;
  }

  DEVICE Plane solve(double anchor, double stiffness) const {
    const double per_weight = 1 / (w + anchor), mean_u = u * per_weight, mean_v = v * per_weight;
    const double a = uu - mean_u * u + stiffness, b = uv - mean_u * v, c = vv - mean_v * v + stiffness;
    const double p = uh - mean_u * h, q = vh - mean_v * h, inverse = 1 / (a * c - b * b);
    const double du = (c * p - b * q) * inverse, dv = (a * q - b * p) * inverse;
    return {old.height + (h * per_weight - du * mean_u - dv * mean_v), old.slope_u + du, old.slope_v + dv};
  }
};

KERNEL(refit_planes, const double* lows, const u8* trust, const int* around, const double* old_planes,
       const double* old_weights, double reach, const double* rules, double* planes, double* weights) {
  for (i64 cell : items) {
    const Place low = place_at(lows, cell);
    PlaneFit fit{plane_at(old_planes, cell)};
    const Place centre{cell_centre(low.u), cell_centre(low.v), fit.old.height};
    fit.add(old_weights[cell], low.seen_from(centre));
    for (int step = 0; step < 8; ++step) {  // an empty cell weighs 0, since a branch would often be mispredicted
      const int other = around[8 * cell + step], some = greater(other, 0);
      fit.add((other >= 0) * old_weights[some], place_at(lows, some).seen_from(centre));
    }
    const Plane plane = fit.solve(rules[2], rules[3]);
    planes[3 * cell] = plane.height, planes[3 * cell + 1] = plane.slope_u, planes[3 * cell + 2] = plane.slope_v;
    weights[cell] = trust[cell] == POSSIBLE ? weigh(low, plane, reach, rules) : trust[cell] == TRUSTED;
  }
}

KERNEL(heights_above_planes, const double* points, const double* frame, const int* cell_of_point,
       const double* planes, double* heights) {
  for (i64 row : items) {
    const int cell = cell_of_point[row];
    heights[row] = cell < 0 ? not_a_number() : height_above(locate(frame, points + 3 * row), plane_at(planes, cell));
  }
}
