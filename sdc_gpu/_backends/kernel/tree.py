"""Fits boxes to the k-d tree that kernels/index/tree.cuh lays out, and searches it."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..._base.typing import Array
from . import device_tree, host_tree
from .layout import SearchLaunch, TreeArrays, count_leaves
from .runtime import Runtime

_SUBTREE_LEAVES = 256  # what one host thread or one block fits from the leaves up
_BLOCK_THREADS = 128  # of kernels/index/tree.cu


def forms_for(runtime: Runtime) -> ModuleType:
    """The module with the hardware's own `arrange` and `search`."""
    return device_tree if runtime.name == "cuda" else host_tree


def _fit_upwards(runtime: Runtime, kernel: str, n_points: int, *arguments: object) -> None:
    """Has a kernel of kernels/index/tree.cu fit the lowest subtrees, and then the nodes above them."""
    n_leaves, team = count_leaves(n_points), _BLOCK_THREADS if runtime.name == "cuda" else 1
    n_subtrees = -(-n_leaves // _SUBTREE_LEAVES)
    runtime.launch(kernel, n_subtrees * team, n_subtrees, 2 * n_leaves, n_points, *arguments, grain=1)
    if n_subtrees > 1:
        runtime.launch(kernel, team, 1, n_subtrees, n_points, *arguments, grain=1)


def _search(runtime: Runtime, tree: TreeArrays, launch: SearchLaunch) -> None:
    forms_for(runtime).search(runtime, tree, launch)


class TreeLocator(NamedTuple):
    tree: TreeArrays

    def nearest(self, backend: Any, queries: Array) -> Array:
        found = backend.xp.empty(len(queries), np.int32)
        _search(backend.runtime, self.tree, SearchLaunch("find_nearest_of_all", len(queries), 1, (queries, found)))
        return found


class TreeSearch:
    """Exact for points in any order, and fast for those that `distinct` has arranged."""

    def __init__(self, runtime: Runtime, points: Array) -> None:
        n, dim = points.shape
        boxes = runtime.xp.empty((2 * count_leaves(n), 2, dim), np.float64)
        _fit_upwards(runtime, "fit_boxes", n, points, dim, boxes)
        self._runtime, self._tree = runtime, TreeArrays(points, n, dim, boxes)

    def neighbours(self, width: int) -> Array:
        table = self._runtime.xp.empty((self._tree.size, width), np.int32)
        self._search("find_neighbours", len(table), width, width, table)
        return table

    def neighbours_within(self, rows: Array, group: Array, sizes: Array, out: Array) -> None:
        width = out.shape[1]
        self._search("find_neighbours_within", len(rows), width, *self._with_ranges(group), rows, sizes, width, out)

    def neighbours_of(
        self, queries: Array, query_group: Array, limit: Array, group: Array, sizes: Array, width: int
    ) -> Array:
        found = self._runtime.xp.empty((len(queries), width), np.int32)
        arguments = (*self._with_ranges(group), queries, query_group, limit, sizes, width, found)
        self._search("find_neighbours_of", len(queries), width, *arguments)
        return found

    def nearest(self, key: Array, queries: Array, query_key: Array) -> Array:
        found = self._runtime.xp.empty(len(queries), np.int32)
        self._search("find_nearest", len(queries), 1, *self._with_ranges(key), queries, query_key, found)
        return found

    def nearest_to(self, rows: Array, key: Array, row_key: Array) -> Array:
        found = self._runtime.xp.empty(len(rows), np.int32)
        self._search("find_nearest_to", len(rows), 1, *self._with_ranges(key), rows, row_key, found)
        return found

    def locator(self) -> TreeLocator:
        return TreeLocator(self._tree)

    def _search(self, kernel: str, n_queries: int, width: int, *arguments: object) -> None:
        _search(self._runtime, self._tree, SearchLaunch(kernel, n_queries, width, arguments))

    def _with_ranges(self, key: Array) -> tuple[Array, Array, Array]:
        ranges = self._runtime.xp.empty((2, len(self._tree.boxes)), np.int32)
        lowest, highest = ranges[0].view(np.uint32), ranges[1]
        _fit_upwards(self._runtime, "fit_key_ranges", self._tree.size, key, lowest, highest)
        return key, lowest, highest
