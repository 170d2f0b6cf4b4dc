"""The Point Cloud Library's PCD: ASCII, binary and compressed, organised or not."""

import struct
from collections.abc import Sequence
from types import ModuleType
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from . import _records
from ._column import NumpyColumn, record_columns, unused_name
from ._merge import fits, numeric_fields
from ._tile import Added, File, Results, Tile, Writer, check_room, check_row_count, output_names

_KEYWORDS = {"VERSION", "FIELDS", "COLUMNS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT", "VIEWPOINT", "POINTS", "DATA"}
_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
_PADDING = "_"
_LZF_MAX_RATIO = 88  # Three bytes stand for at most 264.


class _Layout(NamedTuple):
    names: list[str]
    dtypes: list[np.dtype[Any]]
    width: int
    height: int = 1
    viewpoint: str = "0 0 0 1 0 0 0"
    encoding: str = "binary"
    comments: tuple[str, ...] = ()


class _Source(NamedTuple):
    layout: _Layout
    rows: Any  # Records, or the lines of an ASCII file.


def _lzf() -> ModuleType:
    return require("lzf", "io", "Compressed PCD")


def read(file: File) -> Tile:
    data = file.content.read_bytes()
    layout, start = _parse_header(data)
    n_rows = layout.width * layout.height
    keys: list[str] = []
    for name in layout.names:
        keys.append(unused_name(name, keys))
    dtype = np.dtype(list(zip(keys, layout.dtypes, strict=True)))
    rows: Any
    if layout.encoding == "ascii":
        rows = _records.body_lines(data, start)
        check_room(n_rows, 1, len(rows))
        if len(rows) > n_rows:
            raise ValueError(f"has {len(rows):,} points, but its header claims {n_rows:,}")
        records = _records.parse_lines(rows, dtype)
    elif layout.encoding == "binary":
        check_room(n_rows, dtype.itemsize, len(data) - start)
        if data[start + n_rows * dtype.itemsize :].strip(b"\0\r\n"):
            raise ValueError(f"holds more data than the {n_rows:,} points that its header claims")
        rows = records = np.frombuffer(data, dtype, n_rows, start)
    else:
        rows = records = _decompress(data, start, n_rows, dtype)
    check_row_count(n_rows)
    fields = record_columns(records[[key for key, name in zip(keys, layout.names, strict=True) if name != _PADDING]])
    for name in fields.keys() & {"rgb", "rgba"}:
        if name in keys and dtype[name] == np.float32:  # Four packed bytes, which as a float may be a NaN.
            fields[name] = NumpyColumn(records[name].view("<u4"))
    return Tile(file.path, n_rows, fields, _Source(layout, rows))


def _parse_header(data: bytes) -> tuple[_Layout, int]:
    entries: dict[str, list[str]] = {}
    comments = []
    for line, end in _records.header_lines(data):
        if line.startswith("#"):
            comments.append(line)
        elif line:
            keyword, *words = line.split()
            if keyword.upper() not in _KEYWORDS:
                raise ValueError(f"is not a PCD file, or its header is damaged: unexpected line {line[:40]!r}")
            entries[keyword.upper()] = words
            if "DATA" in entries:
                return _layout(entries, len(data))._replace(comments=tuple(comments)), end
    raise ValueError("is truncated or not a PCD file: the header has no DATA line")


def _layout(entries: dict[str, list[str]], file_size: int) -> _Layout:
    def counts(keyword: str, default: list[int]) -> list[int]:
        values = [_records.parse_count(word, keyword) for word in entries[keyword]] if keyword in entries else default
        if len(values) != len(default):
            raise ValueError(f"has a damaged header: {keyword} has {len(values)} values, not {len(default)}")
        return values

    names = entries.get("FIELDS") or entries.get("COLUMNS") or []
    kinds = entries.get("TYPE", ["F"] * len(names))
    if not names or len(kinds) != len(names) or not entries.keys() & {"WIDTH", "POINTS"}:
        raise ValueError("has a damaged header: it needs FIELDS, a TYPE for each, and WIDTH or POINTS")
    dtypes = []
    for kind, size, count in zip(
        kinds, counts("SIZE", [4] * len(names)), counts("COUNT", [1] * len(names)), strict=True
    ):
        if f"{kind.lower()}{size}" not in _TYPES or count > max(file_size, 1 << 16):
            raise ValueError(f"has a damaged header: no field has TYPE {kind}, SIZE {size} and COUNT {count}")
        dtypes.append(np.dtype((f"<{kind.lower()}{size}", (count,) if count != 1 else ())))
    names = [name for name, dtype in zip(names, dtypes, strict=True) if dtype.itemsize]  # COUNT may be 0.
    dtypes = [dtype for dtype in dtypes if dtype.itemsize]
    if not set(names) - {_PADDING}:
        raise ValueError("has a damaged header: no field has a value")
    [height] = counts("HEIGHT", [1])
    [width] = counts("WIDTH", counts("POINTS", [0]))
    if counts("POINTS", [width * height]) != [width * height]:
        raise ValueError(f"has a damaged header: POINTS is {entries['POINTS'][0]}, not {width} x {height}")
    encoding = " ".join(entries["DATA"]).lower()
    if encoding not in ("ascii", "binary", "binary_compressed"):
        raise ValueError(f"has a damaged header: DATA is {encoding[:40]!r}")
    layout = _Layout(names, dtypes, width, height, encoding=encoding)
    return layout._replace(viewpoint=" ".join(entries["VIEWPOINT"])) if "VIEWPOINT" in entries else layout


def _decompress(data: bytes, start: int, n_rows: int, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    if n_rows == 0:
        return np.empty(0, dtype)
    if len(data) < start + 8:
        raise ValueError("is truncated after its header")
    packed_size, size = struct.unpack_from("<II", data, start)
    check_room(packed_size, 1, len(data) - start - 8, "compressed bytes")
    if size != n_rows * dtype.itemsize or size > _LZF_MAX_RATIO * packed_size:
        raise ValueError(f"is damaged: the header claims {n_rows:,} points, which its compressed data does not hold")
    try:
        planes = _lzf().decompress(data[start + 8 : start + 8 + packed_size], size)
    except ValueError:
        planes = None
    if planes is None or len(planes) != size:
        raise ValueError("is damaged: its points cannot be decompressed")
    records, offset = np.empty(n_rows, dtype), 0
    for name in dtype.names or ():  # Compressed files store one field after the other.
        records[name] = np.frombuffer(planes, dtype[name], n_rows, offset)
        offset += n_rows * dtype[name].itemsize
    return records


def prepare(tiles: Sequence[Tile], added: Added) -> Writer:
    if len(tiles) == 1 and isinstance(tiles[0].source, _Source):
        layout, rows = tiles[0].source
        layout = layout._replace(names=output_names(layout.names, added))
        fields = [] if layout.encoding == "ascii" else list(_records.record_fields(rows).values())
    else:
        named = numeric_fields(tiles, added, "PCD")
        # The library's point types have float32 coordinates.
        fields = [v.astype("f4") if name in ("x", "y", "z") and fits(v, "f4") else v for name, v in named.items()]
        layout = _Layout(list(named), [values.dtype for values in fields], len(fields[0]))
    layout = layout._replace(names=[*layout.names, *added], dtypes=[*layout.dtypes, *added.values()])
    size = layout.width * layout.height * sum(dtype.itemsize for dtype in layout.dtypes)
    if layout.encoding == "binary_compressed" and not 0 < size < 2**31:  # Its sizes have 32 bits.
        layout = layout._replace(encoding="binary")

    def write(stream: BinaryIO, results: Results) -> None:
        appended = [values.astype(values.dtype.newbyteorder("<"), copy=False) for values in results.values()]
        stream.write(_format_header(layout))
        if layout.encoding == "ascii":
            _records.write_lines(stream, rows, appended)
        elif layout.encoding == "binary":
            _records.write_records(stream, [*fields, *appended])
        else:
            planes = b"".join(values.tobytes() for values in [*fields, *appended])
            packed = _lzf().compress(planes, min(size + size // 16 + 64, 2**31 - 1))
            stream.write(struct.pack("<II", len(packed), size))
            stream.write(packed)

    return write


def _format_header(layout: _Layout) -> bytes:
    entries: dict[str, Sequence[object]] = {
        "VERSION": ["0.7"],
        "FIELDS": layout.names,
        "SIZE": [dtype.base.itemsize for dtype in layout.dtypes],
        "TYPE": [dtype.base.kind.upper() for dtype in layout.dtypes],
        "COUNT": [dtype.itemsize // dtype.base.itemsize for dtype in layout.dtypes],
        "WIDTH": [layout.width],
        "HEIGHT": [layout.height],
        "VIEWPOINT": [layout.viewpoint],
        "POINTS": [layout.width * layout.height],
        "DATA": [layout.encoding],
    }
    lines = [" ".join(map(str, [keyword, *values])) for keyword, values in entries.items()]
    return _records.encode_header([*(layout.comments or ["# .PCD v0.7"]), *lines])
