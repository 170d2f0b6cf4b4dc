// What is handed to the search that was compiled for this processor.
#pragma once
#include "common/kernel.cuh"

constexpr int PACKET_MAX_WIDTH = 128;

// For a search from chosen rows, among the points with their key.
struct Keys {
  const int* rows;
  const int *row_key, *key;
  const u32* lowest;
  const int* highest;
  const int* sizes;  // of each key, if the rows have their own key and are not to find themselves
  bool by_row;       // a result goes to the row's place, and not to the item's
};

struct PacketJob {
  const double* coordinates;
  int n, dim;
  const double* boxes;
  int width;
  int* found;
  Keys keys;  // with no rows, an item is a leaf and all its points are searched for
};

using PacketEntry = void(Items, const PacketJob&);

// `widest` caps the instruction set: 0 is plain C++, 1 is SSE2 or NEON, 2 is AVX2 and 3 is AVX-512.
void search_packets(Items items, int widest, const PacketJob& job);

// The `wanted` nearest of one point, in float64 alone: for the rows that a packet cannot settle.
void search_alone(const PacketJob& job, int point, int wanted, int* row);
