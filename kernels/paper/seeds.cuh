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
    return node_reach[a] < node_reach[b] || (node_reach[a] == node_reach[b] && points.precedes(densest[a], densest[b]));
  }
};
