// Places in a grid. Lengths are in sides of a cell.
#pragma once
#include "common/kernel.cuh"

enum Trust : u8 { IGNORED, POSSIBLE, TRUSTED };

// Without SSE4, floor() is a call into the C library.
DEVICE i64 round_down(double value) { return i64(value) - (value < double(i64(value))); }

struct Place {
  double u, v, height;

  DEVICE Place seen_from(Place origin) const { return {u - origin.u, v - origin.v, height - origin.height}; }
  DEVICE Place corner() const { return {double(round_down(u)), double(round_down(v)), double(round_down(height))}; }

  DEVICE bool is_in_range() const {
    constexpr double FARTHEST = double(1ll << 48), HIGHEST = double(1ll << 32);
    return (fabs(u) < FARTHEST) & (fabs(v) < FARTHEST) & (fabs(height) < HIGHEST);
  }
};

DEVICE Place place_at(const double* places, i64 index) {
  return {places[3 * index], places[3 * index + 1], places[3 * index + 2]};
}

// A `frame` is an origin and three axes, in twelve numbers.
DEVICE Place locate(const double* frame, const double* point) {
  const double x = point[0] - frame[0], y = point[1] - frame[1], z = point[2] - frame[2];
  return {x * frame[3] + y * frame[4] + z * frame[5], x * frame[6] + y * frame[7] + z * frame[8],
          x * frame[9] + y * frame[10] + z * frame[11]};
}

DEVICE u64 stir(u64 bits) { return (bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15ull; }
