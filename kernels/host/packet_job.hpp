// What the kernels of dispatch.cpp hand to the search that was compiled for this processor.
#pragma once
#include "common/kernel.cuh"

struct PacketJob {
  const double* coordinates;
  int n, dim;
  const double* boxes;
  int width;
  int* found;

  // For a search by key. With `sizes`, a row's result goes to its place in the table, and otherwise to its item's.
  const int* rows;
  const int *row_key, *key;
  const u32* lowest;
  const int *highest, *sizes;
};

using PacketEntry = void(Items, const PacketJob&);
