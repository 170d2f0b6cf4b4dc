"""Read LAS and LAZ through laspy, after checking the counts that it would take on trust."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from ._column import Column, NumpyColumn, unused_name
from ._tile import TextOptions, Tile, check_room, check_row_count, warn

BLOCK_ROWS = 1_000_000
_SMALLEST_HEADER, _VLR_HEADER, _EVLR_HEADER = 227, 54, 60
_UNCHUNKED, _LAYERED = 1, 3  # Kinds of LAZ compressor.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}


class LasSource(NamedTuple):
    header: Any
    records: NDArray[np.void]


def require_laspy() -> ModuleType:
    return require("laspy", "io", "Reading or writing LAS and LAZ")


def require_lazrs() -> ModuleType:
    require_laspy()
    return require("lazrs", "io", "Reading or writing LAZ")


def read(path: Path, options: TextOptions) -> Tile:
    laspy = require_laspy()
    size = path.stat().st_size
    with open(path, "rb") as stream:
        _check_start(stream, size)
        with _reporting_damage():
            reader = laspy.open(stream, closefd=False, read_evlrs=False)
        header = reader.header
        if header.are_points_compressed:
            _check_chunks(stream, header, size)
        else:
            _check_length(path, header, size)
        _check_extended_records(stream, header, size)
        check_row_count(header.point_count)
        stream.seek(header.offset_to_point_data)
        with _reporting_damage():
            header.read_evlrs(stream)
            records = _read_records(reader)
    _warn_of_stray_points(path, header, records)
    described = [*header.vlrs, *(header.evlrs or [])]
    crs = b"".join(vlr.record_data_bytes() for vlr in described if vlr.user_id == "LASF_Projection")
    source = LasSource(header, records)
    return Tile(path, len(records), _fields(source), source, crs=crs)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the Rust decoder is no Exception.
        raise ValueError(f"is truncated or damaged ({type(error).__name__}: {error})") from error


def _unpack(stream: BinaryIO, position: int, layout: str, size: int) -> tuple[Any, ...]:
    if not 0 <= position <= size - struct.calcsize(layout):
        raise ValueError(f"is truncated: it has {size:,} bytes, but refers to byte {position:,}")
    stream.seek(position)
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


def _check_start(stream: BinaryIO, size: int) -> None:
    if stream.read(4) != b"LASF":
        raise ValueError("is not a LAS or LAZ file: it does not begin with 'LASF'")
    major, minor = _unpack(stream, 24, "BB", size)
    if major != 1 or f"1.{minor or 1}" not in require_laspy().supported_versions():
        raise ValueError(f"is damaged, or of the unknown LAS version {major}.{minor}")
    points_start, n_vlrs = _unpack(stream, 96, "<II", size)
    if not _SMALLEST_HEADER + n_vlrs * _VLR_HEADER <= points_start <= size:
        raise ValueError("is truncated or damaged: its header does not fit into it")
    stream.seek(0)


def _check_length(path: Path, header: Any, size: int) -> None:
    ends = [size, header.start_of_first_evlr if header.number_of_evlrs else 0]
    ends.append(header.start_of_waveform_data_packet_record)
    available = min(end for end in ends if end >= header.offset_to_point_data) - header.offset_to_point_data
    check_room(header.point_count, header.point_format.size, available)
    if (room := available // header.point_format.size) > header.point_count:
        warn(path, f"has room for {room:,} points, but only the {header.point_count:,} in its header are read")


def _check_chunks(stream: BinaryIO, header: Any, size: int) -> None:
    """The decoder allocates what the table of compressed chunks asks for, and aborts the process if that fails."""
    lazrs = require_lazrs()
    with _reporting_damage():
        description = header.vlrs.get("LasZipVlr")[0].record_data
        vlr = lazrs.LazVlr(description)
    if vlr.item_size() != header.point_format.size:
        raise ValueError("is damaged: the compressed points differ in size from those in the header")
    if header.point_count == 0 or description[0] == _UNCHUNKED:
        return
    (table_start,) = _unpack(stream, header.offset_to_point_data, "<q", size)
    if table_start == -1:  # Written to a pipe: the position follows at the end.
        (table_start,) = _unpack(stream, size - 8, "<q", size)
    _, n_chunks = _unpack(stream, table_start, "<II", size)
    check_room(n_chunks, 4, size, "compressed chunks")
    stream.seek(header.offset_to_point_data)
    with _reporting_damage():
        chunks = lazrs.read_chunk_table(stream, vlr)
    check_room(sum(n_bytes for _, n_bytes in chunks), 1, size, "compressed bytes")
    check_room(header.point_count, 1, sum(n_points for n_points, _ in chunks))
    if max(n_points for n_points, _ in chunks) > max(header.point_count, 50 * BLOCK_ROWS):
        raise ValueError("is damaged: a compressed chunk claims far more points than the file has")
    if description[0] == _LAYERED:
        _check_layers(stream, header, [n_bytes for _, n_bytes in chunks if n_bytes], size)


def _check_layers(stream: BinaryIO, header: Any, chunk_sizes: list[int], size: int) -> None:
    """In point formats 6 to 10 a chunk begins with one raw point, its count of points, and the size of each layer."""
    point_format = header.point_format
    n_layers = _LAYERS.get(point_format.id, 0) + point_format.num_extra_bytes
    position, n_points = header.offset_to_point_data + 8, 0
    for chunk_size in chunk_sizes:
        if chunk_size > point_format.size:
            count, *layer_sizes = _unpack(stream, position + point_format.size, f"<{1 + n_layers}I", size)
            check_room(sum(layer_sizes), 1, chunk_size, "compressed bytes in a chunk")
            n_points += count
        position += chunk_size
    check_room(header.point_count, 1, n_points)


def _check_extended_records(stream: BinaryIO, header: Any, size: int) -> None:
    position = header.start_of_first_evlr
    for _ in range(header.number_of_evlrs):
        position += _EVLR_HEADER + _unpack(stream, position + 20, "<Q", size)[0]
        if position > size:
            raise ValueError("is truncated inside the records that follow its points")


def _read_records(reader: Any) -> NDArray[np.void]:
    records = np.empty(reader.header.point_count, reader.header.point_format.dtype())
    for start in range(0, len(records), BLOCK_ROWS):
        records[start : start + BLOCK_ROWS].view(np.uint8)[:] = reader.read_points(BLOCK_ROWS).array.view(np.uint8)
    return records


def _warn_of_stray_points(path: Path, header: Any, records: NDArray[np.void]) -> None:
    """LAZ has no checksum, but damage decodes to points far from the others."""
    if not (np.isfinite([*header.scales, *header.offsets]).all() and header.scales.all()):
        raise ValueError(f"has a damaged header: its scales are {header.scales} and its offsets {header.offsets}")
    for axis, name in enumerate("XYZ" if len(records) else ""):
        ends = np.array([records[name].min(), records[name].max()]) * header.scales[axis] + header.offsets[axis]
        slack = 2 * abs(header.scales[axis]) + 0.01 * abs(header.maxs[axis] - header.mins[axis])
        if ends.min() < header.mins[axis] - slack or ends.max() > header.maxs[axis] + slack:
            warn(path, "has points outside the bounds in its header: the header is stale, or the file is damaged")
            return


def _fields(source: LasSource) -> dict[str, Column]:
    fields: dict[str, Column] = {}
    for dimension in source.header.point_format.dimensions:
        name = dimension.name.lower() if dimension.name in ("X", "Y", "Z") else dimension.name
        parts = range(dimension.num_elements) if dimension.num_elements > 1 else [None]
        for part in parts:
            key = unused_name(name if part is None else f"{name}_{part}", fields)
            fields[key] = NumpyColumn(partial(_decode, source, name, part))
    return fields


def _decode(source: LasSource, name: str, part: int | None) -> NDArray[Any]:
    header = source.header
    points = require_laspy().ScaleAwarePointRecord(source.records, header.point_format, header.scales, header.offsets)
    values = np.asarray(points[name])
    return values if part is None else values[:, part]
