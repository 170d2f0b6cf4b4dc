"""Tell the rows of a text table that are no points: comments, titles, counts, summaries."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._column import ArrowArray, arrow
from ._names import names_a_position
from ._text_layout import MISSING, Layout, comment_mark, is_missing, is_number, split_line
from ._tile import File, check_room, warn

_TOTAL = r"(grand |overall |sub-?)?(totals?|sum|summe|gesamt|mean|mittelwert|average|avg|median|std|st\.? ?dev)"
_SUMMARY = rf"\s*({_TOTAL}|standard deviation|variance|sd|min(imum)?|max(imum)?|count)( values?| \(.*\))?[\s:.=]*"
_NUMBER = r"^\s*[-+\x{2212}(]?([.,]?\d|inf(inity)?\s*$)"
_MARKS = b"#/%;!"
_NO_NUMBER = bytes(set(range(33, 256)) - set(b"0123456789+-.,"))
_LONGEST_SUMMARY = 12


class Lines:
    """The lines of a text, by number."""

    def __init__(self, data: bytes, skip_blank: bool = False) -> None:
        self._data = data
        codes = np.frombuffer(data, np.uint8, len(data) - len(data[-4096:]) + len(data[-4096:].rstrip()))
        breaks = np.flatnonzero(codes == ord("\n" if b"\n" in data else "\r"))
        self._starts, self._ends = np.append(0, breaks + 1), np.append(breaks, len(codes))
        if skip_blank:
            short = np.flatnonzero(self._ends - self._starts < 5).tolist()
            blank = [line for line in short if not self.text(line, line + 1).strip()]
            self._starts, self._ends = np.delete(self._starts, blank), np.delete(self._ends, blank)

    def __len__(self) -> int:
        return len(self._starts)

    def text(self, first: int, end: int) -> bytes:
        return self._data[self._starts[first] : self._ends[end - 1]]


def without_end_comments(data: bytes) -> bytes:
    """In a table of white space, the words of a remark after the last number would pass for cells."""
    if b'"' in data or not any(mark[:1] in data and re.search(mark + b"[ \t]", data) for mark in (b"#", b"//", b"!")):
        return data

    def cut(remark: re.Match[bytes]) -> bytes:
        return b"" if re.search(rb"\d[ \t]+\Z", data[max(remark.start() - 80, 0) : remark.start()]) else remark[0]

    return re.sub(rb"(?:#|//|!)[ \t][^\r\n]*", cut, data)


class Sieve:
    """Takes such rows out of one table, and reports them."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._counts: list[int] = []  # What the file says of the size of each scan.
        self._n_skipped = 0
        self._example = ""

    def drop_frame_titles(self, data: bytes) -> bytes:
        """A molecule's .xyz has frames of a count, a title that may look like anything, and that many rows."""
        start = re.match(rb"\s*\d+[ \t]*(?:\r\n|\r|\n)([^\r\n]*)[\r\n]+([^\r\n]*)", data)
        if not start or self._file.options.header_line is not None:
            return data
        title, row = (re.split(r"[\s;|]+|,(?!\d+(?:\s|;|$))", line.decode().strip()) for line in start.groups())
        is_point = len(title) == len(row) and all(map(is_number, title + row))
        may_be_names = names_a_position(title) or not (self._file.ending == ".xyz" or any(map(is_number, title)))
        if len(row) < 2 or is_point or may_be_names:
            return data
        lines, line, frames = Lines(data), 0, []
        while line + 2 < len(lines) and (count := lines.text(line, line + 1).strip()).isdigit() and int(count):
            frames.append((line + 2, line + 2 + int(count)))
            line = frames[-1][1]
        if line != len(lines):
            return data
        if len(frames) > 1:
            warn(self._file.path, f"holds {len(frames):,} frames, which are read as one cloud")
        return b"".join(b"\n\n" + lines.text(*frame) + b"\n" for frame in frames)

    def note_top(self, layout: Layout) -> None:
        skipped = [row for row in layout.skipped if not row.is_comment]
        if skipped and skipped[0].text.strip().isdecimal():
            self._counts.append(int(skipped[0].text))
            del skipped[: self._file.starts_with_xyz]
        if skipped:
            first = f"from line {skipped[0].line + 1}: {skipped[0].text[:40]!r}"
            warn(self._file.path, f"skipped {len(skipped)} line(s) above the data, {first}")
        # Right above the data, a comment may be a disabled row.
        for row in layout.skipped:
            if row.is_comment:
                self._skip_comment(row.text, layout)

    def drops(self, line: str, layout: Layout) -> bool:
        """Whether a line with too few or too many cells is no point, and not a damaged one."""
        cells = [cell for cell in split_line(line, layout.delimiter) if cell]
        if not cells:
            return True
        if comment_mark(layout.delimiter).match(line):
            self._skip_comment(line, layout)
            return True
        if self._counts and line.strip().isdecimal():
            self._counts.append(int(line))
            return True
        if _is_title(line, cells, layout):
            self._skip([line])
            return True
        return False

    def sift(self, table: Any, layout: Layout, data: bytes) -> Any:
        """Take out the rows that have as many cells as a point."""
        odd = _starting_with(table[layout.numeric.index(True)], _NO_NUMBER) if any(layout.numeric) else np.empty(0, int)
        comments = self._comments(table, layout, odd if layout.numeric[0] else _starting_with(table[0], _MARKS), data)
        titles = _titles(table, layout, np.setdiff1d(odd, comments) if len(comments) else odd)
        if len(comments) or len(titles):
            for line in _as_lines(table.take(comments), layout):
                self._skip_comment(line, layout)
            self._skip(_as_lines(table.take(titles), layout))
            table = _without(table, np.append(comments, titles))
        table = self._drop_empty_end(table)
        if n_summaries := _count_summaries(table):
            lines = _as_lines(table.slice(table.num_rows - n_summaries), layout)
            warn(self._file.path, f"skipped {n_summaries} last row(s) as a summary, from {lines[0][:40]!r}")
            table = self._drop_empty_end(table.slice(0, table.num_rows - n_summaries))
            if len(subtotals := np.flatnonzero(matches(table[0], r"^\s*sub-? ?totals?\b"))):
                self._skip(_as_lines(table.take(subtotals), layout))
                table = _without(table, subtotals)
        return table

    def report(self, n_rows: int) -> None:
        if self._n_skipped:
            what = f"{self._n_skipped:,} row(s) that are commented out or are no points"
            warn(self._file.path, f"skipped {what}, such as {self._example[:40]!r}")
        if self._counts and (self._file.starts_with_xyz or len(self._counts) > 1):
            check_room(sum(self._counts), 1, n_rows)
            if n_rows > sum(self._counts):
                warn(self._file.path, f"claims {sum(self._counts):,} points, but has {n_rows:,} rows; all are read")

    def _skip(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._n_skipped += 1
            self._example = self._example or line.strip()

    def _skip_comment(self, line: str, layout: Layout) -> None:
        """Prose needs no mention, but a disabled row does."""
        cells = split_line(comment_mark(layout.delimiter).sub("", line, count=1), layout.delimiter)
        if len(cells) == len(layout.numeric) and sum(map(is_number, cells)) >= sum(layout.numeric):
            self._skip([line])

    def _comments(self, table: Any, layout: Layout, rows: NDArray[np.intp], data: bytes) -> NDArray[np.intp]:
        """Those of `rows` that are comments."""
        if not len(rows):
            return rows
        rows = rows[matches(table[0].take(rows), r"^\s*[#/%;!]")]
        mark, cells = comment_mark(layout.delimiter), table[0].take(rows)
        if not layout.numeric[0]:
            # A name may start with such a mark: if most do, if it is a colour, or if it is in quotes.
            is_name = matches(cells, r"^#[0-9a-f]{6}$")
            if 2 * len(rows) > table.num_rows:
                if len(rows) < 0.99 * table.num_rows and not is_name.all():
                    warn(self._file.path, f"most rows start like {cells[0].as_py()[:40]!r}, so they are no comments")
                is_name = np.ones(len(rows), bool)
            has_numbers = _count_matches(table.take(rows), layout, _NUMBER) > 0
            rows = rows[~(is_name & (has_numbers | ~matches(cells, r"^\W+(\s|$)")))]
            cells = table[0].take(rows)
        quoted = set(re.findall(rb'[\r\n]"([#/%;!][^"]*)', b"\n" + data)) if len(rows) and b'"' in data else set()
        keep = [bool(mark.match(cell)) and cell.partition('"')[0].encode() not in quoted for cell in cells.to_pylist()]
        return rows[np.array(keep, bool)]

    def _drop_empty_end(self, table: Any) -> Any:
        if not table.num_rows or any(cells[-1].as_py().strip() for cells in table.columns):
            return table
        filled = np.flatnonzero(~np.logical_and.reduce([is_blank(cells) for cells in table.columns]))
        n_rows = int(filled[-1]) + 1 if len(filled) else 0
        warn(self._file.path, f"ignored {table.num_rows - n_rows:,} row(s) of empty cells at the end")
        return table.slice(0, n_rows)


def _is_title(line: str, cells: list[str], layout: Layout) -> bool:
    if re.fullmatch(_SUMMARY, cells[0].lower()) or re.fullmatch(r"\W*\d+ (rows?|points?|records?)\W*", line):
        return True
    has_digits = [bool(re.match(r"\W?\d", cell)) for cell in cells]
    if has_digits[0] or is_number(cells[0]) or is_missing(cells[0]):
        return False
    if layout.numeric[0]:
        return 2 * sum(map(is_number, cells)) <= len(cells)
    return not any(has_digits) and len(re.findall(r"\d[.,]\d", line)) < 2


def _titles(table: Any, layout: Layout, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of `rows` with words where the numbers belong, such as a repeated header or a subtotal."""
    n_numeric = sum(layout.numeric)
    if n_numeric < 2 or not len(rows):
        return np.empty(0, np.intp)
    cells = table[layout.numeric.index(True)]
    rows = rows[~matches(cells.take(rows), rf"^\s*({MISSING})\s*$|{_NUMBER}")]
    if not len(rows):
        return rows
    suspects = table.take(rows)
    n_numbers = _count_matches(suspects, layout, _NUMBER)
    n_words = n_numeric - n_numbers - _count_matches(suspects, layout, rf"^\s*({MISSING})\s*$")
    has_fractions = _count_matches(suspects, layout, r"\d[.,]\d") > 0
    is_title = ((n_numbers == 0) | (2 * n_words > n_numeric)) & ~has_fractions
    return rows[is_title | matches(cells.take(rows), f"^({_SUMMARY})$")]


def _count_summaries(table: Any) -> int:
    """How many of the last rows are named as statistics are, by words that their column has nowhere else."""
    for cells in table.columns if table.num_rows > 1 else ():
        if not re.fullmatch(_SUMMARY, cells[-1].as_py().lower()):
            continue
        last = [cell.lower() for cell in cells[max(1, len(cells) - _LONGEST_SUMMARY) :].to_pylist()]
        n_rows = next((n for n, cell in enumerate(last[::-1]) if not re.fullmatch(_SUMMARY, cell)), len(last))
        words = last[-n_rows:]
        is_plain = n_rows > 1 or re.match(rf"\s*({_TOTAL})", words[0])  # Alone, Max is a name.
        pattern = f"^({'|'.join(map(re.escape, words))})$"
        if is_plain and len(set(words)) == n_rows and not matches(cells[: len(cells) - n_rows], pattern).any():
            return n_rows
    return 0


def _starting_with(cells: ArrowArray, characters: bytes) -> NDArray[np.intp]:
    """The rows whose cell starts with one of `characters`, many times faster than a regular expression finds them."""
    wanted = np.zeros(256, bool)
    wanted[list(characters)] = True
    found, start = [np.empty(0, np.intp)], 0
    for chunk in cells.chunks:
        if len(chunk) and chunk[-1].as_py().startswith((" ", "\t")):
            chunk = arrow("compute").ascii_ltrim_whitespace(chunk)
        if len(chunk) and chunk.buffers()[2]:
            offsets = np.frombuffer(chunk.buffers()[1], np.int32)[chunk.offset : chunk.offset + len(chunk) + 1]
            first = np.frombuffer(chunk.buffers()[2], np.uint8).take(offsets[:-1], mode="clip")
            rows = np.flatnonzero(wanted.take(first))
            found.append(start + rows[offsets[rows + 1] > offsets[rows]])
        start += len(chunk)
    return np.concatenate(found)


def matches(cells: ArrowArray, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(arrow("compute").match_substring_regex(cells, pattern, ignore_case=True), bool)


def _count_matches(table: Any, layout: Layout, pattern: str) -> NDArray[np.intp]:
    """For each row, among the columns of numbers."""
    columns = (cells for cells, numeric in zip(table.columns, layout.numeric, strict=True) if numeric)
    return np.asarray(np.sum([matches(cells, pattern) for cells in columns], axis=0))


def is_blank(cells: ArrowArray) -> NDArray[np.bool_]:
    return matches(cells, r"^\s*$")


def _without(table: Any, rows: NDArray[np.intp]) -> Any:
    keep = np.ones(table.num_rows, bool)
    keep[rows] = False
    return table.filter(keep)


def _as_lines(table: Any, layout: Layout) -> list[str]:
    return [layout.delimiter.join(row) for row in zip(*table.to_pydict().values(), strict=True)]
