"""The estimator for randomly sampled clouds."""

from typing import Any

from .._base.checks import check_flag, check_integer, check_number
from .._base.progress import Progress
from .._base.typing import Array
from .._fit.estimator import DensityClusterer
from .._fit.index import IndexedPoints, assign_noise
from .algorithm import find_clusters
from .settings import Settings


class RobustSDC(DensityClusterer):
    """Density clustering for randomly sampled points, which splits at significant valleys and jumps of density.

    This is our extension of `SDC`, and not part of the paper. It keeps the principle that density changes smoothly
    inside a cluster, but weighs each border against the noise of a random sample, in whatever dimension the cloud has
    there. Labels do not depend on the backend, the neighbour engine, the number of threads, the order of the rows or
    scaling by a power of two. Every row counts, also a repeated one.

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
        clusters = find_clusters(indexed, parameters, progress)
        label, n_clusters = clusters.label, len(clusters.sizes)
        if self.assign_noise and n_clusters:
            assign_noise(indexed, label)
        return label, {"n_clusters_": n_clusters}
