"""CSV, TSV, XYZ and other text tables: decode, find the layout, and let pyarrow split the cells."""

import codecs
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.limits import MAX_COLUMNS, MAX_ROWS
from ._column import ArrowArray, Column, arrow, unused_name
from ._geometry import add_geometry
from ._raster import read_raster
from ._text_column import TextColumn, parse_coordinates
from ._text_layout import WHITE_SPACE, Layout, detect_layout
from ._text_rows import Sieve, is_blank, matches, without_end_comments
from ._tile import File, Options, Tile, check_row_count, warn

_SCAN_BYTES = 1 << 18
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 15
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n|\r|\n)|[^\r\n]+")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read(file: File) -> Tile:
    arrow("csv")
    data, undecoded = read_text(file)
    if raster := read_raster(file, data):
        return raster
    sieve = Sieve(file)
    data = sieve.drop_frame_titles(data)
    layout, start = _find_layout(data, file.options)
    if layout.delimiter == WHITE_SPACE and len(bare := without_end_comments(data)) < len(data):
        data, (layout, start) = bare, _find_layout(bare, file.options)
    sieve.note_top(layout)
    table = _split_cells(data, start, layout, sieve.drops)
    table = sieve.sift(table, layout, data)
    if table.num_rows == 0:
        raise ValueError("holds no rows of numbers")
    if b'"' in data:
        _check_quotes(file.path, table, data, layout)
    sieve.report(table.num_rows)
    if undecoded:
        warn(file.path, "is not UTF-8: numbers are unaffected and text keeps its bytes; --encoding names the code page")
    if layout.names and all(map(str.isdecimal, layout.names)) and not file.options.header_line:
        warn(file.path, "its first line, 0, 1, ..., is taken as column names; if it is a point, pass --header-line 0")
    tile = Tile(file.path, table.num_rows, _fields(file.path, table, layout), undecoded=undecoded)
    tile.nameless, tile.starts_with_xyz = not layout.names, file.starts_with_xyz
    add_geometry(tile)
    return tile


def read_text(file: File) -> tuple[bytes, bool]:
    """The text as UTF-8, and whether its encoding is unknown."""
    data, undecoded = _to_utf8(file.content.read_bytes(), file.options.encoding)
    if len(data) > 2 * MAX_ROWS:
        check_row_count(data.count(b"\n") - _SAMPLE_LINES)
    return data, undecoded


def parse_numbers(data: bytes) -> NDArray[np.float64]:
    """A matrix from lines that hold only numbers and white space."""
    width = len(_first_lines(data[:_SAMPLE_BYTES], 0)[0].split())
    layout = Layout(WHITE_SPACE, "," if b"," in data else ".", None, [True] * width, 0, [])
    table = _split_cells(data, 0, layout, lambda line, layout: False)
    values = np.empty((table.num_rows, width))
    parse_coordinates({str(n + 1): TextColumn(cells, True, layout.decimal) for n, cells in enumerate(table)}, values)
    return values


def _find_layout(data: bytes, options: Options) -> tuple[Layout, int]:
    """The layout, and the byte at which the rows start."""
    lines = _first_lines(data, options.header_line or 0)
    layout = detect_layout([line.decode() for line in lines], options)
    return layout, sum(map(len, lines[: layout.first_data_line]))


def _fields(path: Path, table: Any, layout: Layout) -> dict[str, Column]:
    names = layout.names or [f"column_{position + 1}" for position in range(table.num_columns)]
    fields: dict[str, Column] = {}
    for position, (name, cells) in enumerate(zip(names, table.columns, strict=True)):
        is_last = position == len(names) - 1 and not layout.numeric[-1]
        if position and (not name if layout.names else is_last) and is_blank(cells).all():
            continue  # Left by a delimiter at the end of each line.
        key = unused_name(name or f"Unnamed: {position}", fields)
        if name and key != name:
            warn(path, f"has several columns named {name!r}; column {position + 1} is called {key!r}")
        fields[key] = TextColumn(cells, layout.numeric[position] or _fills_later(cells), layout.decimal)
    return fields


def _to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    encoding = encoding or next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise ValueError(f"is truncated, or is not {encoding} text ({error})") from error
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", data[:4096])) > 4 + min(len(data), 4096) // 16:
        raise ValueError("is not a text file; for bare numbers, end its name in .bin")
    return (data, False) if _is_utf8(data) else (data.decode("latin-1").encode(), True)


def _is_utf8(data: bytes) -> bool:
    """Arrow checks in place, where Python would build a copy."""
    pa = arrow()
    ends = pa.py_buffer(np.array([0, len(data)], np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _first_lines(data: bytes, at_least: int) -> list[bytes]:
    """Enough lines to get well past a header, however long it is."""
    lines: list[bytes] = []
    n_rows = n_bytes = 0
    for match in islice(_LINE.finditer(data), at_least + 25 * _SAMPLE_LINES):
        lines.append(match[0])
        _check_width(match[0])
        if len(lines) > at_least and match[0].strip() and not match[0].startswith((b"#", b"//", b"%", b"!", b"; ")):
            n_rows += 1
            n_bytes += len(match[0])
        if n_rows >= _SAMPLE_LINES or (n_rows > 10 and n_bytes > _SAMPLE_BYTES):
            break
    return lines


def _check_width(line: bytes) -> None:
    """Refuse a line far past the limit before it is split in every possible way."""
    most = 2 * MAX_COLUMNS
    if len(line) > most and (
        len(line) > 256 * MAX_COLUMNS
        or (b'"' not in line and max(len(line.split(None, most)), *map(line.count, b",;|")) > most)
    ):
        raise ValueError(f"has a line of {len(line):,} bytes, too long for the limit of {MAX_COLUMNS:,} columns")


def _is_single_spaced(data: bytes, start: int) -> bool:
    if data.find(b"\t", start) >= 0 or data.startswith(b" ", start) or data.endswith(b" "):
        return False
    codes = np.frombuffer(data, np.uint8)
    for position in range(start, len(codes), _SCAN_BYTES):
        block = codes[position : position + _SCAN_BYTES + 1]
        # The larger of two neighbours is a space only if the other is one too, or a line end.
        if (np.maximum(block[:-1], block[1:]) == ord(" ")).any():
            return False
    return True


def _single_spaced(data: bytes) -> bytes:
    if b'"' in data:
        data = re.sub(rb'("[^"\r\n]*")|[ \t]+', lambda match: match[1] or b" ", data)
    else:
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
    for ending in (b"\n", b"\r"):
        if ending in data:
            data = data.replace(b" " + ending, ending).replace(ending + b" ", ending)
    return data.strip(b" ")


def _split_cells(data: bytes, start: int, layout: Layout, drops: Callable[[str, Layout], bool]) -> Any:
    """A table of strings from the lines after `start`. `drops` judges those that have another width."""
    pa, csv = arrow(), arrow("csv")
    if layout.delimiter == WHITE_SPACE and not _is_single_spaced(data, start):
        data, start = b"\n" * layout.first_data_line + _single_spaced(data[start:]), layout.first_data_line
    names = [str(position) for position in range(len(layout.numeric))]
    has_quotes = data.find(b'"', start) >= 0
    bad_rows = []

    def judge(row: Any) -> str:
        if drops(row.text, layout):
            return "skip"
        bad_rows.append(row)
        return "error"

    def parse(careful: bool) -> Any:
        block_size = min(len(data) + 1, 1 << 26) if careful else min(max(1 << 20, len(names) << 15), 1 << 26)
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            csv.ReadOptions(column_names=names, use_threads=not careful, block_size=block_size),
            csv.ParseOptions(
                delimiter=layout.delimiter,
                newlines_in_values=has_quotes,
                invalid_row_handler=judge if careful else None,
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )

    try:
        return parse(careful=False)
    except pa.ArrowInvalid:
        pass
    try:
        return parse(careful=True)
    except pa.ArrowInvalid as error:
        if not bad_rows:
            raise ValueError(f"cannot be split into cells; is a quote left open? ({error})") from error
    row = bad_rows[0]
    found = re.compile(rb"(?<![^\r\n])" + re.escape(row.text.encode()[:4096]) + rb"(?![^\r\n])").search(data, start)
    where = f"line {len(data[: found.start() + 1].splitlines()):,}" if found else f"data row {row.number:,}"
    raise ValueError(
        f"{where} has {row.actual_columns} cells where {row.expected_columns} are expected: {row.text[:60]!r}"
    )


def _fills_later(cells: ArrowArray) -> bool:
    """Whether a column that starts empty holds numbers further down."""
    if not is_blank(cells[:1]).all():
        return False
    return bool(2 * matches(cells, r"^\s*[-+]?[.,]?\d[-+\d.,eE]*\s*$").sum() > (~is_blank(cells)).sum())


def _check_quotes(path: Path, table: Any, data: bytes, layout: Layout) -> None:
    """A stray quote swallows the following lines into one cell."""
    if re.search(r"[\r\n]", table.columns[-1][-1].as_py()) and not data[-4096:].rstrip().endswith(b'"'):
        raise ValueError(f"a quote in data row {table.num_rows:,} is never closed")
    mark = f"\\x{ord(layout.delimiter):02x}"
    swallowed_row = rf"[\r\n]([^\r\n]*{mark})?[-+\d.,]*\d{mark} *[-+]?\d"
    for cells, numeric in zip(table.columns, layout.numeric, strict=True):
        if not numeric and _spans_lines(cells) and (found := matches(cells, swallowed_row)).any():
            warn(path, f"a quoted cell in data row {found.argmax() + 1:,} holds what looks like more rows")


def _spans_lines(cells: ArrowArray) -> bool:
    texts = (bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)
    return any(b"\n" in text or b"\r" in text for text in texts)
