// A group that one thread has copied out, with its points numbered from 0 in the order of the cloud's tree.
#pragma once
#include "common/points.cuh"
#include "host/rows.hpp"

#include <memory>

namespace {

constexpr int MOST_POINTS = 65535;

struct Settings {
  int dim, width, degree, density_count, noise_count;
  double power, noise_threshold;
  i64 min_cluster_size, min_component_size;
  double min_cluster_fraction;
  const double* ladder;
  int n_steps;
};

// Unlike a vector, this leaves its memory untouched.
template <class T> struct Buffer : std::unique_ptr<T[]> {
  explicit Buffer(i64 length) : std::unique_ptr<T[]>(new T[std::size_t(length)]) {}
};

struct Group {
  int size;
  int* place;  // of each point in the launch's list of members
  double *coordinates, *reach;
  Row* rows;     // each point's nearest others, padded with the point itself
  Local* order;  // the densest first
  u8* is_stale;  // the row has lost a neighbour to another group
};

// Room for a group. Its parts take stretches of the same room.
class GroupStore {
 public:
  GroupStore(int capacity, int dim)
      : dim_(dim),
        place_(capacity),
        coordinates_(i64(capacity) * dim),
        reach_(capacity),
        rows_(capacity),
        order_(capacity),
        is_stale_(capacity) {}

  Group stretch(int first, int size) const {
    return {size,           &place_[first],   &coordinates_[i64(first) * dim_], &reach_[first], &rows_[first],
            &order_[first], &is_stale_[first]};
  }

 private:
  int dim_;
  Buffer<int> place_;
  Buffer<double> coordinates_, reach_;
  Buffer<Row> rows_;
  Buffer<Local> order_;
  Buffer<u8> is_stale_;
};

inline double reach_of(const Group& group, int dim, int point, int count) {
  const auto points = make_points(group.coordinates, dim);
  double total = 0;
  for (int j = 0; j < count; ++j) total += sqrt(points.squared_distance(points[point], group.rows[point].at[j]));
  return total;
}

}  // namespace
