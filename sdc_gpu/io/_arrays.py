"""Bare arrays: NumPy's .npy, and the named arrays of .npz and HDF5."""

import math
import posixpath
import re
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from tokenize import TokenError
from typing import IO, Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._base.optional import require
from ._column import Column, NumpyColumn, record_columns, unused_name
from ._names import listing, names_a_position
from ._open import UNPACKING_ERRORS
from ._tile import (
    LABEL_FIELD,
    Added,
    File,
    Results,
    Tile,
    Writer,
    check_column_count,
    check_room,
    check_row_count,
    check_unpacked_size,
    warn,
)

_USUAL_NAME = re.compile(r"points?|xyz|coord(inate)?s?|pos(itions?)?|locs|vertices|(point_?)?cloud", re.IGNORECASE)
_WIDEST_ATTRIBUTE = 16
_FEWEST_TRANSPOSED = 50


class _Array(NamedTuple):
    """What is known of an array before it is read."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]

    @property
    def is_table(self) -> bool:
        return len(self.shape) == 1 if self.dtype.names else len(self.shape) == 2 and self.dtype.kind in "iuf"

    @property
    def is_transposed(self) -> bool:
        return len(self.shape) == 2 and self.shape[0] in (2, 3) and self.shape[1] >= _FEWEST_TRANSPOSED

    @property
    def n_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_npy(file: File) -> Tile:
    array, header_size = _describe_npy(lambda: file.content.open("rb"))
    _check(array)
    row_bytes = math.prod(array.shape[1:]) * array.dtype.itemsize
    check_room(array.shape[0], row_bytes, file.content.stat().st_size - header_size)
    return _as_tile(file, array)


def read_npz(file: File) -> Tile:
    try:
        with zipfile.ZipFile(file.content) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            return _read_named(file, {name[:-4]: _describe_npy(partial(archive.open, name))[0] for name in members})
    except UNPACKING_ERRORS as error:
        raise ValueError(f"is damaged or not a NumPy .npz file ({error})") from error


def read_hdf5(file: File) -> Tile:
    h5py = require("h5py", "io", "Reading HDF5")
    arrays = {}

    def visit(name: str, item: Any) -> None:
        if "pandas_type" in item.attrs and not file.options.dataset:
            raise ValueError("is a store that only pandas can read: save the table with to_parquet")
        if isinstance(item, h5py.Dataset) and item.shape:
            arrays[name] = _Array(item.shape, item.dtype, lambda: item[()])

    try:
        with h5py.File(file.content, "r") as root:
            root.visititems(visit)
            return _read_named(file, arrays)
    except (OSError, RuntimeError, KeyError, TypeError) as error:
        raise ValueError(f"is damaged or not an HDF5 file ({error})") from error


def _describe_npy(open_stream: Callable[[], IO[bytes]]) -> tuple[_Array, int]:
    """The array, and the size of its header."""

    def load() -> NDArray[Any]:
        with open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    with open_stream() as stream:
        try:
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
            raise ValueError(f"is not a NumPy .npy file ({error})") from error
        return _Array(shape, dtype, load), stream.tell()


def _check(array: _Array) -> None:
    if not (array.dtype.names or array.dtype.kind in "iuf"):
        raise ValueError(f"holds values of type {array.dtype}, not real numbers")
    if len(array.shape) != 1 and not array.is_table:
        raise ValueError(f"has shape {array.shape}; expected one row for each point")
    n_rows, *widths = array.shape[::-1] if array.is_transposed else array.shape
    check_column_count(math.prod(widths))
    check_row_count(n_rows)


def _as_tile(file: File, array: _Array) -> Tile:
    values = array.load()
    if values.dtype.names:
        return Tile(file.path, len(values), record_columns(values))
    if array.is_transposed:
        warn(file.path, f"has shape {array.shape}, so each of its columns is taken as a point")
        values = values.T
    matrix = values.reshape(len(values), math.prod(values.shape[1:]))
    fields: dict[str, Column] = {f"column_{number + 1}": NumpyColumn(v) for number, v in enumerate(matrix.T)}
    return Tile(file.path, len(matrix), fields, source=matrix, nameless=True)


def _read_named(file: File, arrays: dict[str, _Array]) -> Tile:
    """One array or one group of columns, with the arrays beside it that have a value for each point."""
    chosen = _choose(arrays, file.options.dataset)
    main = arrays.get(chosen)
    group = posixpath.dirname(chosen) if main else chosen
    beside = {posixpath.basename(n): a for n, a in arrays.items() if posixpath.dirname(n) == group and n != chosen}
    if main:
        _check(main)
        n_rows = main.shape[main.is_transposed]
    else:
        lengths = [array.shape[0] for array in beside.values() if len(array.shape) == 1]
        check_row_count(n_rows := max(lengths, key=lambda length: (lengths.count(length), length)))
    attributes = {name: array for name, array in beside.items() if _is_attribute(array, n_rows)}
    n_bytes = sum(array.n_bytes for array in (main, *attributes.values()) if array)
    check_unpacked_size(n_bytes, file.path.stat().st_size)
    tile = _as_tile(file, main) if main else Tile(file.path, n_rows, {})
    reserved = set("xyz") if tile.nameless else set()
    for name, array in attributes.items():
        values = array.load()
        parts = {name: values} if values.ndim == 1 else {f"{name}_{number}": v for number, v in enumerate(values.T)}
        for part, column in parts.items():
            tile.fields[key := unused_name(part, {*tile.fields, *reserved})] = NumpyColumn(column)
            tile.bookkeeping |= {key} if main else set()
    if len(arrays) > 1 and not file.options.dataset:
        tile.notes += (f"The points are those in {chosen or listing(attributes)!r}; --dataset chooses others",)
    return tile


def _is_attribute(array: _Array, n_rows: int) -> bool:
    is_narrow = len(array.shape) <= 2 and math.prod(array.shape[1:]) <= _WIDEST_ATTRIBUTE
    return array.shape[:1] == (n_rows,) and is_narrow and array.dtype.kind in "biufSU"


def _choose(arrays: dict[str, _Array], wanted: str | None) -> str:
    """The name of an array, or of a group whose arrays are the columns."""
    columns: dict[str, list[str]] = {}
    for name, array in arrays.items():
        if len(array.shape) == 1 and array.dtype.kind in "iuf":
            columns.setdefault(posixpath.dirname(name), []).append(posixpath.basename(name))
    contents = listing(f"{name} {array.shape}" for name, array in arrays.items()) or "nothing"
    if wanted is not None:
        if wanted.strip("/") not in arrays.keys() | columns.keys():
            raise ValueError(f"has no array {wanted!r}; it holds {contents}")
        return wanted.strip("/")
    tables = [name for name, array in arrays.items() if array.is_table]
    evident = [group for group, names in columns.items() if names_a_position(names)]
    for name in tables:
        if _USUAL_NAME.fullmatch(posixpath.basename(name)) or names_a_position(list(arrays[name].dtype.names or ())):
            evident.append(name)
    # Beside a stack of clouds or an image, a lone table is rather their labels.
    lone = tables if all(len(array.shape) <= 2 for array in arrays.values()) else []
    candidates = list(arrays) if len(arrays) == 1 else evident or lone
    if len(candidates) != 1:
        raise ValueError(f"holds {contents}: name the points with --dataset NAME")
    return candidates[0]


def prepare_npy(tiles: Sequence[Tile], added: Added) -> Writer:
    def write(stream: BinaryIO, results: Results) -> None:
        labels = results[LABEL_FIELD]
        # np.save would report a full disk as a count of items, without the cause.
        npy.write_array_header_1_0(stream, npy.header_data_from_array_1_0(labels))
        stream.write(np.ascontiguousarray(labels).data)

    return write
