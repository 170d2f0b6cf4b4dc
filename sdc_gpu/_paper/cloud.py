"""The algorithm's `Cloud` and `Graph` for points that one backend holds in memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._backends.protocol import Backend, Components, DensityField, EpsRange, Neighbours, Search
from .._base.typing import Array, Bools, Floats, Ints
from .parameters import Parameters


class Counts(NamedTuple):
    """How many other points each use of the neighbour table takes."""

    degree: int
    density: int
    noise: int


def count_others(parameters: Parameters, n_points: int) -> Counts:
    wanted = (parameters.n_neighbors, parameters.density_neighbors, parameters.noise_neighbors)
    return Counts(*(max(min(int(count), n_points) - 1, 1) for count in wanted))


class SplitPlan(NamedTuple):
    """The new groups of a split, numbered from 0."""

    parents: Ints
    whole: Ints  # the groups that go into one new group each, which come first
    of_large: Ints  # the new group of each large cluster, or -1


def plan_split(groups: Ints, counts: Ints, large_groups: Ints, chosen: Bools, merge: Bools) -> SplitPlan:
    # With fewer than two large clusters the merge needs no search: all that is not isolated ends up in one.
    is_whole = chosen & merge & (counts < 2)
    whole, kept = groups[is_whole], np.isin(large_groups, groups[chosen & ~is_whole])
    return SplitPlan(np.append(whole, large_groups[kept]), whole, np.where(kept, len(whole) + np.cumsum(kept) - 1, -1))


def group_means(sums: Ints, sizes: Ints) -> Floats:
    """Turn the fixed-point result of `Backend.group_sum` into means."""
    return (sums[:, 0] * 2.0**-32 + sums[:, 1] * 2.0**-64) / sizes


class LocalCloud:
    """Keeps one neighbour table for the whole fit, and searches again only for the rows that a split cuts."""

    def __init__(
        self, backend: Backend, points: Array, search: Search, parameters: Parameters, *, group: Array = None
    ) -> None:
        """All points start in group 0, unless `group` gives each its own (int32, not negative)."""
        xp = backend.xp
        self.backend, self.points, self.search = backend, points, search
        self.size = len(points)
        self.group = xp.zeros(self.size, np.int32)
        self.sizes: Ints = np.array([self.size])
        self._searched = np.array([True])  # per group: its rows of the table point nowhere else
        self._power = float(parameters.intrinsic_dim or points.shape[1])
        self._noise_threshold = float(parameters.noise_threshold)
        degree, self._density_count, self._noise_count = counts = count_others(parameters, self.size)
        table = search.neighbours(max(counts))
        self.neighbours = Neighbours(table, degree, backend.mark_mutual(None, table, degree, None))
        self.reach = xp.empty(self.size, np.float64)
        everything = xp.arange(self.size, dtype=np.int32)
        backend.reach(everything, points, table, self._density_count, self.reach)
        if group is not None:
            self.sizes = backend.to_host(backend.regroup(everything, group, 0, int(group.max()) + 1, self.group))
            self._searched = np.zeros(len(self.sizes), bool)
        self._density = xp.empty(self.size, np.float64)
        self.node = xp.empty(self.size, np.int32)

    def per_group(self, groups: Ints, values: object, dtype: DTypeLike) -> Array:
        """Spread the values of some groups into a backend array with an entry for every group."""
        table = np.zeros(len(self.sizes), dtype)
        table[groups] = values
        return self.backend.from_host(table, dtype)

    def graph(self, groups: Ints, eps_low: Floats, eps_high: Floats, *, detect_noise: bool) -> "LocalGraph":
        backend = self.backend
        rows = backend.select(self.group, self.per_group(groups, 1, np.uint8))
        self._repair(groups, rows)
        self._measure_density(rows, self.reach, self._density)
        if detect_noise and self._noise_threshold > 0:
            self._isolate(rows)
        low, high = self.per_group(groups, eps_low, np.float64), self.per_group(groups, eps_high, np.float64)
        field = DensityField(self.points, self.neighbours, self.group, self.reach, self._density)
        components = backend.contract(rows, field, EpsRange(low, high), self.node)
        return LocalGraph(self, groups, rows, components)

    def move(self, rows: Array, label: Array, n_labels: int) -> Ints:
        """Make a new group of each label, and return their sizes."""
        sizes = self.backend.to_host(self.backend.regroup(rows, label, len(self.sizes), n_labels, self.group))
        self.sizes = np.append(self.sizes, sizes)
        self._searched = np.append(self._searched, np.zeros(n_labels, bool))
        return sizes

    def _repair(self, groups: Ints, rows: Array) -> None:
        backend, (table, degree, mutual) = self.backend, self.neighbours
        fresh = groups[~self._searched[groups]]
        if not len(fresh):
            return
        if len(fresh) < len(groups):
            rows = backend.select(self.group, self.per_group(fresh, 1, np.uint8))
        stale = backend.stale(rows, table, self.group)
        if len(stale):
            self.search.neighbours_within(stale, self.group, backend.from_host(self.sizes, np.int32), table)
            backend.mark_mutual(stale, table, degree, mutual)
            backend.reach(stale, self.points, table, self._density_count, self.reach)
        self._searched[fresh] = True

    def _measure_density(self, rows: Array, reach: Array, out: Array) -> None:
        smallest = self.backend.group_minimum(rows, self.group, reach, len(self.sizes))
        self.backend.density(rows, self.group, reach, smallest, self._power, out)

    def _isolate(self, rows: Array) -> None:
        backend, values = self.backend, self._density
        if self._noise_count != self._density_count:
            values = backend.xp.empty(self.size, np.float64)
            backend.reach(rows, self.points, self.neighbours.table, self._noise_count, values)
            self._measure_density(rows, values, values)
        sums = backend.to_host(backend.group_sum(rows, self.group, values, len(self.sizes)))
        mean = backend.from_host(group_means(sums, np.maximum(self.sizes, 1)), np.float64)
        backend.isolate(rows, self.group, values, mean, self._noise_threshold, self._density)


class LocalGraph:
    """Valid until its cloud makes the next graph, which reuses the per-point arrays."""

    def __init__(self, cloud: LocalCloud, groups: Ints, rows: Array, components: Components) -> None:
        self._cloud, self._groups, self._rows, self._components = cloud, groups, rows, components
        self._expansion = cloud.backend.expansion(components, cloud.points, cloud.reach)

    def expand(self, eps: Floats, least: Ints) -> Ints:
        cloud, backend = self._cloud, self._cloud.backend
        self._seeds = self._expansion.seeds(cloud.per_group(self._groups, eps, np.float64))
        least_per_group = cloud.per_group(self._groups, least, np.int64)
        self._large, large_groups = backend.large_clusters(self._components, self._seeds, least_per_group)
        self._large_groups = backend.to_host(large_groups)
        self._counts = np.bincount(self._large_groups, minlength=len(cloud.sizes))[self._groups]
        return self._counts

    def split(self, chosen: Bools, merge: Bools) -> tuple[Ints, Ints]:
        if not chosen.any():
            return np.empty(0, np.int64), np.empty(0, np.int64)
        cloud, backend, xp = self._cloud, self._cloud.backend, self._cloud.backend.xp
        plan = plan_split(self._groups, self._counts, self._large_groups, chosen, merge)
        cluster = self._number_nodes(plan)
        label, key = xp.empty(cloud.size, np.int32), xp.full(cloud.size, -1, np.int32)
        merged = cloud.per_group(self._groups, chosen & merge, np.uint8)
        loose = backend.relabel(self._rows, cloud.node, cluster, cloud.group, merged, label, key)
        if len(loose):
            self._merge(loose, label, key)
        return plan.parents, cloud.move(self._rows, label, len(plan.parents))

    def _number_nodes(self, plan: SplitPlan) -> Array:
        """The new group of each node, or -1."""
        backend = self._cloud.backend
        of_seed = backend.xp.full(len(self._seeds), -1, np.int32)
        of_seed[self._large] = backend.from_host(plan.of_large, np.int32)
        cluster = backend.take(of_seed, self._seeds)
        if len(plan.whole):
            of_group = np.full(len(self._cloud.sizes), -1)
            of_group[plan.whole] = np.arange(len(plan.whole))
            of_whole = backend.take(backend.from_host(of_group, np.int32), self._components.group)
            cluster = backend.xp.maximum(cluster, of_whole)
        return cluster

    def _merge(self, loose: Array, label: Array, key: Array) -> None:
        cloud, backend = self._cloud, self._cloud.backend
        # Neighbours are sorted, so a labelled one is the nearest labelled point, and most rows need no search.
        nearest = backend.first_labelled(loose, cloud.neighbours.table, label)
        far = backend.xp.flatnonzero(nearest < 0)
        if len(far):
            rows = loose[far]
            nearest[far] = cloud.search.nearest(key, cloud.points[rows], backend.take(cloud.group, rows))
        label[loose] = backend.take(label, nearest)
