// Places in a grid, and slopes between the lowest points of its cells. Lengths are in sides of a cell.
#pragma once
#include "common/kernel.cuh"

struct Place {
  double u, v, height;

  DEVICE Place seen_from(Place origin) const { return {u - origin.u, v - origin.v, height - origin.height}; }
};

DEVICE Place place_at(const double* places, i64 index) {
  return {places[3 * index], places[3 * index + 1], places[3 * index + 2]};
}

// An origin and three axes, in twelve numbers.
struct Frame {
  double values[12];

  DEVICE explicit Frame(const double* frame) {
    UNROLL
    for (int i = 0; i < 12; ++i) values[i] = frame[i];
  }

  DEVICE Place locate(const double* point) const {
    const double x = point[0] - values[0], y = point[1] - values[1], z = point[2] - values[2];
    return {x * values[3] + y * values[4] + z * values[5], x * values[6] + y * values[7] + z * values[8],
            x * values[9] + y * values[10] + z * values[11]};
  }
};

// Without SSE4, floor() is a call into the C library.
DEVICE i64 round_down(double value) { return i64(value) - (value < double(i64(value))); }

DEVICE double cell_centre(double coordinate) { return double(round_down(coordinate)) + 0.5; }

DEVICE double height_above(Place place, const double* plane) {
  const double du = place.u - cell_centre(place.u), dv = place.v - cell_centre(place.v);
  return place.height - (plane[0] + plane[1] * du + plane[2] * dv);
}

// Whether the way from one low to another rises or falls by more than `slope`. Two lows may nearly touch across a
// side, so a run counts as at least half a cell.
DEVICE bool is_steeper(Place from, Place to, double slope) {
  const double du = to.u - from.u, dv = to.v - from.v, rise = to.height - from.height;
  return rise * rise > slope * slope * greater(du * du + dv * dv, 0.25);
}
