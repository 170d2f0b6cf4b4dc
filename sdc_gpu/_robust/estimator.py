"""The estimator for randomly sampled clouds."""

import functools
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._backends.gpu import load_cupy
from .._backends.protocol.robust import ALL_LINKS
from .._base.checks import check_flag, check_integer, check_number
from .._base.containers import is_on_device
from .._base.progress import Progress
from .._base.typing import Array, Ints
from .._base.warning import warn
from .._fit.estimator import DensityClusterer
from .._fit.index import IndexedPoints, assign_noise
from .._fit.output import Output
from .algorithm import find_clusters
from .hierarchy.merges import grow_tree
from .hierarchy.pieces import Pieces, find_pieces
from .hierarchy.strength import membership
from .hierarchy.tree import EMPTY_TREE, Tree
from .settings import Settings


class RobustSDC(DensityClusterer):
    """Density clustering for randomly sampled points, which splits at significant valleys and jumps of density.

    This is our extension of `SDC`, and not part of the paper. It keeps the principle that density changes smoothly
    inside a cluster, but weighs each border against the noise of a random sample, in whatever dimension the cloud has
    there. Labels do not depend on the backend, the neighbour engine, the number of threads, the order of the rows or
    scaling by a power of two, and a fine cluster depends only on the points connected to it. Every row counts, also a
    repeated one.

    Parameters
    ----------
    n_clusters : int or "auto", default=None
        None keeps the fine clusters: all that a significant border separates. An integer merges them down to that
        many, and "auto" to the most natural level. A number above theirs divides them at their weakest places, as far
        as their peaks of density and `min_cluster_size` allow, and warns if that gives fewer. Noise stays noise.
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
        as is typical in their cluster, even backgrounds, and small groups that touch no other.
    n_clusters_ : int
    probabilities_ : float32 array of shape (n_samples,)
        How firmly each row belongs to its fine cluster: 1 in the core, less where points are sparser or have neighbours
        outside, and 0 for noise, even if assigned. It is a strength, as in HDBSCAN, and no calibrated probability.
    hierarchy_ : structured array
        The merge tree from its root down, so that the first ``2 * k - 1`` rows have the k clusters of ``cut(k)`` as
        leaves. Fields: ``parent`` (a row, or -1), ``depth``, ``size`` (the weight of its rows, without noise), ``cost``
        (of the dearest merge within it, relative to the root's), and ``label`` (in `labels_`, or -1).
    backend_ : str
        The backend that ran.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Notes
    -----
    A fit needs about 200 bytes per 3-D point beyond the input, and its time is near linear in the number of points.

    Examples
    --------
    >>> import numpy as np
    >>> from sdc_gpu import RobustSDC
    >>> rng = np.random.default_rng(0)
    >>> sparse, dense = rng.random((2_000, 2)), rng.random((6_000, 2)) + [1, 0]
    >>> model = RobustSDC().fit(np.vstack([sparse, dense, dense + [0, 5]]))
    >>> model.n_clusters_
    3
    >>> np.bincount(model.cut(2).labels_).tolist()
    [8000, 6000]
    """

    __module__ = "sdc_gpu"  # pickles then name the public path, which never moves

    _per_row_attributes: ClassVar = {"probabilities_": 0.0}
    _clips_no_data = True
    _tree: Tree | Pieces  # grown on first use, which a fit that keeps the fine clusters may never need
    _point_pieces: Array
    _row_pieces: Array

    def __init__(
        self,
        *,
        n_clusters: int | str | None = None,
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
        self.n_clusters = n_clusters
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
        _check_n_clusters(self.n_clusters)
        check_number("sensitivity", self.sensitivity, 0, above_low=True)
        check_integer("min_cluster_size", self.min_cluster_size, 1, 2**62)
        check_flag("assign_noise", self.assign_noise)
        return Settings(float(self.sensitivity), int(self.min_cluster_size))

    def _cluster(
        self, indexed: IndexedPoints, parameters: Settings, progress: Progress
    ) -> tuple[Array, dict[str, Any]]:
        label, sizes, sample = find_clusters(indexed, parameters, progress)
        xp, count = indexed.backend.xp, len(sizes)
        tree: Tree | Pieces
        if count:
            progress.stage("labels", 0.2)
            every_link = xp.full(len(label), ALL_LINKS, np.int32)
            links, smoothed = sample.steps.smooth(every_link, label, sample.survey.height, 1)
            strength = membership(sample, label, count, links, smoothed)
            del every_link, smoothed
            piece, tree = find_pieces(sample, label, sizes, links, parameters.min_cluster_size)
            if self.assign_noise:
                assign_noise(indexed, piece)
                label = _relabel(piece, tree.cluster)
        else:
            piece, tree, strength = label, EMPTY_TREE, xp.zeros(len(label), np.float32)
        if self.n_clusters is not None:
            tree = _grown(tree)
            count = _choose_level(tree, self.n_clusters)
            label = _relabel(piece, tree.label_pieces(count))
        pieces = {"_tree": tree, "_point_pieces": piece, "_row_pieces": indexed.per_row(piece)}
        return label, {"n_clusters_": count, "probabilities_": strength, **pieces}

    def cut(self, n_clusters: int | str | None) -> Self:
        """The model that a fit with this `n_clusters` would give, at the cost of one look-up per row.

        It shares this one's points, and leaves it unchanged.
        """
        _check_n_clusters(n_clusters)
        tree = self._grown_tree()
        count = _choose_level(tree, n_clusters)
        label = tree.label_pieces(count)
        model: Self = object.__new__(type(self))  # `copy` would bring the arrays to the host
        model.__dict__.update(vars(self), n_clusters=n_clusters, n_clusters_=count)
        model._point_labels = _relabel(self._point_pieces, label)
        model.labels_ = Output(self.labels_, "input")(_relabel(self._row_pieces, label))
        return model

    @property
    def hierarchy_(self) -> NDArray[Any]:
        return self._grown_tree().records(self.n_clusters_)

    @functools.cached_property
    def probabilities_(self) -> Array:
        """A fit stores the value, so only a model that lacks it comes here."""
        raise self._lack_of("probabilities_")

    def _grown_tree(self) -> Tree:
        if not hasattr(self, "_tree"):
            raise self._lack_of("hierarchy")
        self._tree = tree = _grown(self._tree)
        return tree

    def _lack_of(self, what: str) -> NotFittedError:
        check_is_fitted(self, "_points")
        return NotFittedError(f"this model was fitted by an older sdc-gpu, which kept no {what}; fit it again")

    def _fitted_arrays(self) -> tuple[str, ...]:
        return (*super()._fitted_arrays(), "_point_pieces", "_row_pieces")

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | ({"_tree": self._grown_tree()._asdict()} if hasattr(self, "_tree") else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | ({"_tree": Tree(**state["_tree"])} if "_tree" in state else {}))


def _check_n_clusters(n_clusters: object) -> None:
    if isinstance(n_clusters, str):
        if n_clusters != "auto":
            raise ValueError(f"n_clusters must be None, 'auto' or an integer, got {n_clusters!r}")
    elif n_clusters is not None:
        check_integer("n_clusters", n_clusters, 1)


def _grown(tree: Tree | Pieces) -> Tree:
    return grow_tree(tree) if isinstance(tree, Pieces) else tree


def _choose_level(tree: Tree, n_clusters: int | str | None) -> int:
    if n_clusters is None:
        return tree.n_fine
    if isinstance(n_clusters, str):
        return tree.natural_level()
    if n_clusters > tree.most:
        warn(
            f"n_clusters={n_clusters} is more than these points can be divided into, so there are {tree.most}; "
            "a lower min_cluster_size or a higher sensitivity may give more"
        )
    return min(int(n_clusters), tree.most)


def _relabel(piece: Array, label_of_piece: Ints) -> Array:
    """In the memory that `piece` is in. Noise, as piece -1, finds the last entry."""
    table = np.append(label_of_piece, -1).astype(np.int32)
    if not is_on_device(piece):
        return table[piece]
    with piece.device:
        return load_cupy().asarray(table)[piece]
