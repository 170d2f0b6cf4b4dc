"""The algorithm's `Cloud` and `Graph` for points that one backend holds in memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._backends.protocol import Backend, Clusters, Cut, DensityField, Neighbours, Search
from .._backends.protocol.graph import UNCUT, WHOLE, Rules
from .._base.typing import Array, Bools, Floats, Ints
from .hierarchy import Hierarchy
from .parameters import Parameters
from .sleepers import Sleepers, find_sleepers, repays_sleep

_WIDEST_GAP = 2  # from this eps on, every edge is open
_SHALLOW = 8  # graphs before a look for sleepers, and at least between two. No real scan that we know has more.


class Counts(NamedTuple):
    """How many other points each use of the neighbour table takes."""

    degree: int
    density: int
    noise: int


def count_others(parameters: Parameters, n_points: int) -> Counts:
    wanted = (parameters.n_neighbors, parameters.density_neighbors, parameters.noise_neighbors)
    return Counts(*(max(min(int(count), n_points) - 1, 1) for count in wanted))


def plan_split(counts: Ints, step: Ints, merge: bool) -> tuple[Ints, Ints]:
    """For each group, the step to cut at or WHOLE, and how many new groups that gives."""
    n_parts = np.where(step == UNCUT, 0, counts[np.arange(len(step)), step])
    # With fewer than two large clusters the merge needs no search: all that is not isolated ends up in one.
    is_whole = merge & (step != UNCUT) & (n_parts < 2)
    return np.where(is_whole, WHOLE, step), np.where(is_whole, 1, n_parts)


def group_means(sums: Array, sizes: Array) -> Array:
    """Turn the fixed-point result of `Backend.group_sum` into means."""
    return (sums[:, 0] * 2.0**-32 + sums[:, 1] * 2.0**-64) / sizes


class _Selection:
    """Some groups of a cloud. It sends a GPU the values of these groups alone."""

    def __init__(self, cloud: "LocalCloud", groups: Ints) -> None:
        self._backend, self._n_groups = cloud.backend, len(cloud.sizes)
        self.groups, self._listed = groups, cloud.backend.from_host(groups, np.int32)

    def spread(self, values: Ints | Floats, dtype: DTypeLike, others: int | None = None) -> Array:
        """A backend array with an entry for every group of the cloud. Without `others`, theirs mean nothing."""
        xp, shape = self._backend.xp, (self._n_groups, *values.shape[1:])
        is_constant = values.min() == values.max()
        if is_constant and (others is None or len(values) == self._n_groups):
            return xp.full(shape, values.flat[0], dtype)
        table = xp.empty(shape, dtype) if others is None else xp.full(shape, others, dtype)
        table[self._listed] = values.flat[0] if is_constant else self._backend.from_host(values, dtype)
        return table

    def gather(self, table: Array) -> Ints:
        return self._backend.to_host(table[self._listed])


class LocalCloud:
    """Keeps one neighbour table for the whole fit, and searches again only for the rows that a split cuts."""

    def __init__(
        self, backend: Backend, points: Array, search: Search, parameters: Parameters, *, group: Array = None
    ) -> None:
        """All points start in group 0, unless `group` gives each its own (int32, not negative)."""
        xp = backend.xp
        self.backend, self.points, self.search = backend, points, search
        self.size = len(points)
        self._power = float(parameters.intrinsic_dim or points.shape[1])
        self._noise_threshold = float(parameters.noise_threshold)
        degree, self._density_count, self._noise_count = counts = count_others(parameters, self.size)
        table = search.neighbours(max(counts))
        self.neighbours = Neighbours(table, degree, backend.mark_mutual(None, table, degree, None))
        self._reach, self.node = xp.empty(self.size, np.float64), xp.empty(self.size, np.int32)
        everything = xp.arange(self.size, dtype=np.int32)
        backend.reach(everything, points, table, self._density_count, self._reach)

        sizes = (
            int(parameters.min_cluster_size),
            int(parameters.min_component_size),
            float(parameters.min_cluster_fraction),
        )
        rules = Rules(*counts, self._power, self._noise_threshold, *sizes, parameters.eps_ladder())
        self._finisher = backend.finisher(points, table, rules)
        self.least_large = self._finisher.largest + 1 if self._finisher else 0
        self.group = xp.empty(self.size, np.int32)
        self.group.fill(0)  # a fresh page of zeros that is read before it is written faults twice
        if group is None:
            self._backend_sizes = backend.from_host(np.array([self.size]), np.int32)
        else:
            self._backend_sizes = backend.regroup(everything, group, 0, int(group.max()) + 1, self.group)
        self.sizes: Ints = backend.to_host(self._backend_sizes)
        self._searched = np.full(len(self.sizes), group is None)  # per group: its rows of the table point nowhere else
        self.sleepers: Sleepers | None = None
        self._n_graphs, self._next_look = 0, _SHALLOW

    def finish_small(self, hierarchy: Hierarchy, groups: Ints, is_small_piece: Bools) -> None:
        assert self._finisher is not None
        self.sleepers = None
        hierarchy.grow(self._finisher.finish(groups, is_small_piece, hierarchy.table(), self.group, self._reach))

    def graph(self, groups: Ints, eps: Floats, least: Ints, *, detect_noise: bool) -> "LocalGraph":
        backend, chosen = self.backend, _Selection(self, groups)
        rows, field = self._prepare(chosen, float(eps.min()), int(least.max()), detect_noise)
        ladders = backend.from_host(eps, np.float64) if len(eps) == 1 else chosen.spread(eps, np.float64)
        components = backend.contract(rows, field, ladders, self.node)
        del rows, field
        if self.sleepers:
            components = self.sleepers.tie(components, self.node)
        clusters = backend.expand(components, self.points, self._reach, eps.shape[1])
        return LocalGraph(self, chosen, clusters, components.group, np.minimum(least, self.size + 1))

    def select(self, wanted: Array, groups: Ints) -> Array:
        """The rows of the `groups`, which `wanted` marks."""
        return self.backend.select(self.group, wanted, int(self.sizes[groups].sum()))

    def move(self, rows: Array, label: Array, n_labels: int) -> Ints:
        """Make a new group of each label, and return their sizes."""
        backend = self.backend
        added = backend.regroup(rows, label, len(self.sizes), n_labels, self.group)
        if self.sleepers:
            self.sleepers.follow(self.group)
            self.sleepers.add_to_sizes(self.group, len(self.sizes), added)
        self._backend_sizes, sizes = backend.xp.concatenate([self._backend_sizes, added]), backend.to_host(added)
        self.sizes = np.concatenate([self.sizes, sizes])
        self._searched = np.concatenate([self._searched, np.zeros(n_labels, bool)])
        return sizes

    def _prepare(self, chosen: _Selection, eps: float, least: int, detect_noise: bool) -> tuple[Array, DensityField]:
        """The rows that are awake, up to date for a graph with this lowest `eps` and this highest `least`."""
        groups, wanted = chosen.groups, chosen.spread(np.ones_like(chosen.groups), np.uint8, others=0)
        n_rows = int(self.sizes[groups].sum())
        if detect_noise or (self.sleepers and not self.sleepers.narrow(self.group, wanted, n_rows)):
            self.sleepers = None
        self._n_graphs += 1
        may_look = self._n_graphs > self._next_look and eps < _WIDEST_GAP and not (self.sleepers or detect_noise)
        if may_look and repays_sleep(self.backend, n_rows, n_rows):
            self.sleepers = find_sleepers(self.backend, *self._prepare_all(wanted, groups, eps, False), eps, least)
            self._next_look = self._n_graphs + (_SHALLOW if self.sleepers else self._n_graphs)
        if not (sleepers := self.sleepers):
            return self._prepare_all(wanted, groups, eps, detect_noise)

        repaired = self._repair(groups, sleepers.awake)
        self._measure_density(sleepers.awake, self._reach, sleepers.density)
        if sleepers.wake_disturbed(self.neighbours.table[repaired], eps):
            self._measure_density(sleepers.awake, self._reach, sleepers.density)
        return sleepers.awake, self._field(sleepers.density)

    def _prepare_all(self, wanted: Array, groups: Ints, eps: float, detect_noise: bool) -> tuple[Array, DensityField]:
        rows = self.select(wanted, groups)
        self._repair(groups, rows)
        if eps >= _WIDEST_GAP and not detect_noise:
            return rows, self._field(None)
        density = self.backend.xp.empty(self.size, np.float64)
        self._measure_density(rows, self._reach, density)
        if detect_noise and self._noise_threshold > 0:
            self._isolate(rows, density)
        return rows, self._field(density)

    def _field(self, density: Array | None) -> DensityField:
        return DensityField(self.points, self.neighbours, self.group, self._reach, density, bool(self.sleepers))

    def _repair(self, groups: Ints, rows: Array) -> Array:
        """Search again for the rows that point out of their group, and return them."""
        backend, (table, degree, mutual) = self.backend, self.neighbours
        stale = rows[:0] if self._searched[groups].all() else backend.stale(rows, table, self.group)
        if len(stale):
            self.search.neighbours_within(stale, self.group, self._backend_sizes, table)
            backend.mark_mutual(stale, table, degree, mutual)
            backend.reach(stale, self.points, table, self._density_count, self._reach)
        self._searched[groups] = True
        return stale

    def _measure_density(self, rows: Array, reach: Array, out: Array) -> None:
        smallest = self.backend.group_minimum(rows, self.group, reach, len(self.sizes))
        self.backend.density(rows, self.group, reach, smallest, self._power, out)

    def _isolate(self, rows: Array, density: Array) -> None:
        backend, values = self.backend, density
        if self._noise_count != self._density_count:
            values = backend.xp.empty(self.size, np.float64)
            backend.reach(rows, self.points, self.neighbours.table, self._noise_count, values)
            self._measure_density(rows, values, values)
        sums = backend.group_sum(rows, self.group, values, len(self.sizes))
        mean = group_means(sums, backend.xp.maximum(self._backend_sizes, 1))
        backend.isolate(rows, self.group, values, mean, self._noise_threshold, density)


class LocalGraph:
    """Valid until it is split. It then frees its arrays, before the next graph needs the room."""

    def __init__(
        self, cloud: LocalCloud, chosen: _Selection, clusters: Clusters, node_group: Array, least: Ints
    ) -> None:
        self._cloud, self._chosen, self._nodes = cloud, chosen, (clusters, node_group)
        self._least = chosen.spread(least, np.int32)
        self._counts = chosen.gather(cloud.backend.count_large(*self._nodes, self._least))

    def count(self) -> Ints:
        return self._counts

    def split(self, step: Ints, *, merge: bool) -> tuple[Ints, Ints]:
        cloud, backend, chosen, nodes = self._cloud, self._cloud.backend, self._chosen, self._nodes
        del self._chosen, self._nodes
        step, n_parts = plan_split(self._counts, step, merge)
        parents = np.repeat(chosen.groups, n_parts)
        if not len(parents):
            return parents, parents
        cut = Cut(
            chosen.spread(step, np.int32, others=UNCUT),
            self._least,
            chosen.spread(n_parts.cumsum() - n_parts, np.int32),
        )
        cluster = backend.number_large(*nodes, cut)
        del nodes
        is_cut = (cut.step != UNCUT).view(np.uint8)
        rows = cloud.sleepers.awake if cloud.sleepers else cloud.select(is_cut, chosen.groups[step != UNCUT])
        if merge and (step >= 0).any():
            self._label_and_merge(rows, cluster, is_cut)
        else:
            backend.look_up(rows, cloud.node, cluster, cloud.node)
        return parents, cloud.move(rows, cloud.node, len(parents))

    def _label_and_merge(self, rows: Array, cluster: Array, is_cut: Array) -> None:
        """Turn each row's node into its `cluster`, or else into that of the nearest point that has one."""
        cloud, backend, sleepers, label = self._cloud, self._cloud.backend, self._cloud.sleepers, self._cloud.node
        key = sleepers.key if sleepers else backend.xp.full(cloud.size, -1, np.int32)
        loose = backend.relabel(rows, cluster, cloud.group, is_cut, label, key)
        # Neighbours are sorted, so a labelled one is the nearest labelled point, and most rows need no search.
        far = backend.join_neighbours(loose, cloud.neighbours.table, key, label) if len(loose) else loose
        if len(far):
            if sleepers:
                sleepers.follow(key)
                sleepers.follow(label)
            label[far] = backend.take(label, cloud.search.nearest_to(far, key, cloud.group))
