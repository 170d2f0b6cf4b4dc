"""Rows of fixed layout, in binary or as lines of text: the bodies of PLY and PCD files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ._merge import fits

_BLOCK_ROWS = 1 << 16
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\n|\r|\Z)")


def header_lines(data: bytes) -> Iterator[tuple[str, int]]:
    """Each line, and where the next begins. Bytes that are not UTF-8 survive `encode_header`."""
    start = 3 if data.startswith(b"\xef\xbb\xbf") else 0
    # After a header with Unix line ends, or with bare returns, the next byte may be binary data that looks like one.
    first = _LINE.match(data, start)
    ending = b"\r" if first and first[0].endswith(b"\r") else b"\n"
    while start < len(data):
        end = data.find(ending, start)
        end = len(data) if end < 0 else end
        yield data[start:end].decode(errors="surrogateescape").strip(), min(end + 1, len(data))
        start = end + 1


def encode_header(lines: Sequence[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape")


def parse_count(text: str, what: str) -> int:
    if not (text.isascii() and text.isdecimal()):
        raise ValueError(f"has a damaged header: {what} is {text[:40]!r}, not a count")
    return int(text)


def body_lines(data: bytes, start: int) -> list[bytes]:
    return [line for line in map(bytes.strip, data[start:].splitlines()) if line]


def parse_lines(lines: Sequence[bytes], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """Parse a record from each line. Coordinates declared as float32 are widened if they would lose distinctions."""
    if not lines:
        return np.empty(0, dtype)
    names = dtype.names or ()
    wide = [name for name in names if name.lower() in ("x", "y", "z") and dtype[name] == np.float32]

    def widened(chosen: Sequence[str]) -> np.dtype[np.void]:
        return np.dtype([(name, np.float64 if name in chosen else dtype[name]) for name in names])

    try:
        records = np.loadtxt(lines, widened(wide), comments=None, ndmin=1, encoding="latin-1")
    except ValueError as error:
        raise ValueError(f"has a point that does not match its header: {str(error).partition(';')[0]}") from error
    if len(records) != len(lines):
        raise ValueError("has lines that hold no values among its points")
    with np.errstate(over="ignore"):
        return records.astype(widened([name for name in wide if _needs_float64(records[name])]))


def _needs_float64(values: NDArray[np.float64]) -> bool:
    if fits(values, np.float32):
        return False
    distinct = np.unique(values[np.isfinite(values)]).astype(np.float32)
    return bool((distinct[1:] == distinct[:-1]).any() or np.isinf(distinct).any())


def write_lines(stream: BinaryIO, lines: Sequence[bytes], appended: Sequence[NDArray[Any]]) -> None:
    pattern = b"%b" + b" %a" * len(appended) + b"\n"
    for start in range(0, len(lines), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        rows = zip(lines[block], *(values[block].tolist() for values in appended), strict=True)
        stream.write(b"".join(pattern % row for row in rows))


def write_records(stream: BinaryIO, fields: Sequence[NDArray[Any]], byte_order: str = "<") -> None:
    """Interleave `fields` into packed records."""
    dtype = np.dtype([("", values.dtype.newbyteorder(byte_order), values.shape[1:]) for values in fields])  # type: ignore[arg-type]
    for start in range(0, len(fields[0]), _BLOCK_ROWS):
        block = np.empty(min(_BLOCK_ROWS, len(fields[0]) - start), dtype)
        for name, values in zip(dtype.names or (), fields, strict=True):
            block[name] = values[start : start + _BLOCK_ROWS]
        stream.write(block.tobytes())


def record_fields(records: NDArray[np.void]) -> Mapping[str, NDArray[Any]]:
    return {name: records[name] for name in records.dtype.names or ()}
