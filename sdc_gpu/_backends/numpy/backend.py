"""The backend protocol in vectorised NumPy. Points are kept in lexicographic order, so an index settles a tie."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._base.typing import Array
from ..protocol import Clusters, Components, Cut, DensityField, Tree
from ..protocol.graph import Finisher, Rules
from . import graph
from .ground import NumpyGroundSteps
from .partitions import NumpyPartitionSteps
from .robust import NumpySteps
from .search import TreeSearch, rank_candidates, squared_distances
from .sphere import NumpySphereSteps


def exact_power(base: Array, exponent: float) -> Array:
    """`base ** exponent` from products and square roots, which unlike `pow` round alike on every machine."""
    result = np.ones_like(base)
    whole, fraction = int(exponent), exponent % 1
    square = root = base
    while whole:
        if whole & 1:
            result = result * square
        square, whole = square * square, whole >> 1
    while fraction:
        root, fraction = np.sqrt(root), 2 * fraction
        if fraction >= 1:
            result, fraction = result * root, fraction - 1
    return result


class NumpyBackend:
    name = "numpy"
    xp: Any = np
    rows_per_call = 20

    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads

    def to_host(self, array: Array) -> NDArray[Any]:
        return array

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array:
        return np.ascontiguousarray(array, dtype)

    def take(self, values: Array, indices: Array) -> Array:
        return values[indices]

    def look_up(self, rows: Array, index: Array, table: Array, out: Array) -> None:
        out[rows] = np.append(table, -1)[index[rows]]

    def magnitude(self, data: Array) -> float:
        return float(np.maximum(data.max(), -data.min()))

    def distinct(self, data: Array, factors: tuple[float, float]) -> tuple[Array, Array]:
        scaled = data * factors[0] * factors[1] + 0.0  # adding zero turns -0.0 into 0.0
        order = np.argsort(scaled[:, 0])
        if not np.diff(scaled[order, 0]).all():
            order = np.lexsort(scaled.T[::-1])
        scaled = scaled[order]
        is_new = np.append(True, (scaled[1:] != scaled[:-1]).any(1))
        point_of_row = np.empty(len(data), np.int32)
        point_of_row[order] = np.cumsum(is_new) - 1
        return scaled[is_new], point_of_row

    def tree(self, points: Array) -> Tree:
        return TreeSearch(points, self.n_threads)

    def rank(self, points: Array, queries: Array, own: Array, candidates: Array) -> tuple[Array, Array]:
        return rank_candidates(points, queries, own, candidates)

    def robust_steps(self, points: Array, table: Array) -> NumpySteps:
        return NumpySteps(points, table)

    def sphere_steps(self) -> NumpySphereSteps:
        return NumpySphereSteps()

    def ground_steps(self) -> NumpyGroundSteps:
        return NumpyGroundSteps()

    def partition_steps(self) -> NumpyPartitionSteps:
        return NumpyPartitionSteps()

    def select(self, group: Array, wanted: Array, count: int | None = None) -> Array:
        return np.flatnonzero(wanted[group]).astype(np.int32)

    def stale(self, rows: Array, table: Array, group: Array) -> Array:
        return rows[(group[table[rows]] != group[rows, None]).any(1)]

    def mark_mutual(self, rows: Array | None, table: Array, degree: int, mutual: Array) -> Array:
        return None  # strongly connected components need no such note

    def reach(self, rows: Array, points: Array, table: Array, count: int, out: Array) -> None:
        distances = np.sqrt(squared_distances(points[rows], points, table[rows, :count]))
        out[rows] = np.cumsum(distances, axis=1)[:, -1]  # unlike `sum`, this adds strictly from the left

    def group_minimum(self, rows: Array, group: Array, values: Array, n_groups: int) -> Array:
        smallest = np.full(n_groups, np.inf)
        np.minimum.at(smallest, group[rows], values[rows])
        return smallest

    def density(self, rows: Array, group: Array, reach: Array, smallest: Array, power: float, out: Array) -> None:
        own, least = reach[rows], smallest[group[rows]]
        with np.errstate(under="ignore"):
            out[rows] = exact_power(np.divide(least, own, out=np.ones(len(rows)), where=own != least), power)

    def group_sum(self, rows: Array, group: Array, values: Array, n_groups: int) -> Array:
        fraction, whole = np.modf(values[rows] * 2.0**32)
        sums = np.zeros((2, n_groups), np.uint64)
        np.add.at(sums[0], group[rows], whole.astype(np.uint64))
        np.add.at(sums[1], group[rows], (fraction * 2.0**32).astype(np.uint64))
        return np.ascontiguousarray(sums.T)

    def isolate(self, rows: Array, group: Array, values: Array, mean: Array, threshold: float, density: Array) -> None:
        density[rows[values[rows] / mean[group[rows]] < threshold]] = np.nan

    def contract(self, rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
        return graph.contract(rows, field, eps, node)

    def expand(self, components: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
        return graph.expand(components, points, reach, n_steps)

    def count_large(self, clusters: Clusters, node_group: Array, least: Array) -> Array:
        step, seed = np.nonzero(clusters.size >= least[node_group])
        counts = np.zeros((len(least), len(clusters.size)), np.int32)
        np.add.at(counts, (node_group[seed], step), 1)
        return counts

    def number_large(self, clusters: Clusters, node_group: Array, cut: Cut) -> Array:
        return graph.number_large(clusters, node_group, cut)

    def finisher(self, points: Array, table: Array, rules: Rules) -> Finisher | None:
        return None

    def relabel(self, rows: Array, cluster: Array, group: Array, merge: Array, label: Array, key: Array) -> Array:
        nodes, groups = label[rows], group[rows]
        label[rows] = labels = np.append(cluster, -1)[nodes]
        key[rows] = np.where(labels < 0, -1, groups)
        return rows[(labels < 0) & (nodes >= 0) & (merge[groups] > 0)]

    def first_labelled(self, rows: Array, table: Array, label: Array) -> Array:
        others = table[rows]
        first = others[np.arange(len(rows)), (label[others] >= 0).argmax(1)]
        return np.where(label[first] >= 0, first, -1)

    def join_neighbours(self, rows: Array, table: Array, key: Array, label: Array) -> Array:
        nearest = self.first_labelled(rows, table, key)
        label[rows[nearest >= 0]] = label[nearest[nearest >= 0]]
        return rows[nearest < 0]

    def regroup(self, rows: Array, label: Array, first_group: int, n_labels: int, group: Array) -> Array:
        moved = rows[label[rows] >= 0]
        group[moved] = first_group + label[moved]
        return np.bincount(label[moved], minlength=n_labels).astype(np.int32)

    def smallest_points(self, points: Array, group: Array, n_groups: int) -> Array:
        first = np.full(n_groups, len(points), np.int32)
        np.minimum.at(first, group, np.arange(len(points), dtype=np.int32))
        return np.where(first < len(points), first, -1)
