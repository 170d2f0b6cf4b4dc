"""The backend protocol, one or a few launches per operation."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._typing import Array
from ..protocol import Components, Expansion, Neighbours, Tree
from .contraction import contract
from .expansion import KernelExpansion
from .runtime import Runtime, collect
from .tree import TreeSearch, sort_spatially


class KernelBackend:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.name, self.xp, self.n_threads = runtime.name, runtime.xp, runtime.n_threads
        self._launch = runtime.launch

    def to_host(self, array: Array) -> NDArray[Any]:
        return self.runtime.to_host(array)

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array:
        return self.runtime.from_host(array, dtype)

    def take(self, values: Array, indices: Array) -> Array:
        out = self.xp.empty(len(indices), np.int32)
        self._launch("take", len(indices), values, indices, out)
        return out

    def magnitude(self, data: Array) -> float:
        largest = self.xp.zeros(1, np.uint64)
        self._launch("largest_magnitude", data.size, data, largest)
        return float(self.to_host(largest).view(np.float64)[0])

    def distinct(self, data: Array, factors: tuple[float, float]) -> tuple[Array, Array]:
        xp, (n, dim) = self.xp, data.shape
        slots, original = xp.zeros(2 * n, np.uint64), xp.empty(n, np.int32)
        rows = collect(self.runtime, "find_originals", n, data, n, dim, *factors, slots, len(slots), original)
        del slots
        points = xp.empty((len(rows), dim), np.float64)
        self._launch("copy_scaled", len(rows), rows, data, dim, *factors, points)
        points, rows = sort_spatially(self.runtime, points, rows)
        position = xp.empty(n, np.int32)
        self._launch("invert_order", len(rows), rows, position)
        return points, position if len(rows) == n else self.take(position, original)

    def tree(self, points: Array) -> Tree:
        return TreeSearch(self.runtime, points)

    def select(self, group: Array, wanted: Array) -> Array:
        return collect(self.runtime, "select_rows", len(group), group, wanted)

    def stale(self, rows: Array, table: Array, group: Array) -> Array:
        return collect(self.runtime, "list_stale_rows", len(rows), rows, table, table.shape[1], group)

    def mark_mutual(self, rows: Array | None, table: Array, degree: int, mutual: Array) -> Array:
        whole_table = rows is None
        if rows is None:
            rows, mutual = self.xp.empty(1, np.int32), self.xp.empty(len(table), np.uint8)
        count = len(table) if whole_table else len(rows)
        self._launch("mark_mutual", count, rows, table, table.shape[1], degree, int(whole_table), mutual)
        return mutual

    def reach(self, rows: Array, points: Array, table: Array, count: int, out: Array) -> None:
        self._launch("sum_reach", len(rows), rows, points, points.shape[1], table, table.shape[1], count, out)

    def group_minimum(self, rows: Array, group: Array, values: Array, n_groups: int) -> Array:
        smallest = self.xp.full(n_groups, np.inf)
        self._launch("group_minimum", len(rows), rows, group, values, smallest.view(np.uint64))
        return smallest

    def density(self, rows: Array, group: Array, reach: Array, smallest: Array, power: float, out: Array) -> None:
        self._launch("relative_density", len(rows), rows, group, reach, smallest, power, out)

    def group_sum(self, rows: Array, group: Array, values: Array, n_groups: int) -> Array:
        sums = self.xp.zeros((n_groups, 2), np.uint64)
        self._launch("group_sum", len(rows), rows, group, values, sums)
        return sums

    def isolate(self, rows: Array, group: Array, values: Array, mean: Array, threshold: float, density: Array) -> None:
        self._launch("isolate", len(rows), rows, group, values, mean, threshold, density)

    def contract(
        self,
        rows: Array,
        points: Array,
        neighbours: Neighbours,
        group: Array,
        reach: Array,
        density: Array,
        eps_low: Array,
        eps_high: Array,
        node: Array,
    ) -> Components:
        return contract(self.runtime, rows, points, neighbours, group, reach, density, eps_low, eps_high, node)

    def expansion(self, components: Components, points: Array, reach: Array) -> Expansion:
        return KernelExpansion(self.runtime, components, points, reach)

    def large_clusters(self, components: Components, seeds: Array, least: Array) -> tuple[Array, Array]:
        total, groups = components.size.copy(), self.xp.empty(len(seeds), np.int32)
        self._launch("sum_cluster_sizes", len(seeds), seeds, components.size, total)
        large = collect(self.runtime, "list_large_clusters", len(seeds), seeds, total, components.group, least, groups)
        return large, groups[: len(large)]

    def relabel(
        self, rows: Array, node: Array, cluster: Array, group: Array, merge: Array, label: Array, key: Array
    ) -> Array:
        return collect(self.runtime, "relabel", len(rows), rows, node, cluster, group, merge, label, key)

    def first_labelled(self, rows: Array, table: Array, label: Array) -> Array:
        nearest = self.xp.empty(len(rows), np.int32)
        self._launch("first_labelled", len(rows), rows, table, table.shape[1], label, nearest)
        return nearest

    def regroup(self, rows: Array, label: Array, first_group: int, n_labels: int, group: Array) -> Array:
        sizes = self.xp.zeros(n_labels, np.int32)
        self._launch("regroup", len(rows), rows, label, first_group, group, sizes)
        return sizes

    def smallest_points(self, points: Array, group: Array, n_groups: int) -> Array:
        smallest = self.xp.full(n_groups, -1, np.int32)
        self._launch("smallest_points", len(points), points, points.shape[1], group, smallest)
        return smallest
