"""The estimator for randomly sampled clouds."""

from typing import Any

import numpy as np

from .._base.checks import check_flag, check_integer, check_number
from .._base.progress import Progress
from .._base.typing import Array
from .._fit.estimator import DensityClusterer
from .._fit.index import IndexedPoints, assign_noise
from .algorithm import find_groups
from .settings import Settings


class RobustSDC(DensityClusterer):
    """Density clustering for randomly sampled points, which splits at significant valleys and jumps of density.

    This is our extension of `SDC`, and not part of the paper. It keeps the principle that density changes smoothly
    inside a cluster, but weighs each border against the noise of a random sample, in whatever dimension the cloud has
    there. Labels do not depend on the backend, the neighbour engine, the number of threads, the order of the rows or
    scaling by a power of two. Equal rows count as one point.

    Parameters
    ----------
    sensitivity : float, default=1.0
        Divides the evidence that a border needs. Higher values give more clusters, and from about 1.15 some that are
        due to chance.
    min_cluster_size : int, default=15
        Smaller clusters join one that they touch, or else are noise.
    assign_noise : bool, default=False
        Give each noise point the label of the nearest clustered point.
    metric : {"euclidean", "cosine", "haversine"}, default="euclidean"
        "cosine" compares directions, and a row of zeros is noise. "haversine" takes latitude and longitude in radians.
    max_distance : float or "auto", default=None
        `predict` gives -1 to a row that is further than this from every fitted point, in the metric's unit. "auto" goes
        by the spacing of the nearest cluster. It does not affect the fit.
    backend : {"auto", "cuda", "cpu", "numpy"}, default="auto"
        Where to compute. "auto" takes the first of the others that works.
    knn : {"auto", "tree", "faiss", "cuml"}, default="auto"
        The neighbour engine. It affects speed only.
    n_jobs : int, default=None
        CPU threads. None or -1 means every core that this process may use, -2 all but one.
    output_type : {"input", "numpy", "cupy", "cudf", "pandas"}, default=None
        The container of per-row results, as for `SDC`.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Clusters are numbered from 0 by falling size. Noise is -1: points whose neighbours are over six times as far
        as is typical in their cluster, and small groups that touch no other.
    n_clusters_ : int
    backend_ : str
        The backend that ran.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Notes
    -----
    A fit needs about 190 bytes per 3-D point beyond the input, and its time is near linear in the number of points.

    Examples
    --------
    >>> import numpy as np
    >>> from sdc_gpu import RobustSDC
    >>> rng = np.random.default_rng(0)
    >>> sparse, dense = rng.random((2_000, 2)), rng.random((6_000, 2)) + [1, 0]
    >>> RobustSDC().fit(np.vstack([sparse, dense])).n_clusters_
    2
    """

    __module__ = "sdc_gpu"  # pickles then name the public path, which never moves

    def __init__(
        self,
        *,
        sensitivity: float = 1.0,
        min_cluster_size: int = 15,
        assign_noise: bool = False,
        metric: str = "euclidean",
        max_distance: float | str | None = None,
        backend: str = "auto",
        knn: str = "auto",
        n_jobs: int | None = None,
        output_type: str | None = None,
        verbose: bool = False,
    ) -> None:
        self.sensitivity = sensitivity
        self.min_cluster_size = min_cluster_size
        self.assign_noise = assign_noise
        self.metric = metric
        self.max_distance = max_distance
        self.backend = backend
        self.knn = knn
        self.n_jobs = n_jobs
        self.output_type = output_type
        self.verbose = verbose

    def _check_parameters(self) -> Settings:
        check_number("sensitivity", self.sensitivity, 0, above_low=True)
        check_integer("min_cluster_size", self.min_cluster_size, 1, 2**62)
        check_flag("assign_noise", self.assign_noise)
        return Settings(float(self.sensitivity), int(self.min_cluster_size))

    def _cluster(
        self, indexed: IndexedPoints, parameters: Settings, progress: Progress
    ) -> tuple[Array, dict[str, Any]]:
        group, n_groups = find_groups(indexed, parameters, progress)
        progress.stage("labels")
        label, n_clusters = _number_clusters(indexed, group, n_groups, parameters.min_cluster_size)
        if self.assign_noise and n_clusters:
            assign_noise(indexed, label)
        return label, {"n_clusters_": n_clusters}


def _number_clusters(indexed: IndexedPoints, group: Array, n_groups: int, min_size: int) -> tuple[Array, int]:
    """Number the groups that are large enough by falling size, then by smallest point, as `SDC` does."""
    backend, points, xp = indexed.backend, indexed.points, indexed.backend.xp
    shifted = xp.zeros(len(points), np.int32)  # noise stays in group 0
    sizes = backend.to_host(backend.regroup(xp.arange(len(points), dtype=np.int32), group, 1, n_groups, shifted))
    large = np.flatnonzero(sizes >= np.int64(min_size))
    smallest = backend.to_host(backend.smallest_points(points, shifted, n_groups + 1))[large + 1]
    corners = backend.to_host(points[backend.from_host(smallest, np.int32)])
    label = np.full(n_groups + 1, -1)
    label[large[np.lexsort((*corners.T[::-1], -sizes[large]))] + 1] = np.arange(len(large))
    return backend.take(backend.from_host(label, np.int32), shifted), len(large)
