"""The estimator for Dask collections."""

import copy
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._backends import BACKENDS, count_threads
from .._base.checks import check_choice, check_integer
from .._base.progress import Progress
from .._engines import ENGINES
from .._fit.estimator import FORMAT_VERSION, read_state
from .._fit.metric import check_metric
from .._fit.predict import check_max_distance
from .._paper.estimator import SDC as LocalSDC
from .._paper.estimator import refuse_fit_arguments
from .._paper.parameters import Parameters
from ._collections import Source
from ._fit import Fitted, fit_chunks
from ._hardware import Hardware
from ._predict import predict_chunks
from ._rounds import Handle, Runner
from ._storage import fetch_fitted, fetch_labels, place_fitted

_SHARED_DEFAULTS = LocalSDC().get_params()
_PER_ROW = ("labels_", "noise_groups_")


class _Live(NamedTuple):
    """A fit whose results are on the workers of `client`, or with none in this process."""

    client: Any
    results: list[Handle]


class SDC(ClusterMixin, BaseEstimator):
    """`sdc_gpu.SDC` for a Dask array or DataFrame, with exactly the labels that one machine would give.

    No task holds more than a partition of the points, and the client only a sample and the graph of the borders.

    Parameters
    ----------
    client : distributed.Client, default=None
        None means the current client, or with none Dask's local scheduler.
    n_partitions : int, default=None
        The number of regions that space is cut into. None means one for each chunk of the input, but at most 16 or
        four per worker thread, whichever is more; and then as many more as the workers' memory limits call for.
    **parameters
        Those of `sdc_gpu.SDC`. Each worker resolves `backend="auto"` for itself. `n_jobs` counts the threads of one
        task, and is 1 by default, since Dask runs several tasks at once.

    Attributes
    ----------
    labels_, noise_groups_ : Dask array or Series of int32
        As in `sdc_gpu.SDC`, in the order and chunks of the input. They are computed, and rest on the workers. Host data
        gives an array and device data its own kind of collection, unless `output_type` says otherwise. They can be
        assigned to the DataFrame that they came from. A pickle holds their values, which load as Dask arrays.
    n_clusters_, hierarchy_, n_features_in_, feature_names_in_
        As in `sdc_gpu.SDC`.
    backend_ : str
        The backend that ran, or several joined by "+".
    n_partitions_ : int
        The number of regions, which is lower than asked for if there are too few distinct points.

    Examples
    --------
    >>> import dask.array as da
    >>> from sdc_gpu.dask import SDC
    >>> from sdc_gpu.datasets import make_nested_squares
    >>> points, truth = make_nested_squares(10_000)
    >>> SDC().fit(da.from_array(points, chunks=(2500, -1))).n_clusters_
    3
    """

    __module__ = "sdc_gpu.dask"
    metric: str
    max_distance: float | str | None
    output_type: str | None
    verbose: bool

    def __init__(self, client: Any = None, *, n_partitions: int | None = None, **parameters: Any) -> None:
        self.client = client
        self.n_partitions = n_partitions
        self.__dict__.update(LocalSDC(**parameters).get_params())

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("client", "n_partitions", *_SHARED_DEFAULTS)}

    def fit(self, X: Any, y: None = None, **unsupported: Any) -> Self:
        """Cluster the rows of `X`, and wait until the labels are computed. `y` is ignored."""
        refuse_fit_arguments(unsupported)
        parameters, hardware = self._check_parameters()
        runner, source = Runner(self.client), Source(X, self.output_type, hardware, self.metric)
        with Progress(bool(self.verbose)) as progress:
            fit = fit_chunks(runner, source, parameters, self.n_partitions, progress)

        validate_data(self, source.header, skip_check_array=True)
        self.labels_, self.noise_groups_ = (source.mirror(fit.labelled, column) for column in range(len(_PER_ROW)))
        self.n_clusters_, self.hierarchy_ = fit.numbering.n_clusters, fit.numbering.records
        self.backend_, self.n_partitions_ = "+".join(fit.backends), fit.fitted.setup.cells.count
        self._fitted: Fitted | dict[str, Any] = fit.fitted  # the latter from a pickle
        self._live = _Live(runner.client, fit.labelled.results)
        self._traffic = runner.traffic
        return self

    def predict(self, X: Any, *, max_distance: float | str | None = None) -> Any:
        """The label of the nearest fitted point for each row of `X`, as `sdc_gpu.SDC.predict` gives it.

        It waits until the labels are computed, and returns a collection like `labels_`.
        """
        check_is_fitted(self)
        if not hasattr(self, "_fitted"):
            raise ValueError("this model was saved without its points, by an sdc-gpu with no predict: fit it again")
        max_distance = self.max_distance if max_distance is None else max_distance
        check_max_distance(max_distance)
        hardware, fitted = self._check_parameters()[1]._replace(is_wish=True), self._fitted
        metric = fitted.metric if isinstance(fitted, Fitted) else fitted["metric"]
        runner = Runner(self._live.client if isinstance(fitted, Fitted) else self.client)
        source = Source(X, self.output_type, hardware, metric)
        validate_data(self, source.header, skip_check_array=True, reset=False)
        if not isinstance(fitted, Fitted):
            fitted = place_fitted(runner, fitted, hardware)
        return source.mirror(predict_chunks(runner, source, fitted, max_distance), 0)

    def _check_parameters(self) -> tuple[Parameters, Hardware]:
        local = LocalSDC(**{name: getattr(self, name) for name in _SHARED_DEFAULTS})
        parameters = local._check_parameters()
        check_choice("backend", local.backend, BACKENDS)
        check_choice("knn", local.knn, ENGINES)
        check_metric(local.metric)
        check_max_distance(local.max_distance)
        count_threads(local.n_jobs)
        if self.n_partitions is not None:
            check_integer("n_partitions", self.n_partitions, 1)
        if not isinstance(local.verbose, bool | np.bool_):
            check_integer("verbose", local.verbose, 0)
        return parameters, Hardware(local.backend, local.knn, local.n_jobs or 1)

    def __sklearn_clone__(self) -> Self:
        """A client cannot be copied, so clones share it."""
        parameters = self.get_params()
        return type(self)(parameters.pop("client"), **copy.deepcopy(parameters))

    def __getstate__(self) -> dict[str, Any]:
        """Results on workers would end with the cluster, so a pickle holds them as NumPy chunks."""
        state: dict[str, Any] = {**vars(self), "client": None, "format_version": FORMAT_VERSION}
        state.pop("_traffic", None)
        if live := state.pop("_live", None):
            runner = Runner(live.client)
            state |= zip(_PER_ROW, map(list, zip(*fetch_labels(runner, live.results), strict=True)), strict=True)
            state["_fitted"] = fetch_fitted(runner, state["_fitted"])
        elif "labels_" in state:
            state |= {name: [block.compute(scheduler="sync") for block in state[name].blocks] for name in _PER_ROW}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = read_state(state, type(self), LocalSDC)
        for name in state.keys() & _PER_ROW:
            state[name] = da.from_array(np.concatenate(state[name]), (tuple(map(len, state[name])),), name=False)
        self.__dict__.update(state)
