"""PLY, in ASCII and both byte orders. Faces and other elements pass through untouched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _records
from ._column import Column, NumpyColumn, record_columns
from ._merge import fits, numeric_fields
from ._tile import (
    Added,
    File,
    Results,
    Tile,
    Writer,
    check_room,
    check_row_count,
    output_names,
    warn,
)

_NAMES = {"i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort", "i4": "int", "u4": "uint"}
_NAMES |= {"f4": "float", "f8": "double"}
_TYPES = {name: code for code, name in _NAMES.items()} | {np.dtype(code).name: code for code in [*_NAMES, "i8", "u8"]}
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_SPLAT_CHUNK = 256
_LENGTH = "length of "  # Starts the field name of a list's length. A property's name has no space.


class _Property(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    length_dtype: np.dtype[Any] | None  # Set for a list.
    line: int


@dataclass
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)


class _Source(NamedTuple):
    header: list[str]
    encoding: str
    elements: list[_Element]
    vertex: _Element
    before: bytes
    vertices: Any  # Records, or the lines of an ASCII file.
    after: bytes


def read(file: File) -> Tile:
    data = file.content.read_bytes()
    header, encoding, elements, start = _parse_header(data)
    vertex = next((element for element in elements if element.name == "vertex"), None)
    if vertex is None or not vertex.properties:
        raise ValueError("has no vertices")
    if encoding == "ascii":
        before, vertices, after = _split_lines(_records.body_lines(data, start), elements, vertex)
        records = _records.parse_lines(vertices, _line_dtype(vertex, vertices[0].split() if vertices else []))
    else:
        before, vertices, after = _split_bytes(data, start, elements, vertex)
        records = vertices
    check_row_count(len(records))
    if not _has_even_lists(records):
        raise ValueError("has vertex lists of varying length, which are not supported")
    fields = {name: column for name, column in record_columns(records).items() if not name.startswith(_LENGTH)}
    source = _Source(header, encoding, elements, vertex, before, vertices, after)
    tile = Tile(file.path, len(records), fields, source)
    if "packed_position" in fields and "x" not in fields:
        tile.fields = _unpack_splats(source, fields["packed_position"].to_numpy()) | fields
        tile.notes = ("The input holds compressed splats: x, y and z are unpacked from packed_position",)
    return tile


def _unpack_splats(source: _Source, packed: NDArray[Any]) -> dict[str, Column]:
    """A position has 11, 10 and 11 bits, which span the bounds of its chunk."""
    chunk, chunks = source.elements[0], None
    if chunk.name == "chunk" and source.encoding != "ascii" and packed.dtype == np.uint32:
        chunks, _ = _read_element(source.before, 0, chunk)
    bounds = {f"{end}_{axis}" for end in ("min", "max") for axis in "xyz"}
    if chunks is None or not bounds <= set(chunks.dtype.names or ()) or len(chunks) != -(-len(packed) // _SPLAT_CHUNK):
        raise ValueError(f"holds packed splats, but not the bounds of each {_SPLAT_CHUNK}: export it uncompressed")
    axes: dict[str, Column] = {}
    owners = np.arange(len(packed)) // _SPLAT_CHUNK
    for axis, shift, most in (("x", 21, 2047), ("y", 11, 1023), ("z", 0, 2047)):
        low, high = (chunks[f"{end}_{axis}"].astype(np.float64)[owners] for end in ("min", "max"))
        axes[axis] = NumpyColumn(low + (packed >> shift & most) / most * (high - low))
    return axes


def _parse_header(data: bytes) -> tuple[list[str], str, list[_Element], int]:
    if not data.removeprefix(b"\xef\xbb\xbf")[:3].lower() == b"ply":
        raise ValueError("is not a PLY file: it does not begin with 'ply'")
    header: list[str] = []
    elements: list[_Element] = []
    encoding = ""
    for line, end in _records.header_lines(data):
        match line.split():
            case ["format", name, _] if name in _BYTE_ORDERS and not encoding:
                encoding = name
            case ["element", name, count] if encoding:
                elements.append(_Element(name, _records.parse_count(count, f"the size of {name!r}")))
            case ["property", kind, name] if elements and kind in _TYPES:
                dtype = np.dtype(_BYTE_ORDERS[encoding] + _TYPES[kind])
                elements[-1].properties.append(_Property(name, dtype, None, len(header)))
            case ["property", "list", length, kind, name] if (
                elements and kind in _TYPES and _TYPES.get(length, "f")[0] != "f"
            ):
                dtype, length_dtype = (np.dtype(_BYTE_ORDERS[encoding] + _TYPES[word]) for word in (kind, length))
                elements[-1].properties.append(_Property(name, dtype, length_dtype, len(header)))
            case ["end_header"] if encoding:
                return [*header, line], encoding, elements, end
            case [] | ["comment" | "obj_info", *_]:
                pass
            case _ if header:
                raise ValueError(f"has a damaged PLY header: line {len(header) + 1} is {line[:60]!r}")
        header.append(line)
    raise ValueError("is truncated: the PLY header has no end")


def _record_dtype(element: _Element, lengths: Sequence[int]) -> np.dtype[np.void]:
    """The layout of a row whose lists have these lengths; `lengths` has an entry for every property."""
    layout: list[tuple[Any, ...]] = []
    for item, length in zip(element.properties, lengths, strict=True):
        if item.length_dtype is None:
            layout.append((item.name, item.dtype))
        else:
            layout += [(_LENGTH + item.name, item.length_dtype), (item.name, item.dtype, (length,))]
    return np.dtype(layout)


def _has_even_lists(records: NDArray[np.void]) -> bool:
    lengths = (name for name in records.dtype.names or () if name.startswith(_LENGTH))
    return all((records[name] == records.dtype[name.removeprefix(_LENGTH)].shape[0]).all() for name in lengths)


def _line_dtype(element: _Element, words: list[bytes]) -> np.dtype[np.void]:
    lengths, position = [], 0
    for item in element.properties:
        is_list = item.length_dtype is not None and position < len(words) and words[position].isdigit()
        lengths.append(min(int(words[position]), len(words)) if is_list else 0)
        position += 1 + lengths[-1]
    return _record_dtype(element, lengths)


def _split_lines(lines: list[bytes], elements: list[_Element], vertex: _Element) -> tuple[bytes, Any, bytes]:
    counts = [element.count if element.properties else 0 for element in elements]
    check_room(sum(counts), 1, len(lines), "rows")
    if len(lines) > sum(counts):
        raise ValueError(f"has {len(lines):,} rows, but its header claims {sum(counts):,}")
    start = sum(counts[: elements.index(vertex)])
    end = start + vertex.count
    return b"\n".join([*lines[:start], b""]), lines[start:end], b"\n".join([*lines[end:], b""])


def _split_bytes(data: bytes, start: int, elements: list[_Element], vertex: _Element) -> tuple[bytes, Any, bytes]:
    position = start
    for element in elements:
        records, end = _read_element(data, position, element)
        if element is vertex:
            if records is None:
                raise ValueError("is damaged, or has vertex lists of varying length, which are not supported")
            before, vertices, vertices_end = data[start:position], records, end
        position = end
    if data[position:].strip(b"\r\n\0 "):
        raise ValueError(f"has {len(data) - position:,} bytes more than its header describes")
    return before, vertices, data[vertices_end:position]


def _read_element(data: bytes, start: int, element: _Element) -> tuple[NDArray[np.void] | None, int]:
    """The element's rows, if all have the same layout, and where it ends."""
    if not element.properties:
        return None, start
    lengths = [0] * len(element.properties)
    what = "points" if element.name == "vertex" else f"rows of {element.name!r}"
    check_room(element.count, _record_dtype(element, lengths).itemsize, len(data) - start, what)
    if element.count:
        lengths, _ = _walk_row(data, start, element)
    dtype = _record_dtype(element, lengths)
    end = start + element.count * dtype.itemsize
    if end <= len(data) and _has_even_lists(records := np.frombuffer(data, dtype, element.count, start)):
        return records, end
    for _ in range(element.count):
        start = _walk_row(data, start, element)[1]
    return None, start


def _walk_row(data: bytes, position: int, element: _Element) -> tuple[list[int], int]:
    lengths = []
    for item in element.properties:
        length = 1
        if item.length_dtype is not None:
            order: Literal["big", "little"] = "big" if item.length_dtype.str[0] == ">" else "little"
            length = int.from_bytes(data[position : position + item.length_dtype.itemsize], order)
            position += item.length_dtype.itemsize
        position += length * item.dtype.itemsize
        lengths.append(length)
    if position > len(data):
        raise ValueError(f"is truncated inside the element {element.name!r}")
    return lengths, position


def prepare(tiles: Sequence[Tile], added: Added) -> Writer:
    if len(tiles) == 1 and isinstance(tiles[0].source, _Source):
        return _prepare_copy(tiles[0].source, added)
    for tile in tiles:
        if isinstance(tile.source, _Source) and (tile.source.before or tile.source.after):
            warn(tile.path, "only its vertices go into a merged file, not its faces or other elements")
    fields = {name: _storable(name, values) for name, values in numeric_fields(tiles, added, "PLY").items()}
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {sum(tile.n_rows for tile in tiles)}"]
    header += _declare({**{name: values.dtype for name, values in fields.items()}, **added})

    def write(stream: BinaryIO, results: Results) -> None:
        stream.write(_records.encode_header([*header, "end_header"]))
        _records.write_records(stream, [*fields.values(), *results.values()])

    return write


def _declare(dtypes: Mapping[str, np.dtype[Any]]) -> list[str]:
    return [f"property {_NAMES[dtype.str[1:]]} {name}" for name, dtype in dtypes.items()]


def _storable(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.str[1:] in _NAMES:
        return values
    for dtype in (np.int32, np.uint32, np.float64):
        if fits(values, dtype):
            return values.astype(dtype)
    raise ValueError(f"PLY has no type that holds the values of {name!r} exactly: write .pcd or .parquet")


def _prepare_copy(source: _Source, added: Added) -> Writer:
    header, properties = list(source.header), source.vertex.properties
    for item, name in zip(properties, output_names((item.name for item in properties), added), strict=True):
        header[item.line] = header[item.line].removesuffix(item.name) + name
    end = properties[-1].line + 1
    header[end:end] = _declare(added)

    def write(stream: BinaryIO, results: Results) -> None:
        stream.write(_records.encode_header(header) + source.before)
        if source.encoding == "ascii":
            _records.write_lines(stream, source.vertices, list(results.values()))
        else:
            fields = [*_records.record_fields(source.vertices).values(), *results.values()]
            _records.write_records(stream, fields, _BYTE_ORDERS[source.encoding])
        stream.write(source.after)

    return write
