// Places in a grid. Lengths are in sides of a cell.
#pragma once
#include "common/kernel.cuh"

enum Trust : u8 { IGNORED, POSSIBLE, TRUSTED };

struct Place {
  double u, v, height;

  DEVICE Place seen_from(Place origin) const { return {u - origin.u, v - origin.v, height - origin.height}; }

  DEVICE bool is_in_range() const {
    constexpr double FARTHEST = double(1ll << 48), HIGHEST = double(1ll << 32);
    return (fabs(u) < FARTHEST) & (fabs(v) < FARTHEST) & (fabs(height) < HIGHEST);
  }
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
