"""ESRI's ASCII raster, read as the centres and heights of the cells that have one."""

import re

import numpy as np

from ._column import Column, NumpyColumn, arrow
from ._tile import File, Tile, check_row_count

_ENTRY = re.compile(
    rb"\s*(n(?:cols|rows)|[xy]llc(?:orner|ent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)[ \t]+(\S+)[ \t]*(?=[\r\n])",
    re.IGNORECASE,
)
_OTHER_RASTER = re.compile(rb"\s*(DSAA\s|(proj:.*\s+zone:.*\s+)?north:\s*\S+\s+south:)", re.IGNORECASE)


def read_raster(file: File, data: bytes) -> Tile | None:
    """None if the text is no raster."""
    if _OTHER_RASTER.match(data):
        raise ValueError("is a Surfer or GRASS raster, not a list of points: export it as XYZ or as an ESRI grid")
    words, start = {}, 0
    while entry := _ENTRY.match(data, start):
        words[entry[1].decode().lower().replace("centre", "center")], start = entry[2], entry.end()
    if not words.keys() & {"ncols", "nrows"}:
        return None
    try:
        header = {key: float(word.replace(b",", b".")) for key, word in words.items()}
        n_columns, n_rows = int(words["ncols"]), int(words["nrows"])
        steps = {axis: header[f"d{axis}" if f"d{axis}" in header else "cellsize"] for axis in "xy"}
        x, y = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
            for axis, step in steps.items()
        )
    except (KeyError, ValueError) as error:
        raise ValueError(f"is an ESRI raster with a damaged or incomplete header ({error})") from error
    check_row_count(n_columns * n_rows)
    pa, pc = arrow(), arrow("compute")
    # Lines may break anywhere, so the cells are one long list.
    cells = pc.ascii_split_whitespace(pa.array([data[start:].strip().replace(b",", b".")], pa.large_string()))
    heights = np.asarray(cells.flatten().cast(pa.float64()))
    if len(heights) != n_columns * n_rows:
        raise ValueError(f"is a truncated or damaged raster: it has {len(heights):,} cells, not {n_columns} x {n_rows}")
    no_data = header.get("nodata_value", header.get("nodata", -9999))
    # The lowest float32, a usual mark, is often printed with other digits in the header than in the cells.
    filled = np.flatnonzero((heights != no_data) & (heights > -3.4e38))
    rows, columns = np.divmod(filled, n_columns)
    axes = x + columns * steps["x"], y + (n_rows - 1 - rows) * steps["y"], heights[filled]
    fields: dict[str, Column] = dict(zip("xyz", map(NumpyColumn, axes), strict=True))
    note = "The input is a raster: its points are the centres and heights of the cells with data, from the north-west"
    return Tile(file.path, len(filled), fields, notes=(note,))
