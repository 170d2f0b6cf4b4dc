"""Exact searches: SciPy's k-d tree proposes candidates, and the defining distance ranks them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..._base.typing import Array

_KEY_SPACING = 2.0**470  # as an extra coordinate, a key keeps scaled points of other keys further than any of its own
_TREE_ERROR = 1e-9  # far above the relative rounding error of SciPy's distances
_BLOCK = 2**19  # candidates ranked at a time
_DIFFERENCES = 2**16  # held at a time while ranking candidates


def squared_distances(queries: Array, points: Array, candidates: Array) -> Array:
    """From each query to the points in its row of `candidates`, added in column order."""
    total = np.zeros(candidates.shape)
    for column in range(points.shape[1]):
        difference = points[:, column][candidates] - queries[:, column, None]
        total += difference * difference
    return total


class TreeSearch:
    """Points must be in lexicographic order, so that a tie goes to the lower index."""

    def __init__(self, points: Array, n_threads: int) -> None:
        self._points, self._n_threads = points, n_threads

    def neighbours(self, width: int) -> Array:
        tree = _build(self._points)
        rows = tree.indices  # queries in the tree's order find its nodes in cache
        table = np.empty((len(rows), width), np.int32)
        table[rows] = _without_self(self._query(tree, self._points[rows], width + 1), rows)
        return table

    def neighbours_within(self, rows: Array, group: Array, sizes: Array, out: Array) -> None:
        out[rows] = _without_self(self._keyed(group, self._points[rows], group[rows], out.shape[1] + 1), rows)

    def neighbours_of(
        self, queries: Array, query_group: Array, limit: Array, group: Array, sizes: Array, width: int
    ) -> Array:
        return self._keyed(group, queries, query_group, width)

    def nearest(self, key: Array, queries: Array, query_key: Array) -> Array:
        return self._keyed(key, queries, query_key, 1)[:, 0]

    def nearest_to(self, rows: Array, key: Array, row_key: Array) -> Array:
        return self.nearest(key, self._points[rows], row_key[rows])

    def locator(self) -> "TreeLocator":
        return TreeLocator(_build(self._points))

    def _keyed(self, key: Array, queries: Array, query_key: Array, count: int) -> Array:
        keys = np.unique(query_key)
        targets = np.flatnonzero(np.isin(key, keys))
        if not len(targets):
            return np.full((len(queries), count), -1, np.int32)
        points = self._points[targets]
        if len(keys) > 1:
            points = np.column_stack([points, key[targets] * _KEY_SPACING])
            queries = np.column_stack([queries, query_key * _KEY_SPACING])
        found = self._query(_build(points), queries, count, _KEY_SPACING / 2 if len(keys) > 1 else np.inf)
        return np.where(found < 0, -1, targets[found]).astype(np.int32)

    def _query(self, tree: cKDTree, queries: Array, count: int, radius: float = np.inf) -> Array:
        """The `count` nearest points within `radius`, padded with -1."""
        found = np.full((len(queries), count), -1, np.int32)
        pending, proposed = np.arange(len(queries)), count + 1
        while len(pending):
            unsure = []
            for block in np.array_split(pending, min(len(pending) * proposed // _BLOCK + 1, len(pending))):
                found[block], sure = self._rank(tree, queries[block], count, proposed, radius)
                unsure.append(block[~sure])
            pending, proposed = np.concatenate(unsure), 2 * proposed
        return found

    def _rank(self, tree: cKDTree, queries: Array, count: int, proposed: int, radius: float) -> tuple[Array, Array]:
        """The best `count` of `proposed` candidates, and whether no other point can tie with or beat them."""
        workers = self._n_threads if len(queries) > 1000 else 1
        distance, candidates = tree.query(queries, proposed, distance_upper_bound=radius, workers=workers)
        missing = candidates == tree.n
        candidates[missing] = -1
        # Where the tree's distances differ clearly, its order stands.
        close = np.flatnonzero(((distance[:, 1:] <= distance[:, :-1] * (1 + _TREE_ERROR)) & ~missing[:, 1:]).any(1))
        exact = np.where(missing[close], np.inf, squared_distances(queries[close], tree.data, candidates[close]))
        candidates[close] = np.take_along_axis(candidates[close], np.lexsort((candidates[close], exact)), axis=1)
        return candidates[:, :count], missing[:, -1] | (distance[:, -1] > distance[:, count - 1] * (1 + _TREE_ERROR))


class TreeLocator(NamedTuple):
    tree: cKDTree

    def nearest(self, backend: Any, queries: Array) -> Array:
        return TreeSearch(self.tree.data, backend.n_threads)._query(self.tree, queries, 1)[:, 0]


def _build(points: Array) -> cKDTree:
    return cKDTree(points, balanced_tree=True)


def _without_self(found: Array, rows: Array) -> Array:
    """Drop each row's own point, or its last one if distances that underflow to zero pushed the own point out."""
    rows = rows[:, None]
    others = np.where(np.logical_or.accumulate(found[:, :-1] == rows, axis=1), found[:, 1:], found[:, :-1])
    return np.where(others < 0, rows, others)


def rank_candidates(points: Array, queries: Array, own: Array, candidates: Array) -> tuple[Array, Array]:
    squared = np.empty(candidates.shape)
    step = max(_DIFFERENCES // (candidates.shape[1] * points.shape[1]), 1)
    for start in range(0, len(queries), step):
        differences = points[candidates[start : start + step]] - queries[start : start + step, None]
        squared[start : start + step] = np.cumsum(differences * differences, axis=2)[:, :, -1]  # strictly from the left
    squared[candidates < 0] = np.inf
    # This backend keeps points in lexicographic order, so the index settles a tie.
    return squared, np.lexsort((candidates, np.where(candidates == own[:, None], np.inf, squared)))
