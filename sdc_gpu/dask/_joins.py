"""Labels that find their own rows in a DataFrame, whatever Dask makes of it.

Neither an index nor a position identifies a row. Index values repeat, the optimiser fuses files and picks the bounds
of a sort anew for each computation, and a shuffle need not keep its order. A row's values do, since equal rows have
equal labels. So a Series of labels is a function of the clustered columns, which Dask treats like `x + y`. An
assignment also pins the table, so that each partition and its labels come from one computation of it.
"""

import functools
from dataclasses import dataclass
from typing import Any

import dask.dataframe as dd
import numpy as np
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Blockwise, Elemwise, Expr, are_co_aligned
from dask.task_spec import Task, TaskRef

from .._fit.output import Output
from ._fingerprints import fill_shelf, for_shelf, in_order, search_shelf, stored_entries, wanted_entries
from ._outcome import Outcome
from ._rounds import Handle
from ._shuffle import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Register:
    """One column of the results of a fit, by the fingerprints of their rows."""

    name: str
    results: list[Handle]
    column: int
    reading: Reading
    n_shelves: int
    container: str

    def __dask_tokenize__(self) -> str:
        return self.name

    def series_for(self, frame: Any) -> Any:
        return new_collection(Labels(frame.expr, self))

    def shelves(self) -> list[Task]:
        """The tasks that fill them. The last ones are the shelves."""
        stored = [
            Task((f"stored-{self.name}", index), stored_entries, self.column, result)
            for index, result in enumerate(self.results)
        ]
        shares = [self.shares(task) for task in stored]
        shelves = [
            Task((f"shelf-{self.name}", shelf), fill_shelf, self.reading.hardware, *(task.ref() for task in own))
            for shelf, own in enumerate(zip(*shares, strict=True))
        ]
        return [*stored, *(task for own in shares for task in own), *shelves]

    def shares(self, entries: Task) -> list[Task]:
        name, index = entries.key  # type: ignore[misc, str-unpack]
        return [
            Task((f"share-{name}", index, shelf), for_shelf, shelf, self.n_shelves, entries.ref())
            for shelf in range(self.n_shelves)
        ]


class LookUp(Expr):
    _parameters = ["frame", "register"]  # noqa: RUF012

    @functools.cached_property
    def _meta(self) -> Any:
        return Output(self.frame._meta, self.register.container)(np.empty(0, np.int32))

    def _divisions(self) -> Any:
        return self.frame.divisions

    def _layer(self) -> dict[Any, Task]:
        register, hardware = self.register, self.register.reading.hardware
        tasks = register.shelves()
        shelves = tasks[-register.n_shelves :]
        for index in range(self.npartitions):
            frame = TaskRef((self.frame._name, index))
            wanted = Task((f"wanted-{self._name}", index), wanted_entries, register.reading, frame)
            shares = register.shares(wanted)
            found = [
                Task((f"found-{self._name}", index, number), search_shelf, hardware, shelf.ref(), share.ref())
                for number, (shelf, share) in enumerate(zip(shelves, shares, strict=True))
            ]
            arguments = (register.container, register.reading, frame, *(task.ref() for task in found))
            tasks += [wanted, *shares, *found, Task((self._name, index), _series_of, *arguments)]
        return {task.key: task for task in tasks}


class Labels(Blockwise):
    """What the optimiser sees: a function of each partition. It is split into `LookUp`'s tasks only after that."""

    _parameters = ["frame", "register"]  # noqa: RUF012

    @functools.cached_property
    def _meta(self) -> Any:
        return self._lower()._meta

    def _lower(self) -> LookUp:
        return LookUp(*self.operands)


def _series_of(container: str, reading: Reading, frame: Any, *found: Outcome) -> Any:
    return Output(frame, container)(in_order(reading.hardware, *found))


def _unchanged(frame: Any) -> Any:
    return frame


class Pinned(Blockwise):
    """A table that is computed once for all its uses.

    Left alone, the optimiser may sort, merge or read a table once for each set of columns that is taken from it, and
    pair the results by their index. It moves no selection of columns past a step that it does not know.
    """

    _parameters = ["frame"]  # noqa: RUF012
    operation = staticmethod(_unchanged)


def column_for(table: Any, labels: Any, frame: Any, register: Register | None) -> Any:
    """A Series to assign to `table`. `labels` are the results for the rows of `frame`, or of an array."""
    has_columns = register is not None and set(frame.columns) <= set(table.columns)
    is_related = register is not None and are_co_aligned(table.expr, frame.expr)
    if register and is_related and (shared := _shared_rows(table.expr, frame.expr)) is not None:
        _pin(table, shared)
        return register.series_for(new_collection(frame.expr.substitute(shared, Pinned(shared))))
    if not (is_related and has_columns) and (column := _by_position(table, labels)) is not None:
        return column
    if register and has_columns:
        _pin(table, table.expr)
        return register.series_for(table[list(frame.columns)])
    raise ValueError(
        "these labels were not computed from this DataFrame, and Dask cannot tell which of its rows they belong to. "
        "Fit on table[columns] itself, or use table.assign(cluster=model.predict(table[columns]))"
    )


def _shared_rows(table: Expr, frame: Expr) -> Expr | None:
    """The last step that `frame` has in common with `table`, if the table has had the same rows since."""
    steps = {step._name for step in frame.walk()}
    while table._name not in steps:
        if not isinstance(table, Elemwise | Pinned):
            return None
        table = max(table.dependencies(), key=lambda step: step.ndim)
    return table


def _pin(table: Any, step: Expr) -> None:
    """In place, since `assign` goes on with the collection that it has shown to the labels. No value changes."""
    table._expr = table.expr.substitute(step, Pinned(step))


def _by_position(table: Any, labels: Any) -> Any:
    """Dask's own join, for a table whose rows come in the same order each time. None if that cannot be known."""
    # Every sort, shuffle and merge is a step that Dask has yet to turn into simpler ones.
    if any(not isinstance(step, Labels) and step._lower() is not None for step in table.expr.walk()):
        return None
    if not isinstance(labels, dd.Series):
        index, is_alike = new_collection(table.index.expr.lower_completely()), labels.npartitions == table.npartitions
        return dd.from_dask_array(labels, index=index, meta=table._meta) if is_alike else None
    if table.known_divisions and labels.known_divisions:
        return labels.repartition(divisions=table.divisions, force=True)
    return labels if table.npartitions == labels.npartitions == 1 else None
