"""The estimator for the paper's method."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

from .._base.progress import Progress
from .._base.typing import Array
from .._fit.estimator import DensityClusterer
from .._fit.index import IndexedPoints
from .algorithm import Cloud, cluster_hierarchically
from .hierarchy import Hierarchy
from .labels import cluster_points
from .parameters import Parameters
from .suitability import warn_if_unsuited


class SDC(DensityClusterer):
    """SDC-HSDD-NDSA: density clustering that also splits regions which touch but differ in density.

    The method is Hao Shu's (doi:10.1016/j.ins.2025.121916). Labels are exact: they do not depend on the backend, the
    neighbour engine, the number of threads or the order of the rows. Equal rows count as one point.

    It suits regular samples and scans. Where it fails on random samples in one or many dimensions, or on rows that
    mostly repeat, it gives a `SuitabilityWarning`: `RobustSDC` is for those.

    Parameters
    ----------
    n_neighbors : int, default=7
        Neighbours that a cluster can spread to. Like the next two counts, it includes the point itself.
    density_neighbors : int, default=4
        Neighbours from which a point's density is estimated.
    noise_neighbors : int, default=4
        Neighbours from which the density for the noise test is estimated.
    noise_threshold : float, default=0.07
        A point whose density is below this share of its group's mean is noise. 0 turns the test off.
    min_cluster_size : int, default=35
        Smaller clusters are merged into the nearest larger one of their group.
    min_cluster_fraction : float, default=0.0
        The same, as a share of the group's size. The larger of the two limits holds.
    min_component_size : int, default=7
        Pieces of the neighbour graph with fewer points are noise.
    eps : "auto" or float, default="auto"
        The largest second differential of relative density within a cluster. "auto" chooses it for each group.
    eps_min, eps_max, eps_step : float, default=0.045, 0.075, 0.005
        The values that "auto" chooses from.
    assign_noise : bool, default=False
        Give each noise point the label of the nearest clustered point.
    intrinsic_dim : float, default=None
        The d in the density 1/r^d. None means the number of columns, or one less with "cosine"; 2 suits surfaces
        scanned in 3-D.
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
        The container of per-row results. None takes cuML's global setting if there is one; otherwise input on a GPU
        is mirrored, and all other input gives NumPy arrays.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Clusters are numbered from 0 by falling size. Noise is -1.
    n_clusters_ : int
    noise_groups_ : int32 array of shape (n_samples,)
        For a point found to be noise, even if `assign_noise` then labelled it: a number from 0 that it shares with
        the noise of the same pass. -1 for the others.
    hierarchy_ : structured NumPy array
        One row per group, parents first, with the fields `parent` (a row number), `depth`, `size` (distinct points)
        and `eps`. Row 0 is the whole cloud, with parent -1.
    backend_ : str
        The backend that ran.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Notes
    -----
    A fit needs about 95 bytes per 3-D point beyond the input, and the model keeps 36 of them, mostly for `predict`.

    Examples
    --------
    >>> from sdc_gpu import SDC
    >>> from sdc_gpu.datasets import make_nested_squares
    >>> points, truth = make_nested_squares(10_000)
    >>> SDC().fit(points).n_clusters_
    3
    """

    __module__ = "sdc_gpu"  # pickles then name the public path, which never moves
    _per_row_attributes: ClassVar = {"noise_groups_": -1}
    _warns_if_unsuited = True

    def __init__(
        self,
        *,
        n_neighbors: int = 7,
        density_neighbors: int = 4,
        noise_neighbors: int = 4,
        noise_threshold: float = 0.07,
        min_cluster_size: int = 35,
        min_cluster_fraction: float = 0.0,
        min_component_size: int = 7,
        eps: float | str = "auto",
        eps_min: float = 0.045,
        eps_max: float = 0.075,
        eps_step: float = 0.005,
        assign_noise: bool = False,
        intrinsic_dim: float | None = None,
        metric: str = "euclidean",
        max_distance: float | str | None = None,
        backend: str = "auto",
        knn: str = "auto",
        n_jobs: int | None = None,
        output_type: str | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.density_neighbors = density_neighbors
        self.noise_neighbors = noise_neighbors
        self.noise_threshold = noise_threshold
        self.min_cluster_size = min_cluster_size
        self.min_cluster_fraction = min_cluster_fraction
        self.min_component_size = min_component_size
        self.eps = eps
        self.eps_min = eps_min
        self.eps_max = eps_max
        self.eps_step = eps_step
        self.assign_noise = assign_noise
        self.intrinsic_dim = intrinsic_dim
        self.metric = metric
        self.max_distance = max_distance
        self.backend = backend
        self.knn = knn
        self.n_jobs = n_jobs
        self.output_type = output_type
        self.verbose = verbose

    # Were `sample_weight` named here, scikit-learn and its users would take it to be supported.
    def fit(self, X: Any, y: None = None, **unsupported: Any) -> Self:  # type: ignore[override]
        """Cluster the rows of `X`, which is left unchanged. Rows with NaN or infinity get -1. `y` is ignored."""
        refuse_fit_arguments(unsupported)
        return super().fit(X)

    def _check_parameters(self) -> Parameters:
        return Parameters(**{field.name: getattr(self, field.name) for field in fields(Parameters)})

    def _count_neighbours(self) -> int:
        return max(self.n_neighbors, self.density_neighbors, self.noise_neighbors)

    def _cluster(
        self, indexed: IndexedPoints, parameters: Parameters, progress: Progress
    ) -> tuple[Array, dict[str, Any]]:
        source = indexed.source
        parameters = replace(parameters, intrinsic_dim=parameters.intrinsic_dim or source.dimension)

        def method(cloud: Cloud, parameters: Parameters, progress: Progress) -> Hierarchy:
            hierarchy = cluster_hierarchically(cloud, parameters, progress)
            if self._warns_if_unsuited and not source.holds_distances:
                warn_if_unsuited(hierarchy.size[hierarchy.clusters], cloud.size, source.n_placed, source.dimension)
            return hierarchy

        label, noise_group, numbering = cluster_points(indexed, method, parameters, progress)
        return label, {
            "n_clusters_": numbering.n_clusters,
            "noise_groups_": noise_group,
            "hierarchy_": numbering.records,
        }


def refuse_fit_arguments(arguments: dict[str, Any]) -> None:
    for name, value in arguments.items():
        if name != "sample_weight":
            raise TypeError(f"SDC.fit() got an unexpected keyword argument {name!r}")
        if value is not None:
            raise TypeError(
                "SDC takes no sample_weight: the paper's method counts equal rows as one point. "
                "Use sdc_gpu.RobustSDC().fit(X, sample_weight=...)"
            )
