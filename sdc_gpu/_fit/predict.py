"""The label of the nearest fitted point."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._backends.protocol import Backend, Search
from .._backends.scratch import keep
from .._base.checks import check_number
from .._base.limits import WIDE_COLUMNS
from .._base.typing import Array
from .._engines import choose_search
from .index import among_all_rows, as_queries, nearest_of_all
from .input import move_to
from .metric import place_rows, straight_distance, warn_of_non_finite

# "auto" allows the distance within which this share of a cluster's points have so many neighbours. Several neighbours
# bridge near-copies and the gaps between scan lines, and a high share covers a thin rim but not a few strays.
SPACING_NEIGHBOURS, SPACING_SHARE = 8, 0.99


class Fitted(NamedTuple):
    """What a model keeps for `predict`."""

    points: Array
    labels: Array
    factors: tuple[float, float]
    metric: str
    backend: str


def check_max_distance(max_distance: Any) -> None:
    if isinstance(max_distance, str):
        if max_distance != "auto":
            raise ValueError(f"max_distance must be None, 'auto' or a number, got {max_distance!r}")
    elif max_distance is not None and not (isinstance(max_distance, float | np.floating) and max_distance == math.inf):
        check_number("max_distance", max_distance, 0)


class Predictor:
    """Built on first use and kept. It holds arrays only, and each call brings its own backend, so threads share one."""

    def __init__(self, fitted: Fitted, knn: str, backend: Backend) -> None:
        points, labels = move_to(fitted.points, backend), move_to(fitted.labels, backend)
        if backend.name != fitted.backend:  # each has its own order
            points, position = backend.distinct(points, (1.0, 1.0))
            labels, unordered = backend.xp.empty_like(labels), labels
            labels[position] = unordered
        is_wide = knn != "tree" and points.shape[1] >= WIDE_COLUMNS[backend.name]
        locator = None if is_wide else backend.tree(points).locator()
        self._fitted, self._locator = keep((fitted._replace(points=points, labels=labels), locator))
        self._knn = knn
        self._squared_spacings: Array | None = None
        backend.to_host(labels[:1])  # waits for a device to finish, since the next call may come on another stream

    def label(self, data: Array, max_distance: Any, backend: Backend) -> Array:
        xp, fitted = backend.xp, self._fitted
        rows, magnitude, kept, n_non_finite = place_rows(data, fitted.metric, backend)
        warn_of_non_finite(n_non_finite, len(data))
        if not len(rows):
            return xp.full(len(data), -1, np.int32)
        queries, query_of_row = as_queries(rows, magnitude, fitted.factors, backend)
        if self._locator is None:
            nearest = nearest_of_all(choose_search(self._knn, backend, fitted.points), fitted.points, queries, backend)
        else:
            nearest = self._locator.nearest(backend, queries)
        labels = backend.take(fitted.labels, nearest)
        if max_distance is not None:
            squared = squared_distances(fitted.points, queries, nearest[:, None], backend)[:, 0]
            labels = xp.where(self._is_within(squared, labels, max_distance, backend), labels, np.int32(-1))
        return among_all_rows(backend.take(labels, query_of_row), kept, backend)

    def _is_within(self, squared: Array, labels: Array, max_distance: Any, backend: Backend) -> Array:
        if isinstance(max_distance, str):
            if self._squared_spacings is None:
                search = choose_search(self._knn, backend, self._fitted.points)
                self._squared_spacings = _squared_spacings(self._fitted, search, backend)
            return squared <= self._squared_spacings[labels + 1]
        first, second = self._fitted.factors
        return backend.xp.sqrt(squared) <= straight_distance(self._fitted.metric, float(max_distance)) * first * second


def squared_distances(points: Array, queries: Array, others: Array, backend: Backend) -> Array:
    """From each query to the points in its row of `others`, with the same bits on every backend."""
    return backend.rank(points, queries, backend.xp.full(len(queries), -1, np.int32), others.astype(np.int64))[0]


def _squared_spacings(fitted: Fitted, search: Search, backend: Backend) -> Array:
    """For noise, and then for each cluster. Only neighbours in a point's own cluster count."""
    xp, points, labels = backend.xp, fitted.points, fitted.labels
    table = search.neighbours(SPACING_NEIGHBOURS)
    furthest = xp.arange(len(points), dtype=np.int32)
    for column in table.T:
        furthest = xp.where(labels[column] == labels, column, furthest)
    squared = squared_distances(points, points, furthest[:, None], backend)[:, 0]
    squared = squared[xp.lexsort(xp.stack([squared, labels.astype(np.float64)]))]
    sizes = backend.to_host(xp.bincount(labels + 1))
    at_share = np.cumsum(sizes) - sizes + np.ceil(SPACING_SHARE * sizes) - 1
    spacings = keep(squared[backend.from_host(at_share, np.int64)])
    backend.to_host(spacings)  # as in `Predictor.__init__`
    return spacings
