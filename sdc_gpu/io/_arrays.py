"""Bare arrays: NumPy's .npy and KITTI's .bin."""

import math
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from .._base.limits import MAX_COLUMNS
from ._column import Column, NumpyColumn, record_columns
from ._tile import LABEL_FIELD, Added, Results, TextOptions, Tile, Writer, check_room, check_row_count, default_names

_KITTI_RECORD = np.dtype([(name, "<f4") for name in ("x", "y", "z", "intensity")])


def read_npy(path: Path, options: TextOptions) -> Tile:
    with open(path, "rb") as stream:
        try:
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
            raise ValueError(f"is not a NumPy .npy file ({error})") from error
        if dtype.hasobject or not (dtype.names or dtype.kind in "iuf"):
            raise ValueError(f"holds values of type {dtype}, not real numbers")
        if len(shape) not in ((1,) if dtype.names else (1, 2)):
            raise ValueError(f"has shape {shape}; expected one row for each point")
        n_columns = math.prod(shape[1:])
        if n_columns > MAX_COLUMNS:
            raise ValueError(f"{n_columns:,} columns are more than the limit of {MAX_COLUMNS:,}")
        check_room(shape[0], n_columns * dtype.itemsize, path.stat().st_size - stream.tell())
        check_row_count(shape[0])
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
    if dtype.names:
        return Tile(path, len(array), record_columns(array))
    matrix = array.reshape(len(array), n_columns)
    fields: dict[str, Column] = dict(zip(default_names(n_columns), map(NumpyColumn, matrix.T), strict=True))
    return Tile(path, len(matrix), fields, source=matrix)


def prepare_npy(tiles: Sequence[Tile], added: Added) -> Writer:
    def write(stream: BinaryIO, results: Results) -> None:
        labels = results[LABEL_FIELD]
        # np.save would report a full disk as a count of items, without the cause.
        npy.write_array_header_1_0(stream, npy.header_data_from_array_1_0(labels))
        stream.write(np.ascontiguousarray(labels).data)

    return write


def read_kitti(path: Path, options: TextOptions) -> Tile:
    n_rows, rest = divmod(path.stat().st_size, _KITTI_RECORD.itemsize)
    if rest:
        raise ValueError("is truncated or not a KITTI scan: its size is no multiple of 16 bytes (x, y, z, intensity)")
    check_row_count(n_rows)
    records = np.fromfile(path, _KITTI_RECORD)
    # With no header, only the values can give away another layout: coordinates then turn up as intensities.
    with np.errstate(invalid="ignore"):
        intensity = records["intensity"]
        implausible = (intensity < 0) | (intensity > 65535) | ((intensity > 0) & (intensity < 1e-12))
    if np.count_nonzero(implausible) > 0.05 * n_rows:
        raise ValueError("is not a KITTI scan of four float32 values a point: every fourth value is no intensity")
    return Tile(path, n_rows, record_columns(records))
