"""Builds and searches the k-d tree that kernels/index/tree.cuh lays out."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.typing import Array
from .runtime import LIGHT_GRAIN, SEARCH_GRAIN, Runtime

LEAF_SIZE = 16
_LEAF_GRAIN = LIGHT_GRAIN // LEAF_SIZE
_SUBTREE_LEVELS = 10  # a subtree this deep fits in a core's cache, so one thread finishes it
# The limits of kernels/host/packet_search.hpp.
_PACKET_MAX_DIM = 64
_PACKET_MAX_WIDTH = 128


def _count_leaves(n_points: int) -> int:
    return -(-n_points // LEAF_SIZE)


def _count_inner_levels(n_points: int) -> int:
    return (_count_leaves(n_points) - 1).bit_length()


def sort_spatially(runtime: Runtime, points: Array, rows: Array) -> tuple[Array, Array]:
    """Put points in the tree's order, and `rows` with them. Both arrays are consumed."""
    n, dim = points.shape
    levels = _count_inner_levels(n)
    if runtime.has_host_kernels:
        top = max(levels - _SUBTREE_LEVELS, 0)
        for level in range(top + 1):
            depth = 1 if level < top else levels
            runtime.launch("partition_nodes", 1 << level, 1 << level, depth, points, rows, n, dim, grain=1)
        return points, rows

    xp = runtime.xp
    spare_points, spare_rows, keys = xp.empty_like(points), xp.empty_like(rows), xp.empty(n, np.uint64)
    for level in range(levels):
        axis, origin = xp.empty(1 << level, np.int32), xp.empty(1 << level, np.float64)
        runtime.launch("choose_split_axes", 1 << level, 1 << level, points, n, dim, axis, origin)
        runtime.launch("split_keys", n, level, points, n, dim, axis, origin, keys)
        runtime.launch("permute_points", n, xp.argsort(keys), points, rows, dim, spare_points, spare_rows)
        points, rows, spare_points, spare_rows = spare_points, spare_rows, points, rows
    return points, rows


class TreeLocator(NamedTuple):
    tree: tuple[Any, ...]  # the arguments that stand for it in a launch
    grain: int

    def nearest(self, backend: Any, queries: Array) -> Array:
        found = backend.xp.empty(len(queries), np.int32)
        backend.runtime.launch("find_nearest_of_all", len(queries), queries, *self.tree, found, grain=self.grain)
        return found


class TreeSearch:
    """Exact for points in any order, and fast for those of `sort_spatially`."""

    widest_instructions = 3  # see kernels/host/dispatch.cpp

    def __init__(self, runtime: Runtime, points: Array) -> None:
        self._runtime = runtime
        self._size, self._dim = n, dim = points.shape
        self._n_leaves = _count_leaves(n)
        boxes = runtime.xp.empty((2 * self._n_leaves, 2, dim), np.float64)
        runtime.launch("fit_leaf_boxes", self._n_leaves, points, n, dim, boxes, grain=_LEAF_GRAIN)
        for level in reversed(range(_count_inner_levels(n))):
            first = 1 << level
            runtime.launch("fit_inner_boxes", min(first, self._n_leaves - first), first, dim, boxes)
        self._tree = (points, n, dim, boxes)
        self._grain = SEARCH_GRAIN if dim <= 8 else 1  # in many dimensions one query may scan every point

    def neighbours(self, width: int) -> Array:
        runtime = self._runtime
        table = runtime.xp.empty((self._size, width), np.int32)
        if runtime.has_host_kernels and self._dim <= _PACKET_MAX_DIM and width <= _PACKET_MAX_WIDTH:
            arguments = (*self._tree, width, table, self.widest_instructions)
            runtime.launch("find_neighbours_in_packets", self._n_leaves, *arguments, grain=self._grain)
        else:
            runtime.launch("find_neighbours", self._size, *self._tree, width, table, grain=self._grain)
        return table

    def neighbours_within(self, rows: Array, group: Array, sizes: Array, out: Array) -> None:
        arguments = (rows, *self._tree, *self._with_ranges(group), sizes, out.shape[1], out)
        self._runtime.launch("find_neighbours_within", len(rows), *arguments, grain=self._grain)

    def neighbours_of(
        self, queries: Array, query_group: Array, limit: Array, group: Array, sizes: Array, width: int
    ) -> Array:
        found = self._runtime.xp.empty((len(queries), width), np.int32)
        arguments = (queries, query_group, limit, *self._tree, *self._with_ranges(group), sizes, width, found)
        self._runtime.launch("find_neighbours_of", len(queries), *arguments, grain=self._grain)
        return found

    def nearest(self, key: Array, queries: Array, query_key: Array) -> Array:
        found = self._runtime.xp.empty(len(queries), np.int32)
        arguments = (queries, query_key, *self._tree, *self._with_ranges(key), found)
        self._runtime.launch("find_nearest", len(queries), *arguments, grain=self._grain)
        return found

    def locator(self) -> TreeLocator:
        return TreeLocator(self._tree, self._grain)

    def _with_ranges(self, key: Array) -> tuple[Array, Array, Array]:
        ranges = self._runtime.xp.full((2, 2 * self._n_leaves), -1, np.int32)
        lowest, highest = ranges[0].view(np.uint32), ranges[1]
        depth = _count_inner_levels(self._size)
        levels = min(_SUBTREE_LEVELS if self._runtime.has_host_kernels else 1, depth)
        count = 1 << (depth - levels)
        self._runtime.launch("fit_key_ranges", count, count, levels, key, self._size, lowest, highest, grain=1)
        return key, lowest, highest
