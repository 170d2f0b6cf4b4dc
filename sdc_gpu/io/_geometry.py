"""The coordinates inside a geometry column: points as WKB, as WKT, or as GeoArrow's structs."""

import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._column import ArrowArray, NumpyColumn, arrow, unused_name
from ._tile import Geometry, Tile

_USUAL_NAME = re.compile(r"(the_|wkb_)?geom(etry)?|wk[bt]|shape|location|coordinates", re.IGNORECASE)
_WKT_SHAPE = r"(?i)^\s*(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON)\s*(Z?M?\s*\(|EMPTY)"
_WKT_POINT = (
    r"(?i)^\s*(?:SRID=\d+;)?(?:MULTI)?POINT\s*(?P<kind>Z?M?)\s*\(+\s*"
    r"(?P<x>[^\s,()]+)\s+(?P<y>[^\s,()]+)\s*(?P<z>[^\s,()]*)[^,()]*\)+\s*$"
)
_POINT, _MULTIPOINT = 1, 4
_HAS_Z, _HAS_SRID = 1 << 31, 1 << 29  # PostGIS's flags. ISO adds 1000 for z, 2000 for m and 3000 for both.


def geo_metadata(schema: Any) -> dict[str, Any]:
    """GeoParquet's description of the geometry columns; empty for another file."""
    if not (text := (schema.metadata or {}).get(b"geo")):
        return {}
    geo = json.loads(text)
    columns = geo.get("columns") if isinstance(geo, dict) else None
    if not isinstance(columns, dict) or not all(isinstance(column, dict) for column in columns.values()):
        raise ValueError("has damaged GeoParquet metadata")
    return dict(geo)


def add_geometry(tile: Tile, declared: str | None = None) -> None:
    """Add the coordinates of the `declared` column, or of one named as geometries are, as further fields."""
    names = [declared] if declared in tile.fields else filter(_USUAL_NAME.fullmatch, tile.fields)
    for name in [name for name in names if name and not tile.fields[name].is_numeric]:
        axes = _decode(tile.fields[name].to_arrow())
        if axes is not None and (axes or name == declared or name.lower() not in ("shape", "location")):
            taken = {field.lower() for field in tile.fields}
            prefix = f"{name}_" if taken & set("xyz") else ""
            fields = {unused_name(prefix + axis, taken): NumpyColumn(v) for axis, v in zip("xyz", axes, strict=False)}
            tile.fields |= fields
            tile.geometry = Geometry(name, tuple(fields))
            return
    if declared in tile.fields:
        tile.geometry = Geometry(str(declared), ())


def _decode(values: ArrowArray) -> list[NDArray[np.float64]] | None:
    """x, y and perhaps z; nothing for other shapes; None if this is no geometry."""
    pa = arrow()
    if isinstance(values.type, pa.BaseExtensionType):
        values = pa.chunked_array([chunk.storage for chunk in values.chunks], values.type.storage_type)
    kind = values.type
    if pa.types.is_struct(kind):
        parts = dict(zip((field.name for field in kind), values.flatten(), strict=True))
        return [np.asarray(parts[a], np.float64) for a in "xyz" if a in parts] if {"x", "y"} <= parts.keys() else None
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        return _decode_wkb(values.cast(pa.large_binary()).combine_chunks())
    return _decode_wkt(values) if pa.types.is_string(kind) or pa.types.is_large_string(kind) else None


def _decode_wkt(cells: ArrowArray) -> list[NDArray[np.float64]] | None:
    pa, pc = arrow(), arrow("compute")
    if not pc.any(pc.match_substring_regex(cells[:1000], _WKT_SHAPE)).as_py():
        return None
    found = pc.extract_regex(cells, _WKT_POINT)
    absent = pc.match_substring_regex(cells, r"(?i)^\s*(NA|None|null|.*EMPTY)?\s*$")
    if pc.any(pc.and_(pc.is_null(found), pc.invert(absent))).as_py():
        return []
    kind, x, y, z = found.flatten()
    z = pc.if_else(pc.or_(pc.equal(pc.utf8_upper(kind), "M"), pc.equal(z, "")), pa.scalar(None, z.type), z)
    return [np.asarray(axis.cast(pa.float64())) for axis in ((x, y, z) if z.null_count < len(z) else (x, y))]


def _decode_wkb(values: ArrowArray) -> list[NDArray[np.float64]] | None:
    offsets = np.frombuffer(values.buffers()[1], np.int64)[values.offset : values.offset + len(values) + 1]
    rows = np.flatnonzero((np.diff(offsets) > 0) & np.asarray(values.is_valid()))
    start, end = offsets[rows], offsets[rows + 1]
    data = np.concatenate([np.frombuffer(values.buffers()[2] or b"", np.uint8), np.zeros(64, np.uint8)])
    if (data[start] > 1).any() or (end - start < 9).any():
        return None
    is_little = data[start] == 1

    def numbers(position: NDArray[np.int64], kind: str) -> NDArray[Any]:
        at_any_byte = np.ndarray(len(data) - 8, f"<{kind}", data, strides=(1,))
        found = at_any_byte[position]
        return found if is_little.all() else np.where(is_little, found, found.byteswap())

    def shape_at(position: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The kind of each shape, whether it has z, and where its content starts."""
        code = numbers(position + 1, "u4")
        has_z = (code & _HAS_Z > 0) | ((code & 0xFFFF) // 1000 % 2 == 1)
        return (code & 0xFFFF) % 1000, has_z, position + np.where(code & _HAS_SRID, 9, 5)

    shape, has_z, content = shape_at(start)
    if (is_single := (shape == _MULTIPOINT) & (numbers(content, "u4") == 1)).any():
        shape, has_z, content = shape_at(np.where(is_single, content + 4, start))
    if (shape != _POINT).any() or (content + 16 + 8 * has_z > end).any():
        return []
    axes = np.full((2 + has_z.any(), len(values)), np.nan)
    for number, axis in enumerate(axes):
        axis[rows] = np.where(has_z | (number < 2), numbers(content + 8 * number, "f8"), np.nan)
    return list(axes)
