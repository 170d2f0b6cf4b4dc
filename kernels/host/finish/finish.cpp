// Takes small groups through the rest of the method, each on one thread and in its cache. This is `finish_groups` of
// _paper/algorithm.py for one group at a time, which spares it all launches and every point of another group.
#include "host/finish/clusters.hpp"
#include "host/finish/density.hpp"
#include "host/finish/rows.hpp"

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

class Finisher {
 public:
  NEVER_INLINE Finisher(int capacity, const Settings& settings, Records records, int* result, int widest)
      : settings_(settings),
        records_(records),
        result_(result),
        stores_{{capacity, settings.dim}, {capacity, settings.dim}},
        rows_(capacity, settings),
        search_(capacity, settings.dim, widest),
        density_(capacity, settings),
        edges_(capacity),
        clusters_(capacity),
        part_(capacity),
        listed_(capacity + 1),
        key_(capacity),
        found_(capacity) {}

  NEVER_INLINE void run(int id, const int* members, int first_member, bool is_small_piece, const WholeCloud& cloud) {
    rows_.copy_in(stores_[0].stretch(0, records_.size[id]), members, first_member, cloud);
    for (tasks_ = {{id, 0, 0}}; !tasks_.empty();) {
      const Task task = tasks_.back();
      tasks_.pop_back();
      const Group group = stores_[task.store].stretch(task.first, records_.size[task.id]);
      search_.start(group);
      rows_.repair(group, search_);
      density_.measure(group);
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

  // Leaves the clusters at the last step before their count drops. The top of the ladder is not counted.
  int expand_at_chosen_step(const Group& group, int least) {
    const int top = settings_.n_steps - 1;
    edges_.grade(group, settings_.degree, density_.values(), settings_.ladder, settings_.n_steps);
    clusters_.expand(group, settings_.degree, density_.values(), edges_, least);
    for (int step = 1; step <= top; ++step) {
      const int before = clusters_.n_large;
      clusters_.climb(group, settings_.degree, edges_);
      if (step < top && clusters_.n_large < before) return clusters_.step_back(), step - 1;
    }
    return top;
  }

  void take_out_noise(Task task, const Group group, int least, bool merge) {
    const int n_left = group.size - density_.isolate(group);
    // The merge makes one cluster of fewer than two large ones, and with none isolated the count is known.
    bool is_whole = merge && (n_left == group.size || n_left < 2 * least);
    if (!is_whole) {
      edges_.grade(group, settings_.degree, density_.values(), records_.eps + task.id, 1);
      clusters_.expand(group, settings_.degree, density_.values(), edges_, least);
      is_whole = merge && clusters_.n_large < 2;
    }
    if (is_whole) {
      const int cluster = n_left ? records_.add(task.id, n_left) : task.id;
      for (int a = 0; a < group.size; ++a) result_[group.place[a]] = density_.values()[a] >= 0 ? cluster : task.id;
      return;
    }
    number_parts(group, merge);
    for (int& part : part_sizes_) part = records_.add(task.id, part);
    for (int a = 0; a < group.size; ++a) result_[group.place[a]] = part_[a] < 0 ? task.id : part_sizes_[part_[a]];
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

  // Makes a task of each part, in the other store.
  void divide(Task task, const Group group) {
    rows_.copy_parts(group, part_.get(), part_sizes_, stores_[1 - task.store].stretch(task.first, group.size));
    for (int size : part_sizes_) {
      tasks_.push_back({records_.add(task.id, size), 1 - task.store, task.first});
      task.first += size;
    }
  }

  const Settings settings_;
  const Records records_;
  int* const result_;
  GroupStore stores_[2];
  GroupRows rows_;
  GroupSearch search_;
  GroupDensity density_;
  GroupEdges edges_;
  GroupClusters clusters_;
  Buffer<int> part_, listed_, key_, found_;
  std::vector<int> part_sizes_;
  std::vector<Task> tasks_;
};

}  // namespace

// Lists the `rows` by group, rising within each. `filled` starts at 0. It has one item.
KERNEL(list_members, const int* rows, int n_rows, const int* group, const int* first_member, int* filled, int* members,
       int* position) {
  for (int i = 0; i < n_rows; ++i) {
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
