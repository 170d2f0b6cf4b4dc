"""The backend protocol, one or a few launches per operation."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._base.typing import Array
from ..protocol import Clusters, Components, Cut, DensityField, Tree
from ..protocol.graph import Finisher, Rules
from . import device_graph, host_graph
from .distinct import distinct, magnitude
from .ground import KernelGroundSteps
from .host_finisher import HostFinisher, suits
from .partitions import KernelPartitionSteps
from .robust import KernelSteps
from .runtime import LIGHT_GRAIN, SEARCH_GRAIN, Runtime, collect, take
from .sphere import KernelSphereSteps
from .tree import TreeSearch


class KernelBackend:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.name, self.xp, self.n_threads = runtime.name, runtime.xp, runtime.n_threads
        self._launch = runtime.launch
        self._graphs = device_graph if runtime.name == "cuda" else host_graph
        self.rows_per_call = 20_000 if runtime.name == "cuda" else 200

    def to_host(self, array: Array) -> NDArray[Any]:
        return self.runtime.to_host(array)

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array:
        return self.runtime.from_host(array, dtype)

    def take(self, values: Array, indices: Array) -> Array:
        return take(self.runtime, values, indices)

    def look_up(self, rows: Array, index: Array, table: Array, out: Array) -> None:
        self._launch("look_up", len(rows), rows, index, table, out)

    def magnitude(self, data: Array) -> float:
        return magnitude(self.runtime, data)

    def distinct(self, data: Array, factors: tuple[float, float]) -> tuple[Array, Array]:
        return distinct(self.runtime, data, factors)

    def tree(self, points: Array) -> Tree:
        return TreeSearch(self.runtime, points)

    def rank(self, points: Array, queries: Array, own: Array, candidates: Array) -> tuple[Array, Array]:
        squared, order = self.xp.empty(candidates.shape, np.float64), self.xp.empty(candidates.shape, np.int32)
        arguments = (queries, own, points, points.shape[1], candidates, candidates.shape[1], squared, order)
        self._launch("rank_candidates", len(queries), *arguments, grain=SEARCH_GRAIN)
        return squared, order

    def robust_steps(self, points: Array, table: Array) -> KernelSteps:
        return KernelSteps(self.runtime, points, table)

    def sphere_steps(self) -> KernelSphereSteps:
        return KernelSphereSteps(self.runtime)

    def ground_steps(self) -> KernelGroundSteps:
        return KernelGroundSteps(self.runtime)

    def partition_steps(self) -> KernelPartitionSteps:
        return KernelPartitionSteps(self.runtime)

    def select(self, group: Array, wanted: Array, count: int | None = None) -> Array:
        return self._graphs.select(self.runtime, group, wanted, count)

    def stale(self, rows: Array, table: Array, group: Array) -> Array:
        return collect(self.runtime, "list_stale_rows", len(rows), rows, table, table.shape[1], group)

    def mark_mutual(self, rows: Array | None, table: Array, degree: int, mutual: Array) -> Array:
        if rows is None:
            mutual = self.xp.empty(len(table), np.uint8)
            self._launch("mark_mutual", len(table), table, table.shape[1], degree, mutual)
        else:
            self._launch("mend_mutual", len(rows), rows, table, table.shape[1], degree, mutual, grain=LIGHT_GRAIN // 8)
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

    def contract(self, rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
        return self._graphs.contract(self.runtime, rows, field, eps, node)

    def expand(self, components: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
        return self._graphs.expand(self.runtime, components, points, reach, n_steps)

    def count_large(self, clusters: Clusters, node_group: Array, least: Array) -> Array:
        n_steps, n_nodes = clusters.size.shape
        counts = self._zeros(len(least) * n_steps).reshape(-1, n_steps)
        self._launch("count_large_clusters", n_nodes, clusters.size, n_nodes, n_steps, node_group, least, counts)
        return counts

    def number_large(self, clusters: Clusters, node_group: Array, cut: Cut) -> Array:
        n, (step, least, following) = len(node_group), cut
        of_seed, number = self.xp.empty(n, np.int32), self.xp.empty(n, np.int32)
        self._launch("number_large_clusters", n, clusters.size, n, node_group, least, step, following, of_seed)
        self._launch("follow_seeds", n, clusters.seed, n, node_group, step, following, of_seed, number)
        return number

    def finisher(self, points: Array, table: Array, rules: Rules) -> Finisher | None:
        return HostFinisher(self.runtime, points, table, rules) if suits(self.runtime, points, table, rules) else None

    def relabel(self, rows: Array, cluster: Array, group: Array, merge: Array, label: Array, key: Array) -> Array:
        return collect(self.runtime, "relabel", len(rows), rows, cluster, group, merge, label, key)

    def first_labelled(self, rows: Array, table: Array, label: Array) -> Array:
        nearest = self.xp.empty(len(rows), np.int32)
        self._launch("first_labelled", len(rows), rows, table, table.shape[1], label, nearest)
        return nearest

    def join_neighbours(self, rows: Array, table: Array, key: Array, label: Array) -> Array:
        return collect(self.runtime, "join_neighbours", len(rows), rows, table, table.shape[1], key, label)

    def regroup(self, rows: Array, label: Array, first_group: int, n_labels: int, group: Array) -> Array:
        sizes = self._zeros(n_labels)
        self._launch("regroup", len(rows), rows, label, first_group, group, sizes)
        return sizes

    def smallest_points(self, points: Array, group: Array, n_groups: int) -> Array:
        smallest = self.xp.full(n_groups, -1, np.int32)
        self._launch("smallest_points", len(points), points, points.shape[1], group, smallest)
        return smallest

    def _zeros(self, count: int) -> Array:
        return self.runtime.counters(count // 2 + 1).view(np.int32)[:count]
