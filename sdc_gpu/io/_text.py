"""CSV, TSV, XYZ and other text tables: decode, find the layout, and let pyarrow split the cells."""

import codecs
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ._column import ArrowArray, Column, arrow, unused_name
from ._text_column import TextColumn
from ._text_layout import COMMENT, WHITE_SPACE, Layout, detect_layout
from ._tile import TextOptions, Tile, check_room, default_names, warn

_SCAN_BYTES = 1 << 18
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 15
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_TOTAL = re.compile(r"\s*(grand total|totals?|sum|summe|gesamt|mean|average)\s*:?\s*", re.IGNORECASE)
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FIRST_THREE_ARE_COORDINATES = (".xyz", ".pts", ".asc")


def read(path: Path, options: TextOptions) -> Tile:
    arrow("csv")
    data, undecoded = _to_utf8(path.read_bytes(), options.encoding)
    lines = _first_lines(data, options.header_line or 0)
    layout = detect_layout([line.decode() for line in lines], options)
    start = sum(map(len, lines[: layout.first_data_line]))
    if layout.delimiter == WHITE_SPACE and not _is_single_spaced(data, start):
        data, start = b"\n" * layout.first_data_line + _single_spaced(data[start:]), layout.first_data_line
    table = _drop_non_data(path, _split_cells(data, start, layout), data, layout)
    _report_skipped_lines(path, layout, table.num_rows)
    if undecoded:
        warn(path, "is not UTF-8: numbers are unaffected and text keeps its bytes; --encoding names the code page")
    if layout.names and all(map(str.isdecimal, layout.names)) and not options.header_line:
        warn(path, "its first line, 0, 1, ..., is taken as column names; if it is a point, pass --header-line 0")
    names = layout.names or _invent_names(path, table, layout)
    fields: dict[str, Column] = {}
    for position, (name, cells) in enumerate(zip(names, table.columns, strict=True)):
        if not name and position and _is_blank(cells).all():
            continue  # Left by a delimiter at the end of each line.
        key = unused_name(name or f"Unnamed: {position}", fields)
        if name and key != name:
            warn(path, f"has several columns named {name!r}; column {position + 1} is called {key!r}")
        numeric = layout.numeric[position] or _fills_later(cells)
        fields[key] = TextColumn(cells, numeric, layout.decimal)
    extras: list[str] = []
    if path.suffix.lower() in _FIRST_THREE_ARE_COORDINATES:
        extras = [name for name, column in fields.items() if column.is_numeric and not name.startswith("Unnamed")][3:]
    return Tile(path, table.num_rows, fields, bookkeeping=frozenset(extras), undecoded=undecoded)


def _to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text as UTF-8, and whether its encoding is unknown."""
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
        raise ValueError("is not a text file")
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
        if len(lines) > at_least and match[0].strip() and not match[0].startswith((b"#", b"//", b"%")):
            n_rows += 1
            n_bytes += len(match[0])
        if n_rows >= _SAMPLE_LINES or (n_rows > 10 and n_bytes > _SAMPLE_BYTES):
            break
    return lines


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


def _split_cells(data: bytes, start: int, layout: Layout) -> Any:
    pa, csv = arrow(), arrow("csv")
    names = [str(position) for position in range(len(layout.numeric))]
    has_quotes = data.find(b'"', start) >= 0
    bad_rows = []

    def judge(row: Any) -> str:
        if not row.text.strip(f" \t{layout.delimiter}") or COMMENT.match(row.text):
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


def _matches(cells: ArrowArray, pattern: str) -> Any:
    return np.asarray(arrow("compute").match_substring_regex(cells, pattern))


def _is_blank(cells: ArrowArray) -> Any:
    return _matches(cells, r"^\s*$")


def _fills_later(cells: ArrowArray) -> bool:
    """Whether a column that starts empty holds numbers further down."""
    if not _is_blank(cells[:1]).all():
        return False
    return bool(2 * _matches(cells, r"^\s*[-+]?[.,]?\d[-+\d.,eE]*\s*$").sum() > (~_is_blank(cells)).sum())


def _drop_non_data(path: Path, table: Any, data: bytes, layout: Layout) -> Any:
    """Remove comments that happen to have the right width and empty rows at the end; refuse totals and open quotes."""
    if b"#" in data and (comment := _matches(table[0], r"^\s*#+(\s|$)")).any():
        if not layout.numeric[0]:
            for cells in table.columns[1:]:
                comment = comment & ~_matches(cells, r"^\s*[-+]?[.,]?\d")
        table = table.filter(~comment)
    if table.num_rows and not any(cells[-1].as_py().strip() for cells in table.columns):
        filled = np.flatnonzero(~np.logical_and.reduce([_is_blank(cells) for cells in table.columns]))
        n_rows = int(filled[-1]) + 1 if len(filled) else 0
        warn(path, f"ignored {table.num_rows - n_rows:,} row(s) of empty cells at the end")
        table = table.slice(0, n_rows)
    if table.num_rows == 0:
        raise ValueError("holds no rows of numbers")
    if table.num_rows > 1:
        for cells in table.columns:
            if _TOTAL.fullmatch(last := cells[-1].as_py()) and not any(
                map(_TOTAL.fullmatch, cells[-50:-1].to_pylist())
            ):
                raise ValueError(f"its last row, {last.strip()!r}, looks like a summary and not a point: remove it")
    if b'"' in data:
        _check_quotes(path, table, data, layout)
    return table


def _check_quotes(path: Path, table: Any, data: bytes, layout: Layout) -> None:
    """A stray quote swallows the following lines into one cell."""
    if re.search(r"[\r\n]", table.columns[-1][-1].as_py()) and not data[-4096:].rstrip().endswith(b'"'):
        raise ValueError(f"a quote in data row {table.num_rows:,} is never closed")
    mark = f"\\x{ord(layout.delimiter):02x}"
    swallowed_row = rf"[\r\n]([^\r\n]*{mark})?[-+\d.,]*\d{mark} *[-+]?\d"
    for cells, numeric in zip(table.columns, layout.numeric, strict=True):
        if not numeric and _spans_lines(cells) and (found := _matches(cells, swallowed_row)).any():
            warn(path, f"a quoted cell in data row {found.argmax() + 1:,} holds what looks like more rows")


def _spans_lines(cells: ArrowArray) -> bool:
    texts = (bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)
    return any(b"\n" in text or b"\r" in text for text in texts)


def _report_skipped_lines(path: Path, layout: Layout, n_rows: int) -> None:
    skipped = [row for row in layout.skipped if not row.is_comment]
    if skipped and skipped[0].text.strip().isdecimal() and path.suffix.lower() in (".pts", ".xyz"):
        check_room(int(skipped.pop(0).text), 1, n_rows)
    if skipped:
        warn(
            path,
            f"skipped {len(skipped)} line(s) above the data, from line {skipped[0].line + 1}: {skipped[0].text[:40]!r}",
        )


def _invent_names(path: Path, table: Any, layout: Layout) -> list[str]:
    """Name the columns of a table with no header; "" marks a row index or an empty column."""
    numeric = [position for position, is_numeric in enumerate(layout.numeric) if is_numeric]
    names = [f"column_{position + 1}" for position in range(table.num_columns)]
    if layout.numeric[0] and len(numeric) > 1 and _counts_rows(table[0]):
        if len(numeric) > 3:
            names[numeric.pop(0)] = ""
        verdict = "is taken as a coordinate" if names[0] else "is taken as an index"
        warn(path, f"column 1 counts the rows and {verdict}; --columns chooses otherwise")
    if len(numeric) <= 3 or path.suffix.lower() in _FIRST_THREE_ARE_COORDINATES:
        for position, axis in zip(numeric, default_names(3), strict=False):
            names[position] = axis
    if not layout.numeric[-1] and _is_blank(table.columns[-1]).all():
        names[-1] = ""
    return names


def _counts_rows(cells: ArrowArray) -> bool:
    head = [cell.strip() for cell in cells[:1000].to_pylist()]
    return len(head) > 4 and any(head == [str(first + row) for row in range(len(head))] for first in (0, 1))
