"""One attribute of the points, held as its reader found it and converted only when a writer asks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require

ArrowArray = Any


def arrow(module: str = "") -> ModuleType:
    """Import pyarrow or one of its modules."""
    return require(f"pyarrow.{module}".rstrip("."), "io", "Reading or writing text tables and Parquet")


class Column(ABC):
    @property
    @abstractmethod
    def is_numeric(self) -> bool:
        """Whether it can serve as a coordinate."""

    @abstractmethod
    def to_numpy(self) -> NDArray[Any]:
        """The values; missing numbers are NaN."""

    @abstractmethod
    def to_arrow(self) -> ArrowArray:
        """The values, with their type."""

    @abstractmethod
    def head(self, n_rows: int) -> list[float]:
        """The numbers in the first rows, without the missing ones. What is stored as an integer is an int."""

    def to_cells(self) -> tuple[ArrowArray, bool]:
        """The values for a text table, and whether they are text, which is written in quotes."""
        return self.to_arrow(), not self.is_numeric


class NumpyColumn(Column):
    def __init__(self, values: NDArray[Any] | Callable[[], NDArray[Any]]) -> None:
        """A function stands for numbers that are decoded at each use, to save memory."""
        self._values = values

    @property
    def is_numeric(self) -> bool:
        return callable(self._values) or self._values.dtype.kind in "iuf"

    def to_numpy(self) -> NDArray[Any]:
        values = self._values() if callable(self._values) else self._values
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def to_arrow(self) -> ArrowArray:
        return arrow().chunked_array([arrow().array(self.to_numpy())])

    def head(self, n_rows: int) -> list[float]:
        values = self._values() if callable(self._values) else self._values
        return [value for value in values[:n_rows].tolist() if value == value]


class ArrowColumn(Column):
    def __init__(self, values: ArrowArray) -> None:
        self._values = values

    @property
    def is_numeric(self) -> bool:
        types, kind = arrow().types, self._values.type
        return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))

    def to_numpy(self) -> NDArray[Any]:
        if arrow().types.is_decimal(self._values.type):
            # The direct cast is not correctly rounded.
            return np.asarray(self._values.cast("string").cast("float64"))
        return np.asarray(self._values)

    def to_arrow(self) -> ArrowArray:
        return self._values

    def head(self, n_rows: int) -> list[float]:
        values = (value for value in self._values[:n_rows].to_pylist() if value is not None and value == value)
        return [value if isinstance(value, int) else float(value) for value in values]


def record_columns(records: NDArray[np.void]) -> dict[str, Column]:
    """The fields of a structured array; a field with several values gives name_0, name_1 and so on."""
    columns: dict[str, Column] = {}
    for name in records.dtype.names or ():
        values = records[name]
        if values.ndim == 1:
            columns[unused_name(name, columns)] = NumpyColumn(values)
        else:
            for number, index in enumerate(np.ndindex(values.shape[1:])):
                columns[unused_name(f"{name}_{number}", columns)] = NumpyColumn(values[(slice(None), *index)])
    return columns


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, or the first of name_2, name_3, ... that is not in `taken`."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
