// RobustSDC: merging regions, and the edges between them. Sums are in fixed point, so that their order does not matter.
#include "common/collect.cuh"
#include "common/union_find.cuh"
#include "robust/regions.cuh"

namespace robust {

constexpr double MOMENT_ONE = 1ll << 40;

// Positions in a part are relative to its root's centre, in units of the power of two above its extent.
DEVICE int exponent_above(u64 extent) { return greater(int(extent >> 52) - 1022, -500); }

}  // namespace robust

// `totals` has the number of regions with a choice, the sum of their costs, and the inverted lowest.
KERNEL(summarise_choices, const u64* choices, u64* totals) {
  auto count = sum_into(totals), sum = sum_into(totals + 1);
  auto lowest = best_into(totals + 2, [](u64 a, u64 b) { return a > b; });
  for (i64 region : items) {
    if (!choices[region]) continue;
    count.add(0, 1);
    sum.add(0, robust::cost_in(choices[region]));
    lowest.add(0, choices[region]);
  }
}

KERNEL(form_stars, const u64* choices, double limit, const i64* size, int* parent) {
  using namespace robust;
  const auto choice_of = [&](int own) {
    return u64(cost_in(choices[own])) <= cost_of(limit) ? partner_in(choices[own], own) : own;
  };
  for (i64 region : items) {
    const int centre = choice_of(int(region)), other = choice_of(centre);
    const bool is_larger = size[centre] > size[other] || (size[centre] == size[other] && centre <= other);
    parent[region] = choice_of(other) == centre && is_larger ? centre : int(region);
  }
}

KERNEL(mark_roots, int* parent, int* root, int* is_root) {
  for (i64 region : items) is_root[region] = (root[region] = find_root(parent, int(region))) == region;
}

// Non-negative doubles order like their bits. All that this writes but `label` starts at zero.
KERNEL(size_parts, int dim, const int* root, const int* roots_so_far, const i64* size, const i64* mass,
       const double* rows, int* label, u64* part_size, u64* part_mass, u64* extent, u64* part_rows) {
  using namespace robust;
  const i64 width = Layout<int>{dim}.width();
  for (i64 region : items) {
    const int part = label[region] = roots_so_far[root[region]] - 1;
    const double *row = rows + region * width, *origin = rows + root[region] * width;
    double reach = sqrt(row[SPREAD] > 0 ? row[SPREAD] : 0.0);
    for (int axis = 0; axis < dim; ++axis) reach = greater(reach, absolute(row[CENTRE + axis] - origin[CENTRE + axis]));
    atomic_add(part_size + part, u64(size[region]));
    atomic_add(part_mass + part, u64(mass[region]));
    atomic_max(extent + part, bits_of(reach));
    atomic_max(part_rows + part * width + TOP, bits_of(row[TOP]));
  }
}

KERNEL(sum_parts, int dim, const int* root, const int* label, const i64* size, const double* rows, const u64* part_size,
       const u64* extent, u64* part_rows) {
  using namespace robust;
  with_layout(dim, [&](auto layout) {
    for (i64 region : items) {
      const int part = label[region];
      const double *row = rows + region * layout.width(), *origin = rows + root[region] * layout.width();
      u64* sums = part_rows + part * layout.width();
      if (u64(size[region]) == part_size[part]) {
        for (int column = 0; column < layout.width(); ++column) sums[column] = bits_of(row[column]);
        continue;
      }
      const double one = double(size[region]) / double(part_size[part]) * MOMENT_ONE;
      const double scale = power_of_two(-exponent_above(extent[part])), rise = row[LEVEL] - origin[LEVEL];
      const auto offset = [&](int axis) { return (row[CENTRE + axis] - origin[CENTRE + axis]) * scale; };
      const auto add = [&](int column, double term) { add_fixed(sums + column, term, one); };
      double spread = row[SPREAD] * scale * scale;
      for (int axis = 0; axis < layout.dim; ++axis) {
        add(CENTRE + axis, offset(axis));
        spread += square(offset(axis));
      }
      add(NAT, row[NAT]);
      add(LOG_PEERS, row[LOG_PEERS]);
      add(LEVEL, rise);
      add(LEVEL_VARIANCE, row[LEVEL_VARIANCE] + rise * rise);
      add(SPREAD, spread);
      for (int axis = 0; axis < layout.shaped(); ++axis) {
        add(layout.cross(axis), row[layout.cross(axis)] * scale + offset(axis) * rise);
        for (int other = 0; other <= axis; ++other) {
          const int column = layout.covariance(axis, other);
          add(column, row[column] * scale * scale + offset(axis) * offset(other));
        }
      }
    }
  });
}

// Turns the sums into doubles where they lie: first the columns that need the means, then the means.
KERNEL(finish_parts, int dim, const int* root, const int* label, const i64* size, const double* rows,
       const u64* part_size, const u64* extent, u64* part_rows) {
  using namespace robust;
  with_layout(dim, [&](auto layout) {
    for (i64 region : items) {
      const int part = label[region];
      if (root[region] != region || u64(size[region]) == part_size[part]) continue;
      const double *origin = rows + region * layout.width(), step = power_of_two(exponent_above(extent[part]));
      u64* sums = part_rows + part * layout.width();
      const auto mean = [&](int column) { return read_fixed(sums[column], MOMENT_ONE); };
      const auto store = [&](int column, double value) { sums[column] = bits_of(value); };
      for (int axis = 0; axis < layout.shaped(); ++axis) {
        store(layout.cross(axis), (mean(layout.cross(axis)) - mean(CENTRE + axis) * mean(LEVEL)) * step);
        for (int other = 0; other <= axis; ++other) {
          const int column = layout.covariance(axis, other);
          store(column, (mean(column) - mean(CENTRE + axis) * mean(CENTRE + other)) * step * step);
          sums[layout.covariance(other, axis)] = sums[column];
        }
      }
      double spread = mean(SPREAD);
      for (int axis = 0; axis < layout.dim; ++axis) {
        spread -= square(mean(CENTRE + axis));
        store(CENTRE + axis, origin[CENTRE + axis] + mean(CENTRE + axis) * step);
      }
      store(SPREAD, spread * step * step);
      store(LEVEL_VARIANCE, mean(LEVEL_VARIANCE) - square(mean(LEVEL)));
      store(LEVEL, origin[LEVEL] + mean(LEVEL));
      store(NAT, mean(NAT));
      store(LOG_PEERS, mean(LOG_PEERS));
    }
  });
}

// Enters the pairs of parts in a zeroed hash table that has room for all, and lists each once. No pair is zero.
KERNEL(claim_pairs, const u64* pair, const int* label, u64* slots, i64 n_slots, int* edge_of_slot, int* slot_of_edge,
       u64* part_pair, u64* n_pairs) {
  using namespace robust;
  auto list = make_appender<int>(n_pairs, [=](i64 position, int slot) {
    part_pair[position] = atomic_read(slots + slot);
    edge_of_slot[slot] = int(position);
  });
  for (i64 edge : items) {
    const int a = label[high_of(pair[edge])], b = label[low_of(pair[edge])];
    i64 slot = -1;
    u64 held = 1;
    if (a != b) {
      const u64 key = pair_of(a, b);
      for (slot = i64(hash_of(key) * u64(n_slots) >> 32);; slot = slot + 1 == n_slots ? 0 : slot + 1) {
        held = atomic_read(slots + slot);
        if (held == 0) held = atomic_cas(slots + slot, 0ull, key);
        if (held == 0 || held == key) break;
      }
    }
    slot_of_edge[edge] = int(slot);
    list.add_if(held == 0, int(slot));
  }
}

// Replaces each edge's slot in `target` by the edge that it becomes part of.
KERNEL(sum_pairs, const u64* pair, const int* label, const u64* sums, int per_side, const int* edge_of_slot,
       int* target, int part_width, u64* part_sums) {
  using namespace robust;
  for (i64 edge : items) {
    if (target[edge] < 0) continue;
    const u64* terms = sums + edge * (1 + 2 * per_side);
    u64* totals = part_sums + i64(target[edge] = edge_of_slot[target[edge]]) * part_width;
    const bool is_flipped = label[high_of(pair[edge])] > label[low_of(pair[edge])];
    atomic_add(totals, terms[0]);
    for (int column = 1; column <= per_side; ++column) {
      atomic_add(totals + column + is_flipped * per_side, terms[column]);
      atomic_add(totals + column + !is_flipped * per_side, terms[column + per_side]);
    }
  }
}
