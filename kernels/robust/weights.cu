// RobustSDC: the weights of the points.
#include "common/collect.cuh"
#include "robust/units.cuh"

KERNEL(cap_weights, const int* table, const double* weights, double factor, double* capped) {
  using namespace robust;
  for (i64 point : items) {
    u64 largest[SPIKE_RANK] = {};  // falling; positive doubles order like their bits
    for (int j = 0; j < WIDTH; ++j) {
      u64 weight = bits_of(weights[table[point * WIDTH + j]]);
      UNROLL
      for (int rank = 0; rank < SPIKE_RANK; ++rank) {
        const u64 held = largest[rank];
        largest[rank] = greater(held, weight);
        weight = lesser(held, weight);
      }
    }
    capped[point] = lesser(weights[point], factor * double_from(largest[SPIKE_RANK - 1]));
  }
}

KERNEL(mean_weights, const int* table, const double* weights, int first, int last, double enough, int* lightness) {
  using namespace robust;
  for (i64 point : items) {
    double sum = 0;
    int j = first;
    for (; j <= last && sum < enough; ++j) sum += weights[j ? table[point * WIDTH + j - 1] : point];
    lightness[point] = height_of(sum / (j - first));
  }
}

KERNEL(tally_masses, const int* key, int has_mass, const u64* mass, u64* sums) {
  auto totals = sum_into(sums);
  for (i64 point : items) {
    if (key[point] >= 0) totals.add(key[point], has_mass ? mass[point] : 1ull);
  }
}
