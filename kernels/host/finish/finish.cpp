// Takes small groups through the rest of the method, each on one thread and in its cache. This is `finish_groups` of
// _paper/algorithm.py for one group at a time, which spares it all launches and every point of another group.
#include "host/finish/clusters.hpp"
#include "host/finish/search.hpp"
#include "paper/density.cuh"

#include <vector>

namespace {

constexpr double ALL_EDGES = 4;

// The hierarchy's table. The groups that were given have their rows already, and new ones take the next.
struct Records {
  int *parent, *depth, *size;
  double* eps;  // NaN for a final cluster
  u64* count;

  int add(int above, int n_points) const {
    const int row = int(atomic_add(count, 1ull));
    parent[row] = above, depth[row] = depth[above] + 1, size[row] = n_points, eps[row] = not_a_number();
    return row;
  }
};

struct WholeCloud {
  const double *coordinates, *reach;
  const int *table, *group, *position;  // of a point among the members of its group
};

class Finisher {
 public:
  NEVER_INLINE Finisher(int capacity, const Settings& settings, Records records, int* result, int widest)
      : dim_(settings.dim),
        settings_(settings),
        records_(records),
        result_(result),
        stores_{{capacity, dim_}, {capacity, dim_}},
        search_(capacity, dim_, widest),
        edges_(capacity),
        clusters_(capacity),
        density_(capacity),
        noise_(capacity),
        part_(capacity),
        listed_(capacity + 1),
        key_(capacity),
        found_(i64(capacity) * ROW),
        spare_order_(capacity + 1),
        keys_(2 * i64(capacity)) {}

  NEVER_INLINE void run(int id, const int* members, int first_member, bool is_small_piece, const WholeCloud& cloud) {
    copy_in(stores_[0].stretch(0, records_.size[id]), members, first_member, cloud);
    for (tasks_ = {{id, 0, 0}}; !tasks_.empty();) {
      const Task task = tasks_.back();
      tasks_.pop_back();
      const Group group = stores_[task.store].stretch(task.first, records_.size[task.id]);
      repair(group);
      measure_density(group, group.reach, density_.get());
      if (is_small_piece) {
        records_.eps[id] = ALL_EDGES;
        take_out_noise(task, group, least_of(settings_.min_component_size), false);
        continue;
      }
      const double share = ceil(settings_.min_cluster_fraction * group.size);
      const int least = least_of(greater(settings_.min_cluster_size, i64(share)));
      records_.eps[task.id] = settings_.ladder[expand_at_chosen_step(group, least)];
      if (clusters_.n_large >= 2) {
        number_parts(group, true);
        divide(task, group);
      } else {
        take_out_noise(task, group, least, true);
      }
    }
  }

 private:
  struct Task {
    int id, store, first;
  };

  static int least_of(i64 size) { return int(lesser<i64>(size, MOST_POINTS + 1)); }

  auto denser(const Group& group) const {
    return [reach = group.reach, points = make_points(group.coordinates, dim_)](Local a, Local b) {
      return reach[a] < reach[b] || (reach[a] == reach[b] && points.precedes(a, b));
    };
  }

  // Leaves the clusters at the last step before their count drops. The top of the ladder is not counted.
  int expand_at_chosen_step(const Group& group, int least) {
    const int top = settings_.n_steps - 1;
    edges_.grade(group, settings_.degree, density_.get(), settings_.ladder, settings_.n_steps);
    clusters_.expand(group, settings_.degree, density_.get(), edges_, least);
    for (int step = 1; step <= top; ++step) {
      const int before = clusters_.n_large;
      clusters_.climb(group, settings_.degree, edges_);
      if (step < top && clusters_.n_large < before) return clusters_.step_back(), step - 1;
    }
    return top;
  }

  void take_out_noise(Task task, const Group group, int least, bool merge) {
    const int n_left = group.size - isolate(group);
    // The merge makes one cluster of fewer than two large ones, and with none isolated the count is known.
    bool is_whole = merge && (n_left == group.size || n_left < 2 * least);
    if (!is_whole) {
      edges_.grade(group, settings_.degree, density_.get(), records_.eps + task.id, 1);
      clusters_.expand(group, settings_.degree, density_.get(), edges_, least);
      is_whole = merge && clusters_.n_large < 2;
    }
    if (is_whole) {
      const int cluster = n_left ? records_.add(task.id, n_left) : task.id;
      for (int a = 0; a < group.size; ++a) result_[group.place[a]] = density_[a] >= 0 ? cluster : task.id;
      return;
    }
    number_parts(group, merge);
    for (int& part : part_sizes_) part = records_.add(task.id, part);
    for (int a = 0; a < group.size; ++a) result_[group.place[a]] = part_[a] < 0 ? task.id : part_sizes_[part_[a]];
  }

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

  // Returns how many points are isolated.
  int isolate(const Group group) {
    if (!(settings_.noise_threshold > 0)) return 0;
    double* values = density_.get();
    if (settings_.noise_count != settings_.density_count) {
      values = noise_.get();
      for (int a = 0; a < group.size; ++a) values[a] = reach_of(group, dim_, a, settings_.noise_count);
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

  // Gives each point the number of its large cluster, or -1. With `merge` a loose one takes that of the nearest.
  void number_parts(const Group group, bool merge) {
    part_sizes_.clear();
    for (int cluster = 0; cluster < clusters_.n_clusters; ++cluster) {
      found_[cluster] = clusters_.is_large(cluster) ? int(part_sizes_.size()) : -1;
      if (found_[cluster] >= 0) part_sizes_.push_back(clusters_.size[cluster]);
    }
    int n_loose = 0, n_far = 0;
    for (int a = 0, size = group.size; a < size; ++a) {
      const bool is_isolated = clusters_.label[a] == GroupClusters::NONE;
      const int part = part_[a] = is_isolated ? -1 : found_[clusters_.label[a]];
      key_[a] = -(part < 0);
      listed_[n_loose] = a;
      n_loose += (part < 0) & !is_isolated;
    }
    if (!merge) return;
    const auto join = [&](int a, int nearest) { ++part_sizes_[part_[a] = part_[nearest]]; };
    for (int i = 0; i < n_loose; ++i) {
      // Neighbours are sorted, so a labelled one is the nearest labelled point.
      const int a = listed_[i];
      const u32 labelled = mask_where(settings_.width, [&](int j) { return key_[group.rows[a].at[j]] + 1; });
      if (labelled) join(a, group.rows[a].at[lowest_bit(labelled)]);
      listed_[n_far] = a;
      n_far += !labelled;
    }
    if (n_far) search_.nearest(listed_.get(), n_far, key_.get(), found_.get());
    for (int i = 0; i < n_far; ++i) join(listed_[i], found_[i]);
  }

  // Copies the parts into the other store, as tasks of their own.
  void divide(Task task, const Group group) {
    const Group all = stores_[1 - task.store].stretch(task.first, group.size);
    starts_.clear();
    int first = 0;
    for (int& size : part_sizes_) {
      tasks_.push_back({records_.add(task.id, size), 1 - task.store, task.first + first});
      starts_.push_back(first);
      first += std::exchange(size, 0);
    }
    // A point's part above its number in there.
    u32* const moved = reinterpret_cast<u32*>(key_.get());
    for (int a = 0; a < group.size; ++a) moved[a] = u32(part_[a]) << 16 | u32(part_sizes_[part_[a]]++);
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

  // Searches again for the stale rows, and moves them to their new places in the order.
  void repair(const Group group) {
    search_.start(group);
    const int size = group.size, width = settings_.width;
    int count = 0;
    for (int a = 0; a < size; count += group.is_stale[a++]) listed_[count] = a;
    if (count == 0) return;
    search_.neighbours(listed_.get(), count, width, found_.get());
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

  const int dim_;
  const Settings settings_;
  const Records records_;
  int* const result_;
  GroupStore stores_[2];
  GroupSearch search_;
  GroupEdges edges_;
  GroupClusters clusters_;
  Buffer<double> density_, noise_;
  Buffer<int> part_, listed_, key_, found_;
  Buffer<Local> spare_order_;
  Buffer<u64> keys_;
  std::vector<int> part_sizes_, starts_;
  std::vector<Task> tasks_;
};

}  // namespace

// Lists the `rows` by group, rising within each. `filled` starts at 0. One item does it all.
KERNEL(list_members, const int* rows, int n_rows, const int* group, const int* first_member, int* filled, int* members,
       int* position) {
  for (int i = 0; i < n_rows * items.last; ++i) {
    const int point = rows[i];
    members[first_member[group[point]] + (position[point] = filled[group[point]]++)] = point;
  }
}

// An item is the groups of `ids` up to the next of the `ends`, the largest first. `result` receives the last group of
// each member. This kernel takes its own memory, in proportion to that group, and sets `failed` if there is none.
KERNEL(finish_groups, const int* ids, const int* ends, const u8* is_small_piece, const int* first_member,
       const int* members, const double* coordinates, const double* reach, const int* table, const int* group,
       const int* position, int dim, int width, int degree, int density_count, int noise_count, double power,
       double noise_threshold, i64 min_cluster_size, i64 min_component_size, double min_cluster_fraction,
       const double* ladder, int n_steps, int widest, int* parent, int* depth, int* size, double* eps, u64* n_records,
       int* result, int* failed) {
  const Settings settings{dim,    width,           degree,           density_count,      noise_count,
                          power,  noise_threshold, min_cluster_size, min_component_size, min_cluster_fraction,
                          ladder, n_steps};
  try {
    const int first = items.first ? ends[items.first - 1] : 0;
    Finisher finisher(size[ids[first]], settings, {parent, depth, size, eps, n_records}, result, widest);
    for (int i = first; i < ends[items.last - 1]; ++i) {
      const int id = ids[i];
      finisher.run(id, members, first_member[id], is_small_piece[id], {coordinates, reach, table, group, position});
    }
  } catch (const std::bad_alloc&) {
    atomic_write(failed, 1);
  }
}
