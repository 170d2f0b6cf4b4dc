// The priority of seeds.
#pragma once
#include "common/points.cuh"

// Orders nodes by their densest points: the smaller reach first, then the lexicographically smaller point.
struct Denser {
  const double* node_reach;
  const int* densest;
  Points<int> points;

  DEVICE bool operator()(int a, int b) const {
    if (a == b) return false;
    const u64 first = bits_of(node_reach[a]), second = bits_of(node_reach[b]);  // which order alike, and compare faster
    return first < second || (first == second && points.precedes(densest[a], densest[b]));
  }
};
