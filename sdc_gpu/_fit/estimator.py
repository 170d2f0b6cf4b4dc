"""What our scikit-learn estimators share: the frame of a fit, `predict` and pickling."""

import inspect
import weakref
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._backends import choose_backend
from .._backends.gpu import explain_full_device
from .._backends.protocol import Backend
from .._backends.scratch import keep, scratch
from .._base.checks import check_choice, check_integer
from .._base.containers import to_numpy
from .._base.progress import Progress
from .._base.typing import Array
from .._base.warning import warn
from .._engines import ENGINES, LIBRARIES, load_library
from .index import IndexedPoints, index_points
from .input import header_of, read_rows, shape_of
from .output import Output
from .predict import Fitted, Predictor, check_max_distance

# A pickle holds only built-in types and NumPy arrays. When its keys or their meaning change, raise this number and
# convert the older states in `read_state`. From 2, the fitted points may be unit vectors.
FORMAT_VERSION = 2

_Chosen = TypeVar("_Chosen")


class _KeptPredictor(NamedTuple):
    predictor: Predictor
    labels: Array  # that it was built from
    purpose: tuple[object, ...]


# Beside the models and not in them: `predict` must leave a model as it is, and a pickle or a copy needs none.
_PREDICTORS: weakref.WeakKeyDictionary[Any, _KeptPredictor] = weakref.WeakKeyDictionary()


class DensityClusterer(ClusterMixin, BaseEstimator, metaclass=ABCMeta):
    metric: str
    max_distance: float | str | None
    backend: str
    knn: str
    n_jobs: int | None
    output_type: str | None
    verbose: bool

    # Those that `_cluster` gives for each point and the model holds for each row, in the container of `labels_`.
    # Each has its value for a row with no point.
    _per_row_attributes: ClassVar[Mapping[str, float]] = {}
    _clips_no_data: ClassVar[bool] = False  # the paper's method takes every coordinate as it is
    _fitted_metric = "euclidean"  # which is what a pickle of format 1 means

    @abstractmethod
    def _check_parameters(self) -> Any:
        """Validate the method's own parameters, and return them in the form that `_cluster` takes."""

    @abstractmethod
    def _cluster(self, indexed: IndexedPoints, parameters: Any, progress: Progress) -> tuple[Array, dict[str, Any]]:
        """Returns the label of each distinct point, and the further fitted attributes by name."""

    def _count_neighbours(self) -> int:
        """How many neighbours a fit keeps for each point. It only informs the error for a full GPU."""
        return 24

    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of `X`, which is left unchanged. `y` is ignored.

        Rows with NaN or infinity get -1, with a warning. `sample_weight` says how many observations each row stands
        for: 3 is the same as three copies, and a row of weight 0 takes no part and is labelled as by `predict`.
        """
        parameters = self._check_parameters()
        check_max_distance(self.max_distance)
        output = Output(X, self.output_type)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, 0)
        with (
            Progress(bool(self.verbose)) as progress,
            explain_full_device(lambda: shape_of(X), self._count_neighbours(), self.knn),
            scratch(),
        ):
            reading = {"metric": self.metric, "sample_weight": sample_weight, "clips_no_data": self._clips_no_data}
            indexed = index_points(X, self.backend, self.knn, self.n_jobs, progress, **reading)
            point_labels, attributes = self._cluster(indexed, parameters, progress)
            labels = output(indexed.per_row(point_labels))
            for name, fill in self._per_row_attributes.items():
                attributes[name] = output(indexed.per_row(attributes[name], fill))
            points, point_labels, attributes = keep((indexed.points, point_labels, attributes))

        # Nothing is stored before here, so a fit that fails or is interrupted leaves the previous one whole.
        validate_data(self, header_of(X, indexed.source.n_columns), skip_check_array=True)
        self.n_features_in_ = indexed.source.n_columns
        self.labels_ = labels
        self.backend_ = indexed.backend.name
        self._points, self._point_labels, self._factors = points, point_labels, indexed.factors
        self._fitted_metric = self.metric
        _PREDICTORS.pop(self, None)
        self.__dict__.update(attributes)
        return self

    def predict(self, X: Any, *, max_distance: float | str | None = None) -> Array:
        """The label of the nearest fitted point for each row of `X`, so that the fitted rows give `labels_`.

        A row further from that point than `max_distance` gets -1; None takes the model's own setting. Rows with NaN or
        infinity get -1 too, with a warning.
        """
        # scikit-learn's checks take longer than a small search, so they run only where they may have something to say.
        if not hasattr(self, "_points"):
            check_is_fitted(self, "_points")
        max_distance = self.max_distance if max_distance is None else max_distance
        check_max_distance(max_distance)
        output = or_default(lambda name: Output(X, name), self.output_type, "numpy")
        with explain_full_device(lambda: shape_of(X), 1), scratch():
            backend = or_default(lambda name: choose_backend(name, self.n_jobs), self.backend, "auto")
            data = read_rows(X, backend)
            if hasattr(X, "columns") or hasattr(self, "feature_names_in_") or data.shape[1] != self.n_features_in_:
                validate_data(self, header_of(X, data.shape[1]), skip_check_array=True, reset=False)
            return output(self._predictor(backend, data.device).label(data, max_distance, backend))

    def _predictor(self, backend: Backend, device: object) -> Predictor:
        """Threads that come here at once may each build one, which does no harm."""
        fitted = Fitted(self._points, self._point_labels, self._factors, self._fitted_metric, self.backend_)
        purpose = (backend.name, device, self.knn)
        kept = _PREDICTORS.get(self)
        if kept is None or kept.labels is not fitted.labels or kept.purpose != purpose:
            knn = or_default(lambda name: _available(name, backend), self.knn, "auto")
            kept = _PREDICTORS[self] = _KeptPredictor(Predictor(fitted, knn, backend), fitted.labels, purpose)
        return kept.predictor

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fitted_arrays(self) -> tuple[str, ...]:
        return ("labels_", "_points", "_point_labels", *self._per_row_attributes)

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: to_numpy(value) if name in self._fitted_arrays() else value for name, value in vars(self).items()
        }
        return {**state, "format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(read_state(state, type(self)))


def read_state(state: dict[str, Any], *estimators: type) -> dict[str, Any]:
    """The attributes of a pickled estimator, with the default of each parameter of `estimators` that is newer."""
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this model was saved in format {version} by a newer sdc-gpu; this one reads up to {FORMAT_VERSION}"
        )
    # The constructor of a user's subclass may name only some of the parameters.
    bases = (base for estimator in estimators for base in estimator.__mro__)
    for ours in (base for base in bases if base.__module__.partition(".")[0] == "sdc_gpu"):
        for name, parameter in inspect.signature(ours).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
    return state


def _available(knn: str, backend: Backend) -> str:
    check_choice("knn", knn, ENGINES)
    if knn in LIBRARIES:
        load_library(knn, backend)
    return knn


def or_default(choose: Callable[[Any], _Chosen], setting: str | None, default: str) -> _Chosen:
    """A model may have been fitted on a machine that had more than this one, and must still predict."""
    try:
        return choose(setting)
    except (RuntimeError, ImportError) as error:
        if setting == default:
            raise
        warn(f"predicting with {default!r} in place of {setting!r}: {error}", RuntimeWarning)
        return choose(default)
