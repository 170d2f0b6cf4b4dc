"""What our scikit-learn estimators share: the frame of a fit, `predict` and pickling."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._backends import choose_backend
from ._backends.protocol import Backend
from ._engines import choose_search
from ._input import read_rows
from ._parameters import check_choice, check_integer
from ._pipeline import IndexedPoints, index_points
from ._progress import Progress
from ._scale import QUERY_LIMIT
from ._typing import Array

# A pickle holds only built-in types and NumPy arrays. When its keys or their meaning change, raise this number and
# convert the older states in `__setstate__`.
FORMAT_VERSION = 1


class DensityClusterer(ClusterMixin, BaseEstimator, metaclass=ABCMeta):
    backend: str
    knn: str
    n_jobs: int | None
    output_type: str | None
    verbose: bool

    @abstractmethod
    def _check_parameters(self) -> Any:
        """Validate the method's own parameters, and return them in the form that `_cluster` takes."""

    @abstractmethod
    def _cluster(self, indexed: IndexedPoints, parameters: Any, progress: Progress) -> tuple[Array, dict[str, Any]]:
        """Returns the label of each distinct point, and the further fitted attributes by name."""

    def fit(self, X: Any, y: None = None) -> Self:
        """Cluster the rows of `X`, which is left unchanged. `y` is ignored."""
        parameters = self._check_parameters()
        check_choice("output_type", self.output_type, (None, "input", "numpy"))
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, 0)
        with Progress(bool(self.verbose)) as progress:
            indexed = index_points(X, self.backend, self.knn, self.n_jobs, progress)
            point_labels, attributes = self._cluster(indexed, parameters, progress)
            labels = indexed.backend.take(point_labels, indexed.point_of_row)

        # Nothing is stored before here, so a fit that fails or is interrupted leaves the previous one whole.
        validate_data(self, X, skip_check_array=True)
        self.n_features_in_ = indexed.points.shape[1]
        self.labels_ = labels
        self.backend_ = indexed.backend.name
        self._points, self._point_labels, self._factors = indexed.points, point_labels, indexed.factors
        self.__dict__.update(attributes)
        return self

    def predict(self, X: Any) -> Array:
        """The label of the nearest fitted point for each row of `X`, so that the fitted rows give `labels_`."""
        check_is_fitted(self)
        backend = choose_backend(self.backend, self.n_jobs)
        xp = backend.xp
        data, magnitude = read_rows(X, backend)
        validate_data(self, X if hasattr(X, "columns") else data, skip_check_array=True, reset=False)
        limit = QUERY_LIMIT / self._factors[0] / self._factors[1]
        queries, query_of_row = backend.distinct(
            xp.clip(data, -limit, limit) if magnitude > limit else data, self._factors
        )
        points, labels = self._fitted_points(backend)
        search = choose_search(self.knn, backend, points)
        nearest = search.nearest(xp.zeros(len(points), np.int32), queries, xp.zeros(len(queries), np.int32))
        return backend.take(backend.take(labels, nearest), query_of_row)

    def _fitted_points(self, backend: Backend) -> tuple[Array, Array]:
        """The fitted points and their labels, in the order that `backend` needs."""
        points, labels = backend.from_host(self._points, np.float64), backend.from_host(self._point_labels, np.int32)
        if backend.name == self.backend_:
            return points, labels
        points, position = backend.distinct(points, (1.0, 1.0))
        moved = backend.xp.empty_like(labels)
        moved[position] = labels
        return points, moved

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"this model was saved in format {version} by a newer sdc-gpu; this one reads up to {FORMAT_VERSION}"
            )
        self.__dict__.update(state)
