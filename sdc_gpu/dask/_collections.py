"""From the caller's Dask collection to tasks that read its chunks, and from the results to a collection like it."""

import uuid
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.task_spec import Task

from .._base.containers import container_of, is_on_device
from .._fit.input import check_shape, header_of, host_rows
from .._fit.output import Output
from ._rounds import Handle, Outcome
from ._shuffle import read_chunk


class Source:
    """Checks what can be checked with nothing computed."""

    def __init__(self, X: Any, output_type: str | None) -> None:
        if not dask.is_dask_collection(X):
            X = _as_collection(X)
        if not hasattr(X, "_meta") or not hasattr(X, "ndim"):
            raise TypeError(f"X must be a Dask array or DataFrame, got {type(X).__name__}")
        self._collection, self._is_frame = X, not isinstance(X, da.Array)
        shape: Any = (np.nan, len(X.columns)) if self._is_frame and X.ndim == 2 else (np.nan,) * X.ndim
        shape = shape if self._is_frame else X.shape
        if X.ndim != 2 or 0 in shape:
            check_shape(shape)
        if np.isnan(shape[1]):
            raise ValueError("X has an unknown number of columns: call X.compute_chunk_sizes() first")
        check_shape((1, shape[1]))
        self.n_columns = int(shape[1])
        self.header = header_of(X._meta, self.n_columns)

        # Host data gives an array, as on one machine. Dask joins that to a frame by position, not by index.
        if output_type is None:
            output_type = "input" if is_on_device(X._meta) else "numpy"
        self._container = container_of(X._meta) if output_type == "input" else output_type
        self._meta = Output(X._meta, self._container)(np.empty(0, np.int32))

    def readers(self) -> list[Delayed]:
        """One task for each chunk of rows."""
        X = self._collection
        blocks = X.to_delayed()
        if self._is_frame and len(blocks) != X.npartitions:  # the optimiser has fused some, but labels must match X
            blocks = X.to_delayed(optimize_graph=False)
        read = dask.delayed(partial(read_chunk, n_columns=self.n_columns), name="read_chunk", pure=False)
        return [read(block) if self._is_frame else read(*block) for block in blocks]

    def mirror(self, results: list[Handle], lengths: list[int], field: str) -> Any:
        """A collection of one field of the results, divided like the input."""
        name, is_series = f"{field}-{uuid.uuid4().hex}", hasattr(self._meta, "iloc")
        *starts, total = accumulate(lengths, initial=0)
        first_rows = starts if is_series and not self._is_frame else [0] * len(starts)
        # Dask's optimiser replaces a future in a plain tuple by its key, and the workers would then drop the result.
        graph = {
            (name, index): Task((name, index), _field_of, field, self._container, first_rows[index], result)
            for index, result in enumerate(results)
        }
        if not is_series:
            return da.Array(graph, name, (tuple(lengths),), meta=self._meta)

        import dask.dataframe as dd

        counted = (*starts, total - 1) if all(lengths) else (None,) * (len(lengths) + 1)
        divisions = self._collection.divisions if self._is_frame else counted
        return dd.from_graph(graph, self._meta, divisions, list(graph), field)


def _as_collection(X: Any) -> Any:
    """Data in the client's memory gets the checks of one machine, and Dask's default chunks."""
    rows = host_rows(X)
    if hasattr(X, "iloc"):
        import dask.dataframe as dd

        return dd.from_pandas(X, npartitions=da.from_array(rows, ("auto", -1), name=False).numblocks[0], sort=False)
    return da.from_array(rows, ("auto", -1), name=False)


def _field_of(field: str, container: str, first_row: int, outcome: Outcome) -> Any:
    results, shell = outcome.state
    values = Output(shell, container)(getattr(results, field))
    if first_row:
        values.index += first_row
    return values
