"""What our scikit-learn estimators share: the frame of a fit, `predict` and pickling."""

import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._backends import choose_backend
from .._backends.gpu import explain_full_device
from .._backends.protocol import Backend
from .._base.checks import check_integer
from .._base.containers import is_on_device, to_numpy
from .._base.progress import Progress
from .._base.typing import Array
from .._engines import choose_search
from .index import IndexedPoints, index_points
from .input import header_of, read_rows, shape_of
from .output import Output
from .scale import QUERY_LIMIT

# A pickle holds only built-in types and NumPy arrays. When its keys or their meaning change, raise this number and
# convert the older states in `__setstate__`.
FORMAT_VERSION = 1

_Chosen = TypeVar("_Chosen")


class DensityClusterer(ClusterMixin, BaseEstimator, metaclass=ABCMeta):
    backend: str
    knn: str
    n_jobs: int | None
    output_type: str | None
    verbose: bool

    _per_row_attributes: tuple[str, ...] = ()  # those of `_cluster` that go into the same container as `labels_`

    @abstractmethod
    def _check_parameters(self) -> Any:
        """Validate the method's own parameters, and return them in the form that `_cluster` takes."""

    @abstractmethod
    def _cluster(self, indexed: IndexedPoints, parameters: Any, progress: Progress) -> tuple[Array, dict[str, Any]]:
        """Returns the label of each distinct point, and the further fitted attributes by name."""

    def _count_neighbours(self) -> int:
        """How many neighbours a fit keeps for each point. It only informs the error for a full GPU."""
        return 24

    def fit(self, X: Any, y: None = None) -> Self:
        """Cluster the rows of `X`, which is left unchanged. `y` is ignored."""
        parameters = self._check_parameters()
        output = Output(X, self.output_type)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, 0)
        with (
            Progress(bool(self.verbose)) as progress,
            explain_full_device(lambda: shape_of(X), self._count_neighbours()),
        ):
            indexed = index_points(X, self.backend, self.knn, self.n_jobs, progress)
            point_labels, attributes = self._cluster(indexed, parameters, progress)
            labels = output(indexed.backend.take(point_labels, indexed.point_of_row))
            attributes |= {name: output(attributes[name]) for name in self._per_row_attributes}

        # Nothing is stored before here, so a fit that fails or is interrupted leaves the previous one whole.
        validate_data(self, header_of(X, indexed.points.shape[1]), skip_check_array=True)
        self.n_features_in_ = indexed.points.shape[1]
        self.labels_ = labels
        self.backend_ = indexed.backend.name
        self._points, self._point_labels, self._factors = indexed.points, point_labels, indexed.factors
        self.__dict__.update(attributes)
        return self

    def predict(self, X: Any) -> Array:
        """The label of the nearest fitted point for each row of `X`, so that the fitted rows give `labels_`."""
        check_is_fitted(self)
        backend = _or_default(lambda name: choose_backend(name, self.n_jobs), self.backend, "auto")
        output = _or_default(lambda name: Output(X, name), self.output_type, "numpy")
        with explain_full_device(lambda: shape_of(X), 1):
            return output(self._nearest_labels(X, backend))

    def _nearest_labels(self, X: Any, backend: Backend) -> Array:
        xp = backend.xp
        data, magnitude = read_rows(X, backend)
        validate_data(self, header_of(X, data.shape[1]), skip_check_array=True, reset=False)
        limit = QUERY_LIMIT / self._factors[0] / self._factors[1]
        queries, query_of_row = backend.distinct(
            xp.clip(data, -limit, limit) if magnitude > limit else data, self._factors
        )
        points, labels = self._fitted_points(backend)
        search = _or_default(lambda name: choose_search(name, backend, points), self.knn, "auto")
        nearest = search.nearest(xp.zeros(len(points), np.int32), queries, xp.zeros(len(queries), np.int32))
        return backend.take(backend.take(labels, nearest), query_of_row)

    def _fitted_points(self, backend: Backend) -> tuple[Array, Array]:
        """The fitted points and their labels, in the order that `backend` needs."""
        points, labels = _move(self._points, backend), _move(self._point_labels, backend)
        if backend.name == self.backend_:
            return points, labels
        points, position = backend.distinct(points, (1.0, 1.0))
        moved = backend.xp.empty_like(labels)
        moved[position] = labels
        return points, moved

    def _fitted_arrays(self) -> tuple[str, ...]:
        return ("labels_", "_points", "_point_labels", *self._per_row_attributes)

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: to_numpy(value) if name in self._fitted_arrays() else value for name, value in vars(self).items()
        }
        return {**state, "format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(read_state(state))


def read_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled estimator."""
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this model was saved in format {version} by a newer sdc-gpu; this one reads up to {FORMAT_VERSION}"
        )
    return state


def _move(array: Array, backend: Backend) -> Array:
    if backend.name == "cuda" and is_on_device(array):
        return backend.xp.asarray(array)
    return backend.from_host(to_numpy(array), array.dtype)


def _or_default(choose: Callable[[Any], _Chosen], setting: str | None, default: str) -> _Chosen:
    """A model may have been fitted on a machine that had more than this one, and must still predict."""
    try:
        return choose(setting)
    except (RuntimeError, ImportError) as error:
        if setting == default:
            raise
        warnings.warn(f"predicting with {default!r} in place of {setting!r}: {error}", RuntimeWarning, stacklevel=3)
        return choose(default)
