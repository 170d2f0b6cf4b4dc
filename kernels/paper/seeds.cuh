// The priority of seeds: the smaller reach first, then the lexicographically smaller point.
#pragma once
#include "common/points.cuh"

// Reaches order like their bits, which compare faster.
DEVICE bool is_denser(int a, double reach_of_a, int b, double reach_of_b, Points<int> points) {
  const u64 first = bits_of(reach_of_a), second = bits_of(reach_of_b);
  return first < second || (first == second && points.precedes(a, b));
}

struct DenserPoint {
  const double* reach;
  Points<int> points;

  DEVICE bool operator()(int a, int b) const { return is_denser(a, reach[a], b, reach[b], points); }
};

// Orders nodes by their densest points, which only a tie looks up.
struct Denser {
  const double* node_reach;
  const int* densest;
  Points<int> points;

  DEVICE bool operator()(int a, int b) const {
    if (a == b) return false;
    const u64 first = bits_of(node_reach[a]), second = bits_of(node_reach[b]);
    return first < second || (first == second && points.precedes(densest[a], densest[b]));
  }
};
