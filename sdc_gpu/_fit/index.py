"""From the caller's rows to distinct points with an index, which is where every fit starts."""

from typing import Any, NamedTuple

import numpy as np

from .._backends import choose_backend
from .._backends.protocol import Backend, Search
from .._base.checks import check_choice
from .._base.progress import Progress
from .._base.typing import Array
from .._engines import ENGINES, choose_search
from .input import read_rows
from .scale import scale_factors


class IndexedPoints(NamedTuple):
    backend: Backend
    points: Array  # distinct, scaled, and in the backend's order
    point_of_row: Array
    factors: tuple[float, float]
    search: Search


def index_points(X: Any, backend_name: str, knn: str, n_jobs: int | None, progress: Progress) -> IndexedPoints:
    check_choice("knn", knn, ENGINES)
    backend = choose_backend(backend_name, n_jobs)
    progress.stage("index")
    data, magnitude = read_rows(X, backend)
    factors = scale_factors(magnitude)
    points, point_of_row = backend.distinct(data, factors)
    return IndexedPoints(backend, points, point_of_row, factors, choose_search(knn, backend, points))


def assign_noise(indexed: IndexedPoints, label: Array) -> None:
    """Give each point labelled -1 the label of the nearest other one, of which there must be some."""
    xp = indexed.backend.xp
    noise = xp.flatnonzero(label < 0)
    if len(noise):
        nearest = indexed.search.nearest(xp.minimum(label, 0), indexed.points[noise], xp.zeros(len(noise), np.int32))
        label[noise] = indexed.backend.take(label, nearest)
