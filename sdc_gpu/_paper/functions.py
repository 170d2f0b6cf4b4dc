"""The paper's simpler variants, as functions."""

from typing import Any, NamedTuple

from .._backends.gpu import explain_full_device
from .._backends.scratch import scratch
from .._base.checks import check_number
from .._base.progress import Progress
from .._base.typing import Array
from .._fit.index import index_points
from .._fit.input import shape_of
from .._fit.output import Output
from .algorithm import cluster_by_neighbours, cluster_in_one_pass
from .labels import Method, cluster_points
from .parameters import Parameters


def core_clusters(
    X: Any,
    eps: float = 0.075,
    *,
    n_neighbors: int = 7,
    density_neighbors: int = 4,
    noise_neighbors: int = 4,
    noise_threshold: float = 0.07,
    min_cluster_size: int = 35,
    min_cluster_fraction: float = 0.0,
    assign_noise: bool = False,
    intrinsic_dim: float | None = None,
    backend: str = "auto",
    knn: str = "auto",
    n_jobs: int | None = None,
    output_type: str | None = None,
    verbose: bool = False,
) -> Array:
    """Labels from one pass over all points, with noise detection and merge: the paper's Algorithm 1, SDC-SDD-ND.

    Densities are relative to the densest point of the whole cloud, so steps between sparse regions go unseen;
    `SDC` adds the hierarchy that finds them, and describes the parameters.
    """
    check_number("eps", eps, 0)
    parameters = Parameters(
        eps=eps,
        n_neighbors=n_neighbors,
        density_neighbors=density_neighbors,
        noise_neighbors=noise_neighbors,
        noise_threshold=noise_threshold,
        min_cluster_size=min_cluster_size,
        min_cluster_fraction=min_cluster_fraction,
        assign_noise=assign_noise,
        intrinsic_dim=intrinsic_dim,
    )
    return _label_rows(X, cluster_in_one_pass, parameters, _Running(backend, knn, n_jobs, output_type, verbose))


def knn_clusters(
    X: Any,
    *,
    n_neighbors: int = 7,
    density_neighbors: int = 4,
    min_component_size: int = 7,
    assign_noise: bool = False,
    backend: str = "auto",
    knn: str = "auto",
    n_jobs: int | None = None,
    output_type: str | None = None,
    verbose: bool = False,
) -> Array:
    """Labels from the neighbour graph alone: the paper's k-NN clustering, and the first step of `SDC`.

    Each cluster is what the densest remaining point reaches from neighbour to neighbour. `SDC` describes the
    parameters.
    """
    parameters = Parameters(
        n_neighbors=n_neighbors,
        density_neighbors=density_neighbors,
        noise_neighbors=2,
        min_component_size=min_component_size,
        assign_noise=assign_noise,
    )
    return _label_rows(X, cluster_by_neighbours, parameters, _Running(backend, knn, n_jobs, output_type, verbose))


class _Running(NamedTuple):
    """The arguments that never change the labels."""

    backend: str
    knn: str
    n_jobs: int | None
    output_type: str | None
    verbose: bool


def _label_rows(X: Any, method: Method, parameters: Parameters, running: _Running) -> Array:
    backend, knn, n_jobs, output_type, verbose = running
    output = Output(X, output_type)
    with (
        Progress(verbose) as progress,
        explain_full_device(lambda: shape_of(X), parameters.n_neighbors, knn),
        scratch(),
    ):
        indexed = index_points(X, backend, knn, n_jobs, progress)
        label = cluster_points(indexed, method, parameters, progress).label
        return output(indexed.per_row(label))
