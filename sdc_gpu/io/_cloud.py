"""One or more files read as one cloud: open each, let its format find the layout, and choose the columns."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.typing import StrPath
from ._column import Column
from ._coordinates import align, choose_columns, find_field
from ._formats import FORMATS, check_readable
from ._names import listing
from ._open import opened, parts_of, plain_name
from ._raw import parse_layout
from ._text_column import TextColumn, parse_coordinates
from ._tile import Options, Tile, check_row_count, naming, warn


class Cloud:
    """The points of one or more files, with all else that the files hold. Made by `read`.

    ``cloud["intensity"]`` gives any field as a NumPy array, and ``len(cloud)`` the number of rows.

    Attributes
    ----------
    points : ndarray of shape (n_rows, n_columns), float64
        The coordinates, in the order of the files and of their rows. A missing value is NaN.
    columns : tuple of str
        The fields that `points` was taken from.
    finite : ndarray of shape (n_rows,), bool
        The rows that can be clustered: those with no missing or infinite coordinate.
    """

    def __init__(self, tiles: Sequence[Tile], points: NDArray[np.float64], columns: Sequence[str]) -> None:
        self._tiles = tuple(tiles)
        self.points = points
        self.columns = tuple(columns)
        finite = np.isfinite(points)
        self.finite: NDArray[np.bool_] = np.ones(len(points), bool) if finite.all() else np.all(finite, axis=1)

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files, in order."""
        return tuple(tile.path for tile in self._tiles)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields that every file has."""
        return tuple(name for name in self._tiles[0].fields if all(name in tile.fields for tile in self._tiles))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was worked out because the files do not state it: a layout, or which columns are the coordinates."""
        return tuple(dict.fromkeys(note for tile in self._tiles for note in tile.notes))

    def split(self) -> list["Cloud"]:
        """One cloud for each file; they share this cloud's memory."""
        ends = np.cumsum([tile.n_rows for tile in self._tiles])
        parts = np.split(self.points, ends[:-1])
        return [Cloud([tile], points, self.columns) for tile, points in zip(self._tiles, parts, strict=True)]

    def __getitem__(self, field: str) -> NDArray[Any]:
        if field not in self.fields:
            raise KeyError(f"no field {field!r}; there are {listing(self.fields)}")
        return np.concatenate([tile.fields[field].to_numpy() for tile in self._tiles])

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Cloud of {len(self):,} points in {listing(self.columns)} from {len(self._tiles)} file(s)>"


def read(
    paths: StrPath | Iterable[StrPath],
    *,
    columns: Sequence[str | int] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    layout: str | None = None,
    dataset: str | None = None,
) -> Cloud:
    """Read a file, or several as one cloud. The ending of each name tells its format.

    Parameters
    ----------
    paths
        LAS, LAZ, E57, PTX, PLY, PCD, Parquet, NPY, NPZ, HDF5 or .bin files, or text tables, compressed or not; or
        folders of Parquet parts.
    columns
        The fields to take as coordinates, by name or by position from 0. By default those named like
        coordinates; without any, every numeric field but identifiers.
    encoding, delimiter, decimal, header_line
        For text tables, where detection is not enough: the name of the encoding; the character between cells
        (" " for any white space); "." or ","; and the line, from 1, with the column names (0 for none).
    layout
        The fields of a .bin file, where its values do not show them: "6", "4:float64" or "x,y,z,ring:uint16".
    dataset
        The array or group to read from an NPZ or HDF5 file, or the file from a ZIP archive, that has several.

    Raises
    ------
    ValueError
        If a file is damaged, or could be read in more than one way. The message names the file and the cause.
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    options = Options(encoding, delimiter, decimal, header_line, layout, dataset)
    _check_options(options)
    check_inputs(files)
    tiles: list[Tile] = []
    chosen: list[list[str]] = []
    n_rows = 0
    for path in files:
        with naming(path):
            with opened(path, options, FORMATS) as file:
                tiles.append(FORMATS[file.ending].read(file))
            n_rows += tiles[-1].n_rows
            check_row_count(n_rows)
            chosen.append(choose_columns(tiles[-1], [columns] if isinstance(columns, str) else columns))
            if chosen[1:]:
                chosen[-1] = align(chosen[-1], chosen[0], files[0])
    if len({tile.crs for tile in tiles if tile.crs}) > 1:
        warnings.warn("the files describe their coordinate systems differently; none is converted", stacklevel=2)
    cloud = Cloud(tiles, _gather(tiles, chosen), chosen[0])
    if n_missing := len(cloud) - np.count_nonzero(cloud.finite):
        where = files[0] if len(files) == 1 else f"{len(files)} files"
        warn(where, f"{n_missing:,} of {len(cloud):,} rows have missing or non-finite coordinates; their label is -1")
    return cloud


def field_values(cloud: Cloud, name: str) -> NDArray[Any]:
    """One number for each row, from a field that each file may spell in its own case."""
    parts = []
    for tile in cloud._tiles:
        with naming(tile.path):
            parts.append(tile.fields[find_field(tile, name)].to_numpy())
            if parts[-1].dtype.kind not in "biuf":
                raise ValueError(f"column {name!r} does not hold numbers")
    return np.concatenate(parts)


def _check_options(options: Options) -> None:
    if options.layout is not None:
        parse_layout(options.layout)
    if options.encoding is not None:
        try:
            "".encode(options.encoding)
        except LookupError:
            raise ValueError(f"unknown encoding {options.encoding!r}") from None
    if options.delimiter is not None and not re.fullmatch(r"[\t !#-~]", options.delimiter):
        raise ValueError(f"delimiter must be one ASCII character other than a quote, not {options.delimiter!r}")
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {options.decimal!r}")
    if options.header_line is not None and options.header_line < 0:
        raise ValueError(f"header_line counts from 1, and 0 means no header; got {options.header_line}")


def check_inputs(files: Sequence[Path]) -> None:
    """Find a mistyped last name before the first file is read."""
    if not files:
        raise ValueError("no files to read")
    for path in files:
        size = path.stat().st_size
        if path.is_dir():
            if parts_of(path):
                continue
            known = sorted(file for file in path.iterdir() if plain_name(file).suffix.lower() in FORMATS)
            pattern = path / f"*{known[0].suffix if known else '.laz'}"
            raise ValueError(f"{path}: is a folder with no Parquet parts; name the files in it, as in {pattern}")
        check_readable(path)
        if size == 0:
            raise ValueError(f"{path}: is empty")


def _gather(tiles: Sequence[Tile], chosen: Sequence[list[str]]) -> NDArray[np.float64]:
    matrix = tiles[0].source
    if len(tiles) == 1 and isinstance(matrix, np.ndarray) and chosen[0] == list(tiles[0].fields)[: matrix.shape[1]]:
        return np.asarray(matrix, dtype=np.float64, order="C")
    points = np.empty((sum(tile.n_rows for tile in tiles), len(chosen[0])))
    start = 0
    for tile, names in zip(tiles, chosen, strict=True):
        with naming(tile.path):
            _fill(points[start : start + tile.n_rows], {name: tile.fields[name] for name in names})
        start += tile.n_rows
    return points


def _fill(points: NDArray[np.float64], columns: dict[str, Column]) -> None:
    if text := {name: column for name, column in columns.items() if isinstance(column, TextColumn)}:
        parse_coordinates(text, points)
        return
    for axis, (name, column) in enumerate(columns.items()):
        if not column.is_numeric:
            raise ValueError(f"column {name!r} does not hold numbers")
        with np.errstate(invalid="ignore"):  # Signalling NaNs are missing values like any other.
            points[:, axis] = column.to_numpy()
