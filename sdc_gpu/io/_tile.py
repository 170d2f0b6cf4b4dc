"""What every reader returns, and what every writer is given."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.limits import MAX_COLUMNS, MAX_ROWS, MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO
from ._column import Column, unused_name

LABEL_FIELD = "cluster"
Labels = NDArray[np.int32]
# The fields that an output gains, the labels first: their types, and later their values for all rows.
Added = Mapping[str, np.dtype[Any]]
Results = Mapping[str, NDArray[Any]]
# A format's `prepare` refuses what the format cannot hold and returns this, so refusals come before the clustering.
Writer = Callable[[BinaryIO, Results], None]


@dataclass(frozen=True)
class Options:
    """What the user says about a file; None means detect it."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    layout: str | None = None
    dataset: str | None = None


class File(NamedTuple):
    """An opened input."""

    path: Path  # As the user knows it.
    content: Path  # Where its bytes are, unpacked.
    ending: str  # Tells the format.
    options: Options

    @property
    def starts_with_xyz(self) -> bool:
        return self.ending.startswith((".xyz", ".pts", ".asc"))


class Geometry(NamedTuple):
    """A field that holds whole shapes, and the fields decoded from it. There are none unless all shapes are points."""

    field: str
    axes: tuple[str, ...]


@dataclass
class Tile:
    """The content of one file."""

    path: Path
    n_rows: int
    fields: dict[str, Column]
    # What the file's own writer needs to reproduce it: header, raw records, faces.
    source: Any = None
    # Fields that are no coordinates unless asked for, such as a row index.
    bookkeeping: frozenset[str] = frozenset()
    # The text is in an unknown code page, and held as Latin-1 so that its bytes survive.
    undecoded: bool = False
    # Equal for tiles in the same coordinate reference system.
    crs: bytes = b""
    # The file does not name its columns.
    nameless: bool = False
    # By the format's custom, the coordinates come before the other numbers.
    starts_with_xyz: bool = False
    geometry: Geometry | None = None
    # What was worked out, as sentences for the user.
    notes: tuple[str, ...] = ()


def warn(path: object, message: str) -> None:
    warnings.warn(f"{path}: {message}", stacklevel=2)


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def check_row_count(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"{n_rows:,} points are more than the limit of {MAX_ROWS:,}")


def check_column_count(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(f"{n_columns:,} columns are more than the limit of {MAX_COLUMNS:,}")


def check_unpacked_size(size: int, packed_size: int) -> None:
    if size > (limit := max(MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed_size)):
        raise ValueError(
            f"unpacks to more than the limit of {limit:,} bytes for a file of its size; if it really holds that much, "
            "store it without compression"
        )


def check_room(n_rows: int, row_bytes: int, available: int, what: str = "points") -> None:
    if n_rows * row_bytes > available:
        room = max(available, 0) // row_bytes
        raise ValueError(f"is truncated: the header claims {n_rows:,} {what}, but there is room for {room:,}")


def default_names(n_columns: int) -> list[str]:
    return list("xyz"[:n_columns]) if n_columns <= 3 else [f"column_{number + 1}" for number in range(n_columns)]


def output_names(names: Iterable[str], added: Added) -> list[str]:
    """The names under which fields are written: results of an earlier run make way for the new ones."""
    names = list(names)
    return [unused_name(f"{name}_previous", names) if name in added else name for name in names]
