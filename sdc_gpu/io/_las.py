"""Read LAS and LAZ through laspy, after checking the counts that it would take on trust."""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._column import Column, NumpyColumn, unused_name
from ._laz import check_chunks, check_last_chunk, reporting_damage, require_laspy, unpack_at
from ._tile import File, Tile, check_room, check_row_count, warn

BLOCK_ROWS = 1_000_000
_SMALLEST_HEADER, _VLR_HEADER, _EVLR_HEADER = 227, 54, 60


class LasSource(NamedTuple):
    header: Any
    records: NDArray[np.void]


def read(file: File) -> Tile:
    laspy = require_laspy()
    path, size = file.path, file.content.stat().st_size
    with open(file.content, "rb") as stream:
        _check_start(stream, size)
        with reporting_damage():
            reader = laspy.open(stream, closefd=False, read_evlrs=False)
        header = reader.header
        last_chunk = None
        if header.are_points_compressed:
            last_chunk = check_chunks(path, stream, header, size)
        else:
            _check_length(path, header, size)
        _check_extended_records(stream, header, size)
        check_row_count(header.point_count)
        stream.seek(header.offset_to_point_data)
        with reporting_damage():
            header.read_evlrs(stream)
            _name_extra_bytes(header)
            records = _read_records(reader)
    if last_chunk:
        check_last_chunk(path, header, records, last_chunk)
    _warn_of_stray_points(path, header, records)
    described = [*header.vlrs, *(header.evlrs or [])]
    crs = b"".join(vlr.record_data_bytes() for vlr in described if vlr.user_id == "LASF_Projection")
    source = LasSource(header, records)
    return Tile(path, len(records), _fields(source), source, crs=crs)


def _check_start(stream: BinaryIO, size: int) -> None:
    if stream.read(4) != b"LASF":
        raise ValueError("is not a LAS or LAZ file: it does not begin with 'LASF'")
    major, minor = unpack_at(stream, 24, "BB", size)
    if major != 1 or f"1.{minor or 1}" not in require_laspy().supported_versions():
        raise ValueError(f"is damaged, or of the unknown LAS version {major}.{minor}")
    points_start, n_vlrs = unpack_at(stream, 96, "<II", size)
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


def _check_extended_records(stream: BinaryIO, header: Any, size: int) -> None:
    position = header.start_of_first_evlr
    for _ in range(header.number_of_evlrs):
        position += _EVLR_HEADER + unpack_at(stream, position + 20, "<Q", size)[0]
        if position > size:
            raise ValueError("is truncated inside the records that follow its points")


def _name_extra_bytes(header: Any) -> None:
    """laspy reads one record that describes extra bytes. Some programs write one for each field, or put it last."""
    holders = (header.vlrs, header.evlrs or [])
    records = [vlr for holder in holders for vlr in holder if type(vlr).__name__ == "ExtraBytesVlr"]
    point_format = header.point_format
    if not records or point_format.dimensions[-1].name != "ExtraBytes":
        return
    rebuilt, merged = require_laspy().PointFormat(point_format.id), type(records[0])()
    for vlr in records:
        for description, dimension in zip(vlr.extra_bytes_structs, vlr.type_of_extra_dims(), strict=True):
            if dimension.name not in rebuilt.dimension_names:
                rebuilt.add_extra_dimension(dimension)
                merged.extra_bytes_structs.append(description)
    if (n_nameless := point_format.size - rebuilt.size) < 0:
        return
    rest = point_format.dimensions[-1]._replace(num_bits=8 * n_nameless, num_elements=n_nameless)
    point_format.dimensions[:] = [*rebuilt.dimensions, *([rest] if n_nameless else [])]
    for holder in holders:
        holder[:] = [vlr for vlr in holder if not isinstance(vlr, type(merged))]
    header.vlrs.append(merged)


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
