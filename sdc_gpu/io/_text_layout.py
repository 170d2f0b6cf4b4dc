"""Work out from its first lines how a text table is laid out: delimiter, header, start of the data, decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ._names import names_a_position, names_an_identifier, plain_axes
from ._tile import Options

MISSING = r"|[-?.]|--|n/?a|<na>|null|none|[+-]?nan(\(\w*\))?|#n/a|#[a-z/0]+[!?]|-?1\.#(ind|qnan|inf)0*"
WHITE_SPACE = " "
_MISSING = re.compile(MISSING, re.IGNORECASE)
# Generous on purpose: a row with 1,234.5 or (12) is data with a bad number, never a title to skip.
_NUMBER = re.compile(
    r"[-+\u2212(]?(?:(?:\d+(?:[.,'\xa0\u202f]\d+)*\.?|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)[-)]?", re.IGNORECASE
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int  # From 0.
    text: str
    cells: list[str]
    is_comment: bool


class Layout(NamedTuple):
    delimiter: str
    decimal: str
    names: list[str] | None
    numeric: list[bool]  # For each column.
    first_data_line: int
    skipped: list[Row]


def detect_layout(lines: Sequence[str], options: Options) -> Layout:
    """Raise a ValueError rather than choose between two readings that give different points."""
    declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines = ["\n", *lines[1:]]
    if options.header_line:
        lines = ["\n"] * min(options.header_line - 1, len(lines)) + list(lines[options.header_line - 1 :])
    delimiter = options.delimiter or (declared[1] if declared else _detect_delimiter(lines))
    rows = _split(lines, delimiter)
    body = _typical_rows(rows)
    if not body:
        raise ValueError("holds no rows of numbers")
    if delimiter == WHITE_SPACE and not options.delimiter:
        _check_unmixed(body)
    numeric = _numeric_columns(body)
    header, names, first = _find_start(rows, numeric, delimiter, options.header_line)
    data = [row for row in body if row.line >= first.line] or [first]
    numeric = _numeric_columns(data)
    skipped = [row for row in rows if row.line < first.line and row is not header and any(row.cells)]
    decimal = options.decimal or _detect_decimal(data, delimiter)
    return Layout(delimiter, decimal, names, numeric, first.line, skipped)


@lru_cache
def comment_mark(delimiter: str) -> re.Pattern[str]:
    """Matches the start of a comment, but no spreadsheet error such as #N/A."""
    marks = "|".join(mark for mark in ("#+", "//", "%", "!", ";+") if mark[0] != delimiter)
    return re.compile(rf"\s*({marks})(?!N/A|[A-Z/0]+[!?])")


@lru_cache(maxsize=1 << 14)
def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def split_line(text: str, delimiter: str) -> list[str]:
    if delimiter == WHITE_SPACE:
        return [word.strip('"') for word in re.findall(r'(?:"[^"]*")+|[^ \t\r\n]+', text)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _split(lines: Sequence[str], delimiter: str) -> list[Row]:
    rows, number, comment = [], 0, comment_mark(delimiter)
    opens_quote = re.compile(rf'(?:^|{re.escape(delimiter)})"(?:[^"]|"")*$')
    while number < len(lines):
        text, end = lines[number], number + 1
        if text.count('"') % 2 and opens_quote.search(text) and not comment.match(text):
            closing = (later + 1 for later in range(end, len(lines)) if lines[later].count('"') % 2)
            end = next(closing, end)
            text = "".join(lines[number:end])
        if text.strip():
            rows.append(Row(number, text.strip("\r\n"), split_line(text, delimiter), bool(comment.match(text))))
        number = end
    return rows


def _typical_rows(rows: Sequence[Row]) -> list[Row]:
    """The rows with numbers that have the most usual width."""
    numbered = [row for row in rows if any(map(is_number, row.cells))]
    numbered = [row for row in numbered if not row.is_comment] or numbered  # A first column may hold #ff0000.
    weights: Counter[int] = Counter()
    for row in reversed(numbered):
        weights[len(row.cells)] += sum(map(is_number, row.cells))
    width = max(weights, key=weights.__getitem__, default=0)
    return [row for row in numbered if len(row.cells) == width]


def _detect_delimiter(lines: Sequence[str]) -> str:
    lines = lines[-60:]
    present = [mark for mark in "\t;|," if any(mark in line for line in lines)]
    bodies = {delimiter: _typical_rows(_split(lines, delimiter)) for delimiter in (*present, WHITE_SPACE)}
    scores = {delimiter: sum(sum(map(is_number, row.cells)) for row in body) for delimiter, body in bodies.items()}
    marked = [mark for mark, body in bodies.items() if mark != WHITE_SPACE and body and len(body[0].cells) > 1]
    if not marked:
        return WHITE_SPACE
    best = max(marked, key=scores.__getitem__)
    if scores[WHITE_SPACE] >= scores[best] and best in ",\t":
        # "1,5 2,5" has decimal commas, and "1 2<tab>3" mixes white space; "Site 1<tab>2" does neither.
        words = [cell.split() for row in bodies[best] for cell in row.cells]
        if any(len(group) > 1 and all(map(is_number, group)) for group in words):
            return WHITE_SPACE
    return WHITE_SPACE if len(bodies[WHITE_SPACE]) > 2 * len(bodies[best]) else best


def _check_unmixed(rows: Sequence[Row]) -> None:
    """In "1 2 3,oak" the last number would pass for text."""
    for cells in zip(*(row.cells for row in rows), strict=True):
        if all(re.match(r"[-+.\d]*\d(,(?!\d)|[;|])", cell) for cell in cells):
            raise ValueError(f"line {rows[0].line + 1} mixes spaces with another delimiter: {rows[0].text[:60]!r}")


def _numeric_columns(rows: Sequence[Row]) -> list[bool]:
    numeric = []
    for cells in zip(*(row.cells for row in rows), strict=True):
        present = [cell for cell in cells if not is_missing(cell)]
        n_numbers = sum(is_number(cell) or is_number(re.sub(r"(?<=\d) (?=\d{3})", "", cell)) for cell in present)
        numeric.append(2 * n_numbers >= len(present) if present else any(cells))
    return numeric


def _find_start(
    rows: Sequence[Row], numeric: list[bool], delimiter: str, header_line: int | None
) -> tuple[Row | None, list[str] | None, Row]:
    """The header row, the names in it, and the first row of data."""
    width, n_numeric = len(numeric), sum(numeric)

    def counts(row: Row) -> tuple[int, int]:
        """How many of the cells that should be numbers are numbers, and how many are missing."""
        cells = [cell for cell, wanted in zip(row.cells, numeric, strict=False) if wanted]
        if len(row.cells) != width or (row.is_comment and (numeric[0] or re.match(r"\W+(\s|$)", row.cells[0]))):
            return 0, -1
        return sum(map(is_number, cells)), sum(map(is_missing, cells))

    if header_line:
        if rows[0].line != header_line - 1 or len(rows) < 2:
            raise ValueError(f"has no column names with data below them in line {header_line}")
        return rows[0], _names(rows[0], rows[1:], width, delimiter) or _refuse_header(rows[0], width), rows[1]
    start = next((i for i, row in enumerate(rows) if counts(row)[0] == n_numeric), None)
    if start is None:
        start = next((i for i, row in enumerate(rows) if counts(row)[0]), None)
    if start is None or not n_numeric:
        raise ValueError("holds no column of numbers")
    if header_line is None:
        if _is_numbered_header(rows[0], rows[1:], numeric):
            return rows[0], rows[0].cells, rows[1]
        if found := _find_header(rows[:start], rows[start:], numeric, delimiter):
            position, names = found
            # Only units (- for none), comments or a count of points may lie between the names and the data.
            rest = (row for row in rows[position + 1 :] if set(row.cells) - {""} != {"-"})
            below = (row for row in rest if sum(counts(row)) == n_numeric or _is_damaged_data(row))
            return rows[position], names, next(below, rows[start])
    while start and (sum(counts(rows[start - 1])) == n_numeric and any(rows[start - 1].cells)):
        start -= 1
    suspects = (row for row in rows[:start] if _is_damaged_data(row) and _mostly_numbers(row))
    return None, None, next(suspects, rows[start])


def _is_damaged_data(row: Row) -> bool:
    is_point_count = row.text.strip().isdecimal()
    return not row.is_comment and not is_point_count and any(map(is_number, row.cells))


def _mostly_numbers(row: Row) -> bool:
    return len(row.cells) > 1 and 2 * sum(map(is_number, row.cells)) > len(row.cells)


def _is_numbered_header(row: Row, below: Sequence[Row], numeric: list[bool]) -> bool:
    """pandas calls the columns of a bare array 0, 1, 2."""
    numbers = list(filter(is_number, row.cells))
    if (
        not below
        or len(row.cells) != len(numeric)
        or len(numbers) < 2
        or numbers != list(map(str, range(len(numbers))))
    ):
        return False
    has_other_names = any(wanted and not is_number(cell) for cell, wanted in zip(row.cells, numeric, strict=True))
    return has_other_names or all(re.search(r"\.\d", other.text) for other in below)


def _find_header(
    above: Sequence[Row], data: Sequence[Row], numeric: list[bool], delimiter: str
) -> tuple[int, list[str]] | None:
    width = len(numeric)
    candidates = [(position, _names(row, data, width, delimiter)) for position, row in enumerate(above)][::-1]
    for position, names in candidates:
        if names and names_a_position(names):
            return position, names
    plausible = []
    for position, names in candidates:
        row = above[position]
        # Any sentence splits at its spaces, so a comment needs more than the right number of words.
        is_prose = delimiter == WHITE_SPACE and not any(map(names_an_identifier, names or ()))
        if names and not (row.is_comment and (is_prose or position < len(above) - 1)):
            over_numbers = [name for name, wanted in zip(names, numeric, strict=True) if wanted]
            words = {name for name in over_numbers if not is_missing(name) and not is_number(name)}
            if 2 * len(words) >= len(over_numbers) and not _mostly_numbers(row):
                plausible.append((len(words), position, names))
    if plausible:
        return max(plausible)[1:]
    for position, names in candidates:
        row = above[position]
        if not names and not row.is_comment and not any(map(is_number, row.cells)):
            lists_names = delimiter != WHITE_SPACE and len(row.cells) > 1 and row.line + 1 == data[0].line
            if (lists_names and f"{delimiter} " not in row.text) or plain_axes(row.cells):
                _refuse_header(row, width)
    return None


def _names(row: Row, data: Sequence[Row], width: int, delimiter: str) -> list[str] | None:
    """The row as one name for each column, if it can be read so."""
    text = comment_mark(delimiter).sub("", row.text, count=1) if row.is_comment else row.text
    names = split_line(text, delimiter)
    if len(names) == width:
        return names
    loose = re.findall(r"[^\s,;|(\[]+(?:\s*(?:\(.*?\)|\[.*?\]))?", text)
    if len(loose) == width and names_a_position(loose):
        return loose
    if len(names) > width and not any(names[width:]):
        return names[:width]
    if len(names) == width - 1 and not row.is_comment:
        full = [other.cells for other in data if len(other.cells) == width]
        if not any(cells[-1] for cells in full):
            return [*names, ""]
        # R leaves out the name of its column of row numbers.
        is_header = delimiter != WHITE_SPACE or '"' in text or plain_axes(names) or names_a_position(names)
        if is_header and [cells[0] for cells in full] == [str(number + 1) for number in range(len(full))]:
            return ["", *names]
    return None


def _refuse_header(row: Row, width: int) -> list[str]:
    raise ValueError(
        f"line {row.line + 1} names {len(row.cells)} columns, but the rows below have {width} cells. Are decimal "
        "commas mixed with separating ones? If the line is only a title, pass --header-line 0"
    )


def _detect_decimal(rows: Sequence[Row], delimiter: str) -> str:
    if not any("," in cell for row in rows for cell in row.cells):
        return "."
    numbers = [cell for row in rows for cell in row.cells if is_number(cell)]
    # 1,234 and 1.234 prove nothing: either mark may separate thousands.
    marks = Counter(
        re.findall(r"[.,]", cell)[-1] for cell in numbers if re.search(r"[.,]", cell) and not _THOUSANDS.fullmatch(cell)
    )
    if marks[","] > marks["."]:
        return ","
    has_points, has_commas = (any(mark in cell for cell in numbers) for mark in ".,")
    return "," if delimiter == ";" and has_commas and not has_points else "."
