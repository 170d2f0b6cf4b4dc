"""What a LAS file says of its axes: that z is up, and the unit of each."""

import re
from typing import Any, NamedTuple

from ._cloud import Cloud
from ._las import LasSource

# GeoTIFF's keys, and EPSG's codes for the metre, the foot and the US survey foot.
_MODEL, _LEVEL_UNIT, _HEIGHT_UNIT = 1024, 3076, 4099
_GEOGRAPHIC, _GEOCENTRIC = 2, 3
_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
_WKT_LENGTH = re.compile(r'\b(?:LENGTH)?UNIT\s*\[\s*"(?!DEG|GRAD|RAD)[^"]*"\s*,\s*(\d+\.?\d*(?:E[-+]?\d+)?)')


class Axes(NamedTuple):
    """Lengths are in metres, or None if the file does not state them."""

    is_in_degrees: bool = False  # x and y
    level_unit: float | None = None
    height_unit: float | None = None


def upright_axes(cloud: Cloud) -> Axes | None:
    """None unless the coordinates are the x, y and z of LAS files, with z up."""
    if cloud.columns != ("x", "y", "z") or not all(isinstance(tile.source, LasSource) for tile in cloud._tiles):
        return None
    stated = {_stated_axes(tile.source.header) for tile in cloud._tiles} - {Axes()}
    return stated.pop() if len(stated) == 1 else Axes()


def _stated_axes(header: Any) -> Axes | None:
    records = {type(record).__name__: record for record in (*header.vlrs, *(header.evlrs or []))}
    if (wkt := records.get("WktCoordinateSystemVlr")) and wkt.string.strip():
        return _wkt_axes(wkt.string.upper())
    directory = records.get("GeoKeyDirectoryVlr")
    keys = {key.id: key.value_offset for key in directory.geo_keys} if directory else {}
    if keys.get(_MODEL) == _GEOCENTRIC:
        return None
    level_unit, height_unit = (_METRES.get(keys.get(key, 0)) for key in (_LEVEL_UNIT, _HEIGHT_UNIT))
    return Axes(keys.get(_MODEL) == _GEOGRAPHIC, level_unit, height_unit)


def _wkt_axes(wkt: str) -> Axes | None:
    """In either version of WKT, the unit of a system's axes is the last length that it names."""
    level, *vertical = re.split(r"\bVERT(?:_?CS|CRS|ICALCRS)\b", wkt)
    is_projected = re.search(r"\bPROJ(?:CS|CRS|ECTEDCRS)\b", level) is not None
    if not is_projected and re.search(r"\bGEOCCS\b|GEOCENTRIC[XYZ]", level):
        return None
    is_in_degrees = not is_projected and re.search(r"\bGEO(?:GCS|GCRS|DCRS|GRAPHICCRS)\b", level) is not None
    return Axes(is_in_degrees, _last_length(level), _last_length("".join(vertical)))


def _last_length(wkt: str) -> float | None:
    lengths = _WKT_LENGTH.findall(wkt.partition("TARGETCRS")[0])
    return float(lengths[-1]) or None if lengths else None
