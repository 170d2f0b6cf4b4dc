"""The steps around any clustering: rows to indexed points, and groups back to labels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._algorithm import Cloud
from ._backends import choose_backend
from ._backends.protocol import Backend, Search
from ._cloud import LocalCloud
from ._engines import ENGINES, choose_search
from ._hierarchy import Hierarchy, Numbering
from ._input import read_rows
from ._parameters import Parameters, check_choice
from ._progress import Progress
from ._scale import scale_factors
from ._typing import Array

Method = Callable[[Cloud, Parameters, Progress], Hierarchy]


class IndexedPoints(NamedTuple):
    backend: Backend
    points: Array  # distinct, scaled, and in the backend's order
    point_of_row: Array
    factors: tuple[float, float]
    search: Search


class Clustering(NamedTuple):
    label: Array  # per point
    group: Array  # per point
    numbering: Numbering


def index_points(X: Any, backend_name: str, knn: str, n_jobs: int | None, progress: Progress) -> IndexedPoints:
    check_choice("knn", knn, ENGINES)
    backend = choose_backend(backend_name, n_jobs)
    progress.stage("index")
    data, magnitude = read_rows(X, backend)
    factors = scale_factors(magnitude)
    points, point_of_row = backend.distinct(data, factors)
    return IndexedPoints(backend, points, point_of_row, factors, choose_search(knn, backend, points))


def cluster_points(indexed: IndexedPoints, method: Method, parameters: Parameters, progress: Progress) -> Clustering:
    backend, points = indexed.backend, indexed.points
    progress.stage("neighbours")
    cloud = LocalCloud(backend, points, indexed.search, parameters)
    hierarchy = method(cloud, parameters, progress)
    group = cloud.group
    del cloud  # frees the neighbour table before the results are allocated

    progress.stage("labels")
    smallest = backend.to_host(backend.smallest_points(points, group, len(hierarchy)))
    occupied = np.flatnonzero(smallest >= 0)
    numbering = hierarchy.number(occupied, backend.to_host(points[backend.from_host(smallest[occupied], np.int32)]))
    label = backend.take(backend.from_host(numbering.label, np.int32), group)
    if parameters.assign_noise and numbering.n_clusters:
        assign_noise(indexed, label)
    return Clustering(label, group, numbering)


def assign_noise(indexed: IndexedPoints, label: Array) -> None:
    """Give each point labelled -1 the label of the nearest other one, of which there must be some."""
    xp = indexed.backend.xp
    noise = xp.flatnonzero(label < 0)
    if len(noise):
        nearest = indexed.search.nearest(xp.minimum(label, 0), indexed.points[noise], xp.zeros(len(noise), np.int32))
        label[noise] = indexed.backend.take(label, nearest)
