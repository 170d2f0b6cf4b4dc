"""A column of a text table. It keeps the cells as they were typed, so 007 and 1.50 are written back unchanged."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._column import ArrowArray, Column, arrow
from ._text_layout import MISSING
from ._tile import naming

_FLOAT = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_FORTRAN = r"^(?:([-+]?\d*[.,]\d*)[dD]([-+]?\d+)|([-+]?\d+)[dD]([-+]\d+))$"  # 3D4 is rather a code.
# Digits that no float would give back: postcodes, telephone numbers, long serial numbers.
_CODE = r"^(0\d+|\+\d+|-?\d{16,})$"


def parse_coordinates(columns: Mapping[str, "TextColumn"], points: NDArray[np.float64]) -> None:
    """Fill `points` from columns of one table, a block of rows on each thread."""
    chunks = [column._cells.chunks for column in columns.values()]
    starts = np.cumsum([0, *map(len, chunks[0])]).tolist()

    def parse_block(start: int, *block: ArrowArray) -> None:
        for axis, ((name, column), cells) in enumerate(zip(columns.items(), block, strict=True)):
            with naming(f"column {name!r}"):
                points[start : start + len(cells), axis] = column._parse(cells, start).to_numpy(zero_copy_only=False)

    with ThreadPoolExecutor(arrow().cpu_count()) as pool:
        list(pool.map(parse_block, starts, *chunks))
    for column in columns.values():
        column._is_coordinate = True


class TextColumn(Column):
    def __init__(self, cells: ArrowArray, looks_numeric: bool, decimal: str) -> None:
        self._cells = cells
        self._looks_numeric = looks_numeric
        self._decimal = decimal
        self._is_coordinate = False
        self._is_plain = True  # Until a chunk shows otherwise: a failed cast costs more than a good one.

    @property
    def is_numeric(self) -> bool:
        return self._looks_numeric

    def to_numpy(self) -> NDArray[Any]:
        return np.asarray(self.to_arrow())

    def to_arrow(self) -> ArrowArray:
        return self._cells if self._numbers is None else self._numbers

    def head(self, n_rows: int) -> list[float]:
        numbers: list[float] = []
        for cell in map(str.strip, self._cells[:n_rows].to_pylist()):
            with suppress(ValueError):
                plain = cell.replace(self._decimal, ".").lower().replace("d", "e")
                numbers.append(int(cell) if cell.lstrip("+-").isdecimal() else float(plain))
        return [number for number in numbers if number == number]

    def to_cells(self) -> tuple[ArrowArray, bool]:
        if not self._is_coordinate and self._numbers is None:
            return self._cells, True
        pc = arrow("compute")
        cells = pc.ascii_trim_whitespace(self._cells)
        return cells if self._decimal == "." else pc.replace_substring(cells, ",", "."), False

    @cached_property
    def _numbers(self) -> ArrowArray | None:
        """The cells as numbers, or None if that would lose something."""
        pa, pc = arrow(), arrow("compute")
        try:
            floats = pa.chunked_array([self._parse(chunk, 0) for chunk in self._cells.chunks], pa.float64())
        except ValueError:
            return None
        if self._is_coordinate and not pc.any(pc.greater_equal(pc.abs(floats), 2.0**53)).as_py():
            return floats
        if floats.null_count == len(floats):
            return None if pc.any(pc.not_equal(self._cells, "")).as_py() else floats
        if not pc.all(pc.equal(pc.floor(floats), floats)).as_py():
            return floats
        cells = pc.if_else(pc.is_valid(floats), pc.ascii_trim_whitespace(self._cells), pa.scalar(None, pa.string()))
        for kind in (pa.int64(), pa.uint64()):
            with suppress(pa.ArrowInvalid):
                integers = cells.cast(kind)
                if pc.all(pc.equal(integers.cast(pa.string()), cells)).as_py():
                    return integers
        return None if pc.any(pc.match_substring_regex(cells, _CODE)).as_py() else floats

    def _parse(self, chunk: ArrowArray, start: int) -> ArrowArray:
        pa, pc = arrow(), arrow("compute")
        for clean in (None, _tidy_quickly, _tidy) if self._is_plain else (_tidy_quickly, _tidy):
            cells = clean(chunk) if clean else chunk
            if self._decimal == ",":  # A point may then separate thousands, so it must not parse.
                cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
            try:
                return cells.cast(pa.float64())
            except pa.ArrowInvalid:
                self._is_plain = False
        row = pc.index(pc.match_substring_regex(cells, _FLOAT, ignore_case=True), False).as_py()
        value = chunk[row].as_py()
        if ("," if self._decimal == "." else ".") in value and any(map(str.isdigit, value)):
            cure = f"with the decimal mark {self._decimal!r}: remove thousands separators, or set --decimal"
        else:
            cure = "that can be read: correct it, leave it empty, or choose other --columns"
        raise ValueError(f"{value[:40]!r} in data row {start + row + 1:,} is not a number {cure}")


def _tidy_quickly(cells: ArrowArray) -> ArrowArray:
    pa, pc = arrow(), arrow("compute")
    cells = pc.ascii_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array(["", "NA"])), pa.scalar(None, cells.type), cells)


def _tidy(cells: ArrowArray) -> ArrowArray:
    """Trim the cells, and make every spelling of a missing value null."""
    pc = arrow("compute")
    cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), "\u2212", "-")
    cells = pc.replace_substring_regex(cells, _FORTRAN, r"\1\3e\2\4")
    return pc.if_else(pc.match_substring_regex(cells, f"^({MISSING})$", ignore_case=True), None, cells)
