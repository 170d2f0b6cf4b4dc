// The densities of one group, and which of its points are isolated.
#pragma once
#include "host/finish/group.hpp"
#include "paper/density.cuh"

namespace {

class GroupDensity {
 public:
  GroupDensity(int capacity, const Settings& settings) : settings_(settings), density_(capacity), noise_(capacity) {}

  const double* values() const { return density_.get(); }  // NaN for an isolated point

  void measure(const Group group) { measure_density(group, group.reach, density_.get()); }

  // Returns how many points are isolated.
  int isolate(const Group group) {
    if (!(settings_.noise_threshold > 0)) return 0;
    double* values = density_.get();
    if (settings_.noise_count != settings_.density_count) {
      values = noise_.get();
      for (int a = 0; a < group.size; ++a) values[a] = reach_of(group, settings_.dim, a, settings_.noise_count);
      measure_density(group, values, values);
    }
    FixedPoint sum{};
    for (int a = 0; a < group.size; ++a) sum = sum + FixedPoint::of(values[a]);
    const double mean = (double(sum.coarse) * 0x1p-32 + double(sum.fine) * 0x1p-64) / group.size;
    int count = 0;
    for (int a = 0, size = group.size; a < size; ++a) {
      const bool is_isolated = values[a] / mean < settings_.noise_threshold;
      density_[a] = is_isolated ? not_a_number() : density_[a];
      count += is_isolated;
    }
    return count;
  }

 private:
  void measure_density(const Group group, const double* reach, double* density) const {
    double smallest = infinity();
    for (int a = 0; a < group.size; ++a) smallest = lesser(smallest, reach[a]);
    const double fraction = settings_.power - int(settings_.power);
    specialise<2, 3>(fraction == 0 ? int(settings_.power) : 0, [&, size = group.size](auto whole) {
      const bool is_plain = whole == 2 || whole == 3;
      for (int a = 0; a < size; ++a) {
        density[a] = is_plain ? relative_to(smallest, reach[a], whole, 0)
                              : relative_to(smallest, reach[a], int(settings_.power), fraction);
      }
    });
  }

  const Settings settings_;
  Buffer<double> density_, noise_;
};

}  // namespace
