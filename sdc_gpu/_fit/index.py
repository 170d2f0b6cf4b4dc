"""From the caller's rows to distinct points with an index, which is where every fit starts."""

from typing import Any, NamedTuple

import numpy as np

from .._backends import choose_backend
from .._backends.protocol import Backend, Search
from .._base.checks import check_choice
from .._base.progress import Progress
from .._base.typing import Array
from .._engines import ENGINES, choose_search
from .input import read_rows, warn_of_distances
from .metric import check_metric, dimension_of, nothing_to_cluster, place_rows, warn_of_non_finite
from .scale import clip_to_limit, find_huge_row, ordinary_magnitude, scale_factors, warn_of_no_data
from .weights import read_weights, sum_per_point

_FEW_QUERIES = 4096  # too few to gain from being in spatial order


class Source(NamedTuple):
    """What is known of the input beside its points."""

    n_columns: int
    dimension: int  # of the space that the points lie in, which for a sphere is one less than their columns
    n_placed: int  # the rows that have a point
    row_weights: Array | None
    holds_distances: bool  # it looks like a distance matrix, and the user has been told


class IndexedPoints(NamedTuple):
    backend: Backend
    points: Array  # distinct, scaled, and in the backend's order
    point_of_row: Array  # -1 for a row with no place; the nearest point for a row of weight 0
    factors: tuple[float, float]
    search: Search
    source: Source

    def per_row(self, values: Array, fill: float = -1) -> Array:
        """From one value for each point to one for each row."""
        is_complete = self.source.n_placed == len(self.point_of_row)
        if is_complete and values.dtype == np.int32:
            return self.backend.take(values, self.point_of_row)
        spread = values[self.point_of_row]
        return spread if is_complete else self.backend.xp.where(self.point_of_row < 0, values.dtype.type(fill), spread)

    def weights(self) -> Array | None:
        """For each point, the sum of its rows' weights, or their number: a positive float64. None if all are 1."""
        xp, point, weights = self.backend.xp, self.point_of_row, self.source.row_weights
        if weights is None and self.source.n_placed == len(self.points):
            return None
        if self.source.n_placed < len(point):
            point, weights = point[point >= 0], None if weights is None else weights[point >= 0]
        if weights is None:
            counts = xp.zeros(len(self.points), np.int32)
            xp.add.at(counts, point, np.int32(1))
            return counts.astype(np.float64)
        sums = sum_per_point(xp, weights, point, len(self.points))
        return None if (sums == 1).all() else sums


def index_points(
    X: Any,
    backend_name: str,
    knn: str,
    n_jobs: int | None,
    progress: Progress,
    *,
    metric: str = "euclidean",
    sample_weight: Any = None,
    clips_no_data: bool = False,
) -> IndexedPoints:
    """Huge no-data values get a warning, or are clipped as `predict` clips them, which still leaves them far out."""
    check_choice("knn", knn, ENGINES)
    check_metric(metric)
    backend = choose_backend(backend_name, n_jobs)
    progress.stage("index")
    data = read_rows(X, backend)
    n_rows, n_columns = data.shape
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows, backend)
    holds_distances = warn_of_distances(data, backend)
    rows, magnitude, kept, n_non_finite = place_rows(data, metric, backend)
    del data
    if not len(rows):
        raise nothing_to_cluster(n_non_finite, n_rows)
    warn_of_non_finite(n_non_finite, n_rows)

    source = Source(n_columns, dimension_of(metric, n_columns), len(rows), weights, holds_distances)
    counted: Array = None if weights is None else (weights if kept is None else weights[kept]) > 0
    is_complete = counted is None or counted.all()
    present = rows if is_complete else rows[counted]
    if not len(present):
        raise ValueError("there is nothing to cluster: sample_weight is zero for every usable row")
    magnitude = magnitude if is_complete else backend.magnitude(present)
    if (ordinary := ordinary_magnitude(backend.xp, present, magnitude)) < magnitude:
        if clips_no_data:
            present, magnitude = clip_to_limit(backend.xp, present, magnitude, scale_factors(ordinary)), ordinary
        else:
            warn_of_no_data(find_huge_row(backend.xp, rows, magnitude, kept), magnitude)

    factors = scale_factors(magnitude)
    points, point_of_row = backend.distinct(present, factors)
    indexed = IndexedPoints(backend, points, point_of_row, factors, choose_search(knn, backend, points), source)
    if not is_complete:
        point_of_row = _place_absent_rows(indexed, rows[~counted], counted)
    return indexed._replace(point_of_row=among_all_rows(point_of_row, kept, backend))


def _place_absent_rows(indexed: IndexedPoints, absent: Array, counted: Array) -> Array:
    """The point of each row. Those that are not `counted` are labelled as `predict` would."""
    backend = indexed.backend
    queries, query_of_row = as_queries(absent, backend.magnitude(absent), indexed.factors, backend)
    nearest = nearest_of_all(indexed.search, indexed.points, queries, backend)
    point_of_row = among_all_rows(indexed.point_of_row, counted, backend)
    point_of_row[~counted] = backend.take(nearest, query_of_row)
    return point_of_row


def as_queries(rows: Array, magnitude: float, factors: tuple[float, float], backend: Backend) -> tuple[Array, Array]:
    """Coordinates on the scale of the fitted points, and which of them each row has."""
    rows = clip_to_limit(backend.xp, rows, magnitude, factors)
    if len(rows) > _FEW_QUERIES:
        return backend.distinct(rows, factors)
    with np.errstate(under="ignore"):
        return rows * factors[0] * factors[1], backend.xp.arange(len(rows), dtype=np.int32)


def nearest_of_all(search: Search, points: Array, queries: Array, backend: Backend) -> Array:
    return search.nearest(backend.xp.zeros(len(points), np.int32), queries, backend.xp.zeros(len(queries), np.int32))


def among_all_rows(values: Array, kept: Array | None, backend: Backend) -> Array:
    """From int32 values for the `kept` rows to values for all, with -1 for the others."""
    if kept is None:
        return values
    spread = backend.xp.full(len(kept), -1, np.int32)
    spread[kept] = values
    return spread


def assign_noise(indexed: IndexedPoints, label: Array) -> None:
    """Give each point labelled -1 the label of the nearest other one, of which there must be some."""
    xp = indexed.backend.xp
    noise = xp.flatnonzero(label < 0)
    if len(noise):
        nearest = indexed.search.nearest_to(noise.astype(np.int32), xp.minimum(label, 0), xp.zeros_like(label))
        label[noise] = indexed.backend.take(label, nearest)
