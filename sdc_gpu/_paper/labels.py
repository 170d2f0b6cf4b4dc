"""Runs one of the paper's variants on indexed points, and turns its groups into labels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.progress import Progress
from .._base.typing import Array
from .._fit.index import IndexedPoints, assign_noise
from .algorithm import Cloud
from .cloud import LocalCloud
from .hierarchy import Hierarchy, Numbering
from .parameters import Parameters

Method = Callable[[Cloud, Parameters, Progress], Hierarchy]


class Clustering(NamedTuple):
    label: Array  # per point
    noise_group: Array  # per point
    numbering: Numbering


def cluster_points(indexed: IndexedPoints, method: Method, parameters: Parameters, progress: Progress) -> Clustering:
    backend, points = indexed.backend, indexed.points
    progress.stage("neighbours")
    cloud = LocalCloud(backend, points, indexed.search, parameters)
    hierarchy = method(cloud, parameters, progress)
    group = cloud.group
    del cloud  # frees the neighbour table before the results are allocated

    progress.stage("labels")
    smallest = backend.smallest_points(points, group, len(hierarchy))
    occupied = backend.xp.flatnonzero(smallest >= 0).astype(np.int32)
    order = backend.xp.lexsort(points[smallest[occupied]].T[::-1])
    numbering = hierarchy.number(backend.to_host(occupied[order]))
    # A group has a label or a noise group, never both, so one table holds the two.
    both = backend.from_host(np.where(numbering.label >= 0, numbering.label, -2 - numbering.noise_group), np.int32)
    label, noise_group = (backend.take(backend.xp.maximum(table, -1), group) for table in (both, -2 - both))
    if parameters.assign_noise and numbering.n_clusters:
        assign_noise(indexed, label)
    return Clustering(label, noise_group, numbering)
