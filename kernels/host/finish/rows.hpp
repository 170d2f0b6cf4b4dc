// Copies a group out of the cloud, and its parts out of it, and mends the rows that this cuts.
#pragma once
#include "host/finish/search.hpp"
#include "host/sort.hpp"
#include "paper/seeds.cuh"

#include <vector>

namespace {

struct WholeCloud {
  const double *coordinates, *reach;
  const int *table, *group, *position;  // of a point among the members of its group
};

class GroupRows {
 public:
  GroupRows(int capacity, const Settings& settings)
      : dim_(settings.dim),
        settings_(settings),
        moved_(capacity),
        listed_(capacity + 1),
        found_(i64(capacity) * ROW),
        spare_order_(capacity),
        keys_(2 * i64(capacity)) {}

  void copy_in(const Group group, const int* members, int first, const WholeCloud& cloud) {
    for (int a = 0; a < group.size; ++a) {
      const i64 point = members[first + a];
      copy_point(group, a, first + a, cloud.coordinates + point * dim_, cloud.reach[point]);
      int differences = 0;
      group.rows[a] = row_of(Local(a), [&](int j) {
        const int other = cloud.table[point * settings_.width + j];
        return differences |= cloud.group[other] ^ cloud.group[point], cloud.position[other];
      });
      group.is_stale[a] = differences != 0;
      group.order[a] = Local(a);
    }
    sort_by_reach(group.order, group.size, group.reach, denser(group), keys_.get(), keys_.get() + group.size);
  }

  // Lays the parts of a group side by side in `all`.
  void copy_parts(const Group group, const int* part, const std::vector<int>& sizes, const Group all) {
    counts_.assign(sizes.size(), 0);
    starts_.assign(1, 0);
    for (int size : sizes) starts_.push_back(starts_.back() + size);
    // A point's part above its number in there.
    u32* const moved = moved_.get();
    for (int a = 0; a < group.size; ++a) moved[a] = u32(part[a]) << 16 | u32(counts_[part[a]]++);
    for (int a = 0; a < group.size; ++a) {
      const u32 own = moved[a];
      const int to = starts_[own >> 16] + Local(own);
      copy_point(all, to, group.place[a], group.coordinates + a * dim_, group.reach[a]);
      u32 differences = 0;
      all.rows[to] = row_of(Local(own), [&](int j) {
        const u32 other = moved[group.rows[a].at[j]];
        return differences |= other ^ own, other;
      });
      all.is_stale[to] = differences >> 16 != 0;
    }
    for (int rank = 0; rank < group.size; ++rank) {
      const u32 own = moved[group.order[rank]];
      all.order[starts_[own >> 16]++] = Local(own);
    }
  }

  // Searches again for the stale rows, and moves them to their new places in the order.
  void repair(const Group group, GroupSearch& search) {
    const int size = group.size, width = settings_.width;
    int count = 0;
    for (int a = 0; a < size; count += group.is_stale[a++]) listed_[count] = a;
    if (count == 0) return;
    search.neighbours(listed_.get(), count, width, found_.get());
    for (int i = 0; i < count; ++i) {
      const int a = listed_[i];
      group.rows[a] = row_of(Local(a), [&](int j) { return found_[i * width + j]; });
      group.reach[a] = reach_of(group, dim_, a, settings_.density_count);
    }
    // The others close up, and the stale points are merged in from behind.
    int n_kept = 0;
    for (int rank = 0; rank < size; ++rank) {
      const Local a = group.order[n_kept] = group.order[rank];
      n_kept += !group.is_stale[a];
    }
    Local* const stale = spare_order_.get();
    std::copy_n(listed_.get(), count, stale);
    sort_by_reach(stale, count, group.reach, denser(group), keys_.get(), keys_.get() + count);
    for (Local* end = group.order + n_kept; count > 0;) {
      Local* const place = std::lower_bound(group.order, end, stale[--count], denser(group));
      std::copy_backward(place, end, end + count + 1);
      place[count] = stale[count];
      end = place;
    }
  }

 private:
  DenserPoint denser(const Group& group) const { return {group.reach, {group.coordinates, dim_}}; }

  DEVICE void copy_point(const Group& group, int a, int place, const double* coordinates, double reach) const {
    group.place[a] = place;
    group.reach[a] = reach;
    specialise<2, 3>(dim_, [&](auto dim) {
      for (int axis = 0; axis < dim; ++axis) group.coordinates[a * dim + axis] = coordinates[axis];
    });
  }

  template <class Neighbour> DEVICE Row row_of(Local own, Neighbour neighbour) const {
    Row row;
    specialise<6>(settings_.width, [&](auto width) {
      for (int j = 0; j < ROW; ++j) row.at[j] = j < width ? Local(neighbour(j)) : own;
    });
    return row;
  }

  const int dim_;
  const Settings settings_;
  Buffer<u32> moved_;
  Buffer<int> listed_, found_;
  Buffer<Local> spare_order_;
  Buffer<u64> keys_;
  std::vector<int> counts_, starts_;
};

}  // namespace
