"""Small helpers for messages, which are named tuples of host arrays with one row per item."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.typing import Ints

Table = TypeVar("Table", bound=tuple[Any, ...])


def stack(tables: Iterable[Table]) -> Table:
    """The rows of one or more tables."""
    tables = list(tables)
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def pick(table: Table, rows: Any) -> Table:
    """`rows` are positions, a mask or a slice."""
    if isinstance(rows, slice):
        return type(table)(*(column[rows] for column in table))
    positions = np.flatnonzero(rows) if rows.dtype == bool else rows
    return type(table)(*(column.take(positions, axis=0) for column in table))


def run_starts(*columns: Ints) -> Ints:
    """The rows that differ from the one before, in columns of non-negative numbers."""
    return np.flatnonzero(np.logical_or.reduce([np.diff(column, prepend=-1) != 0 for column in columns]))


def distinct(values: Ints) -> Ints:
    """`np.unique` of non-negative numbers, whose hash table is ten times slower than this sort."""
    values = np.sort(values)
    return values[run_starts(values)]


def address(table: Table, recipients: Ints) -> dict[int, Table]:
    """An outbox that sends each row to its recipient."""
    order = np.argsort(recipients, kind="stable")
    starts = run_starts(recipients[order])
    return {int(recipients[rows[0]]): pick(table, rows) for rows in np.split(order, starts)[1:]}


def locate(keys: Ints, wanted: Ints) -> Ints:
    """Where each wanted value stands in `keys`, which hold them all, in any order."""
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], wanted)]


def look_up(keys: Ints, values: Ints, wanted: Ints) -> Ints:
    """The value of each wanted key, or -1. `keys` rise."""
    position = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[position] == wanted, np.append(values, -1)[position], -1)


def spread(groups: Ints, values: Any, n_groups: int, dtype: DTypeLike) -> NDArray[Any]:
    """The values of some groups as a table with an entry for every group."""
    table = np.zeros(n_groups, dtype)
    table[groups] = values
    return table
