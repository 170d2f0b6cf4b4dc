// The defining distance and the order that settles every tie.
#pragma once
#include "common/kernel.cuh"

template <class Dim> struct Points {
  const double* coordinates;
  Dim dim;

  DEVICE const double* operator[](i64 point) const { return coordinates + point * dim; }

  // Added in column order. Both compilers are told not to fuse the multiply and the add.
  DEVICE double squared_distance(const double* from, int point) const {
    const double* to = (*this)[point];
    double total = (from[0] - to[0]) * (from[0] - to[0]);
    for (int axis = 1; axis < dim; ++axis) total += (from[axis] - to[axis]) * (from[axis] - to[axis]);
    return total;
  }

  // Lexicographic order.
  DEVICE bool precedes(int a, int b) const { return precedes((*this)[a], (*this)[b]); }
  DEVICE bool precedes(const double* first, const double* second) const {
    for (int axis = 0; axis < dim; ++axis) {
      if (first[axis] != second[axis]) return first[axis] < second[axis];
    }
    return false;
  }
};

template <class Dim> DEVICE Points<Dim> make_points(const double* coordinates, Dim dim) { return {coordinates, dim}; }
