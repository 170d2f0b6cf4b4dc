"""A column of a text table. It keeps the cells as they were typed, so 007 and 1.50 are written back unchanged."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._column import ArrowArray, Column, arrow
from ._text_layout import MISSING

_FLOAT = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
# Leading zeros or a plus sign mark a code, such as a postcode or a telephone number.
_CODE = r"^\s*(0\d+|\+\d+)\s*$"


class TextColumn(Column):
    def __init__(self, cells: ArrowArray, looks_numeric: bool, decimal: str) -> None:
        self._cells = cells
        self._looks_numeric = looks_numeric
        self._decimal = decimal
        self._is_coordinate = False

    @property
    def is_numeric(self) -> bool:
        return self._looks_numeric

    def fill(self, coordinates: NDArray[np.float64]) -> None:
        chunks = self._cells.chunks
        starts = np.cumsum([0, *map(len, chunks)]).tolist()

        def fill_chunk(chunk: ArrowArray, start: int) -> None:
            coordinates[start : start + len(chunk)] = self._parse(chunk, start).to_numpy(zero_copy_only=False)

        with ThreadPoolExecutor(arrow().cpu_count()) as pool:
            list(pool.map(fill_chunk, chunks, starts))
        self._is_coordinate = True

    def to_numpy(self) -> NDArray[Any]:
        return np.asarray(self.to_arrow())

    def to_arrow(self) -> ArrowArray:
        return self._cells if self._numbers is None else self._numbers

    def to_cells(self) -> tuple[ArrowArray, bool]:
        if not self._is_coordinate and self._numbers is None:
            return self._cells, True
        cells = arrow("compute").utf8_trim_whitespace(self._cells)
        return cells if self._decimal == "." else arrow("compute").replace_substring(cells, ",", "."), False

    @cached_property
    def _numbers(self) -> ArrowArray | None:
        """The cells as numbers, or None if that would lose something."""
        pa, pc = arrow(), arrow("compute")
        if not self._is_coordinate and pc.any(pc.match_substring_regex(self._cells, _CODE)).as_py():
            return None
        try:
            floats = pa.chunked_array([self._parse(chunk, 0) for chunk in self._cells.chunks], pa.float64())
        except ValueError:
            return None
        if self._is_coordinate:
            return floats
        if floats.null_count == len(floats) and pc.any(pc.not_equal(self._cells, "")).as_py():
            return None
        tidy = _tidy(self._cells)
        if not pc.all(pc.match_substring_regex(tidy, r"^-?\d+$")).as_py():
            return floats
        try:
            return tidy.cast(pa.int64())
        except pa.ArrowInvalid:
            return None

    def _parse(self, chunk: ArrowArray, start: int) -> ArrowArray:
        pa, pc = arrow(), arrow("compute")
        for clean in (lambda cells: cells, _tidy_quickly, _tidy):  # Each costs more than the one before.
            cells = clean(chunk)
            if self._decimal == ",":  # A point may then separate thousands, so it must not parse.
                cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
            try:
                return cells.cast(pa.float64())
            except pa.ArrowInvalid:
                continue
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
    return pc.if_else(pc.match_substring_regex(cells, f"^({MISSING})$", ignore_case=True), None, cells)
