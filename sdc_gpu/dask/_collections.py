"""From the caller's Dask collection to tasks that read its chunks, and from the results to a collection like it."""

import functools
import uuid
from itertools import accumulate
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.task_spec import Task

from .._base.containers import container_of, is_on_device
from .._fit.input import check_shape, header_of, host_rows
from .._fit.metric import check_columns
from .._fit.output import Output
from ._hardware import Hardware
from ._outcome import Outcome
from ._rounds import Handle
from ._shuffle import Reading, read_chunk


class Labelled(NamedTuple):
    results: list[Handle]  # per chunk, from `deliver`
    lengths: list[int]
    most_rows: int  # for a task that looks labels up


class Source:
    """Checks what can be checked with nothing computed."""

    def __init__(self, X: Any, output_type: str | None, hardware: Hardware, metric: str) -> None:
        if not dask.is_dask_collection(X):
            X = _as_collection(X)
        if not hasattr(X, "_meta") or not hasattr(X, "ndim"):
            raise TypeError(f"X must be a Dask array or DataFrame, got {type(X).__name__}")
        self._is_frame = not isinstance(X, da.Array)
        shape: Any = (np.nan, len(X.columns)) if self._is_frame and X.ndim == 2 else (np.nan,) * X.ndim
        shape = shape if self._is_frame else X.shape
        if X.ndim != 2 or 0 in shape:
            check_shape(shape)
        if np.isnan(shape[1]):
            raise ValueError("X has an unknown number of columns: call X.compute_chunk_sizes() first")
        check_shape((1, shape[1]))
        check_columns(metric, shape[1])
        self._collection = X.copy()  # the caller may go on to assign the labels to X itself
        self.reading = Reading(hardware, int(shape[1]), metric)
        self.header = header_of(X._meta, self.reading.n_columns)

        if output_type is None:  # host data gives an array, as on one machine
            output_type = "input" if is_on_device(X._meta) else "numpy"
        self._container = container_of(X._meta) if output_type == "input" else output_type
        self._meta = Output(X._meta, self._container)(np.empty(0, np.int32))

    def readers(self) -> list[Delayed]:
        """One task for each chunk of rows."""
        X = self._collection
        blocks = X.to_delayed()
        if self._is_frame and len(blocks) != X.npartitions:  # the optimiser has fused some, but labels must match X
            blocks = X.to_delayed(optimize_graph=False)
        read = dask.delayed(functools.partial(read_chunk, reading=self.reading), name="read_chunk", pure=False)
        return [read(block) if self._is_frame else read(*block) for block in blocks]

    def mirror(self, labelled: Labelled, column: int) -> Any:
        """A collection of one column of the results, divided like the input."""
        name, is_series = f"labels-{uuid.uuid4().hex}", hasattr(self._meta, "iloc")
        register = None
        if self._is_frame:
            from ._joins import Register

            container = self._container if is_series else container_of(self._collection._meta)
            n_shelves = max(-(-sum(labelled.lengths) // labelled.most_rows), 1)
            register = Register(name, labelled.results, column, self.reading, n_shelves, container)
        if register is not None and is_series:
            labels = register.series_for(self._collection)
        else:
            labels = self._in_chunks(labelled, column, name)
        return _assignable(labels, self._collection, register)

    def _in_chunks(self, labelled: Labelled, column: int, name: str) -> Any:
        (results, lengths, _), is_series = labelled, hasattr(self._meta, "iloc")
        *starts, total = accumulate(lengths, initial=0)
        # Dask's optimiser replaces a future in a plain tuple by its key, and the workers would then drop the result.
        graph = {
            (name, index): Task((name, index), _column_of, column, self._container, starts[index] * is_series, result)
            for index, result in enumerate(results)
        }
        if not is_series:
            return da.Array(graph, name, (tuple(lengths),), meta=self._meta)

        import dask.dataframe as dd

        divisions = (*starts, total - 1) if all(lengths) else (None,) * (len(lengths) + 1)
        return dd.from_graph(graph, self._meta, divisions, list(graph), "labels")


class _Assignable:
    """`table[name] = labels` and `table.assign` call a value that can be called, and so show it the table."""

    _origin: tuple[Any, Any]

    def __call__(self: Any, table: Any) -> Any:
        if not dask.is_dask_collection(table):
            return self.copy()
        from ._joins import column_for

        frame, register = self._origin
        was_written_to = register and isinstance(self, da.Array) and self.name != register.name
        return column_for(table, self.copy(), frame, None if was_written_to else register)


def _assignable(labels: Any, frame: Any, register: Any) -> Any:
    kind = _assignable_kind(labels.__class__)
    if isinstance(labels, da.Array):
        same = kind(labels.dask, labels.name, labels.chunks, meta=labels)
    else:
        same = kind(labels.expr)
    same._origin = (frame if register else None, register)
    return same


@functools.cache
def _assignable_kind(kind: type) -> type:
    return type(kind.__name__, (kind, _Assignable), {})


def _as_collection(X: Any) -> Any:
    """Data in the client's memory gets the checks of one machine, and Dask's default chunks."""
    rows = host_rows(X)
    if hasattr(X, "iloc"):
        import dask.dataframe as dd

        return dd.from_pandas(X, npartitions=da.from_array(rows, ("auto", -1), name=False).numblocks[0], sort=False)
    return da.from_array(rows, ("auto", -1), name=False)


def _column_of(column: int, container: str, first_row: int, outcome: Outcome) -> Any:
    results, origin = outcome.state
    values = Output(origin.shell, container)(results[column])
    if first_row:
        values.index += first_row
    return values
