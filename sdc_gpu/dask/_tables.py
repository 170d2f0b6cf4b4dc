"""Small helpers for tables, which are named tuples of arrays with one row per item.

They work wherever the arrays are, since NumPy hands its functions on to CuPy.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from .._base.containers import to_numpy
from .._base.typing import Array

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


def run_starts(*columns: Array) -> Array:
    """The rows that differ from the one before."""
    is_new = np.ones_like(columns[0], bool)
    is_new[1:] = functools.reduce(operator.or_, (column[1:] != column[:-1] for column in columns))
    return np.flatnonzero(is_new)


def distinct(values: Array) -> Array:
    """`np.unique`, whose hash table is ten times slower than this sort."""
    values = np.sort(values)
    return values[run_starts(values)]


def address(table: Table, recipients: Array) -> dict[int, Table]:
    """An outbox that sends each row to its recipient."""
    order = np.argsort(recipients, kind="stable")
    recipients, table = recipients[order], pick(table, order)
    starts = run_starts(recipients)
    bounds = [*to_numpy(starts).tolist(), len(order)]
    return {to: pick(table, slice(*bounds[n : n + 2])) for n, to in enumerate(to_numpy(recipients[starts]).tolist())}


def locate(keys: Array, wanted: Array) -> Array:
    """Where each wanted value stands in `keys`, which hold them all, in any order."""
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], wanted)]


def look_up(keys: Array, values: Array, wanted: Array) -> Array:
    """The value of each wanted key, or -1. `keys` rise."""
    if not len(keys):
        return np.full_like(wanted, -1, values.dtype)
    position = np.searchsorted(keys[:-1], wanted)
    return np.where(keys[position] == wanted, values[position], -1)
