// Densities and their sums, in forms that come out alike on every machine and in any order.
#pragma once
#include "common/kernel.cuh"

// From products and square roots, which unlike pow() round alike on every machine.
DEVICE double exact_power(double base, int whole, double fraction) {
  double result = 1;
  for (double square = base; whole; square *= square, whole >>= 1) {
    if (whole & 1) result *= square;
  }
  for (double root = base; fraction != 0;) {
    root = sqrt(root);
    fraction *= 2;
    if (fraction >= 1) {
      result *= root;
      fraction -= 1;
    }
  }
  return result;
}

DEVICE double relative_to(double smallest, double reach, int whole, double fraction) {
  return reach == smallest ? 1.0 : exact_power(smallest / reach, whole, fraction);
}

// Integer sums do not depend on the order of their terms.
struct FixedPoint {
  u64 coarse, fine;  // in units of 2^-32 and 2^-64

  DEVICE static FixedPoint of(double value) {
    const double scaled = value * 0x1p32;
    const i64 coarse = i64(scaled);
    return {u64(coarse), u64(i64((scaled - double(coarse)) * 0x1p32))};
  }
  DEVICE FixedPoint operator+(FixedPoint other) const { return {coarse + other.coarse, fine + other.fine}; }
};
