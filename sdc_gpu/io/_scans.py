"""PTX and E57: the scans of a survey, each moved from its scanner's frame into the common one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from ._column import Column, NumpyColumn, arrow
from ._text import parse_numbers, read_text
from ._text_rows import Lines
from ._tile import File, Tile, check_room, check_row_count, check_unpacked_size, naming, warn

Scan = dict[str, NDArray[Any]]
_PTX_HEADER_LINES = 10
_PTX_FIELDS = {3: (), 4: ("intensity",), 6: ("red", "green", "blue"), 7: ("intensity", "red", "green", "blue")}
_E57_NAMES = {"colorRed": "red", "colorGreen": "green", "colorBlue": "blue", "rowIndex": "row", "columnIndex": "column"}


def read_ptx(file: File) -> Tile:
    arrow("csv")
    lines = Lines(read_text(file)[0], skip_blank=True)
    scans: list[Scan] = []
    start = n_cells = 0
    while start < len(lines):
        with naming(f"scan {len(scans) + 1}"):
            n_columns, n_rows, transform = _ptx_header(lines, start)
            start += _PTX_HEADER_LINES
            check_room(n_columns * n_rows, 1, len(lines) - start)
            check_row_count(n_cells := n_cells + n_columns * n_rows)
            scans.append(_ptx_scan(parse_numbers(lines.text(start, start + n_columns * n_rows)), n_rows, transform))
            start += n_columns * n_rows
    return _as_tile(file, scans, n_cells)


def _ptx_header(lines: Lines, start: int) -> tuple[int, int, NDArray[np.float64]]:
    words = lines.text(start, min(start + _PTX_HEADER_LINES, len(lines))).replace(b",", b".").split()
    if len(words) != 30 or not (words[0].isdigit() and words[1].isdigit() and int(words[0]) * int(words[1])):
        raise ValueError("has no PTX header: its numbers of columns and rows, the scanner's pose, and a 4 x 4 matrix")
    return int(words[0]), int(words[1]), np.array(words[14:], np.float64).reshape(4, 4)


def _ptx_scan(values: NDArray[np.float64], n_rows: int, transform: NDArray[np.float64]) -> Scan:
    if values.shape[1] not in _PTX_FIELDS:
        raise ValueError(f"has {values.shape[1]} values for each point, not x, y, z, intensity and perhaps a colour")
    returns = np.flatnonzero(values[:, :3].any(axis=1))  # 0 0 0 marks a beam that never came back.
    values = values[returns]
    scan: Scan = dict(zip("xyz", (values[:, :3] @ transform[:3, :3] + transform[3, :3]).T, strict=True))
    for name, field in zip(_PTX_FIELDS[values.shape[1]], values.T[3:], strict=True):
        is_byte = name != "intensity" and np.isin(field, np.arange(256)).all()
        scan[name] = field.astype(np.uint8 if is_byte else np.float64)
    return scan | {"row": (returns % n_rows).astype(np.uint32), "column": (returns // n_rows).astype(np.uint32)}


def read_e57(file: File) -> Tile:
    library = require("pye57.libe57", "e57", "Reading E57")
    try:
        image = library.ImageFile(str(file.content), "r")
        try:
            root = image.root()
            nodes = [root["data3D"][number] for number in range(root["data3D"].childCount())]
            nodes = [node for node in nodes if node["points"].childCount()]
            check_row_count(n_cells := sum(node["points"].childCount() for node in nodes))
            check_unpacked_size(24 * n_cells, file.path.stat().st_size)
            scans = [_e57_scan(_e57_fields(library, image, node), node) for node in nodes]
            crs = root["coordinateMetadata"].value() if root.isDefined("coordinateMetadata") else ""
        finally:
            image.close()
    except library.E57Exception as error:
        raise ValueError(f"is damaged or not an E57 file ({str(error).strip().splitlines()[0]})") from error
    tile = _as_tile(file, scans, n_cells)
    tile.crs = crs.encode()
    return tile


def _e57_fields(library: Any, image: Any, node: Any) -> Scan:
    """Every field of numbers. pye57's own reader knows only some, and cuts colours to 8 bits."""
    points = node["points"]
    prototype, n_rows = library.StructureNode(points.prototype()), points.childCount()
    fields, dtypes, buffers = {}, {}, library.VectorSourceDestBuffer()
    for name in (prototype.get(number).elementName() for number in range(prototype.childCount())):
        field = prototype[name]
        if isinstance(field, library.IntegerNode):
            dtypes[name] = np.result_type(*map(np.min_scalar_type, (field.minimum(), field.maximum())))
        elif not isinstance(field, library.FloatNode | library.ScaledIntegerNode):
            continue
        fields[name] = np.empty(n_rows, "q" if name in dtypes else "d")
        buffers.append(library.SourceDestBuffer(image, name, fields[name], n_rows, True, True))
    reader = points.reader(buffers)
    try:
        check_room(n_rows, 1, reader.read())
    finally:
        reader.close()
    narrow = {name: dtype for name, dtype in dtypes.items() if dtype.kind != "f"}
    return {_E57_NAMES.get(name, name): v.astype(narrow.get(name, v.dtype), copy=False) for name, v in fields.items()}


def _e57_scan(fields: Scan, node: Any) -> Scan:
    from scipy.spatial.transform import Rotation

    if all(f"cartesian{axis}" in fields for axis in "XYZ"):
        system, points = "cartesian", np.column_stack([fields.pop(f"cartesian{axis}") for axis in "XYZ"])
    elif all(f"spherical{part}" in fields for part in ("Range", "Azimuth", "Elevation")):
        distance, azimuth, elevation = (fields.pop(f"spherical{part}") for part in ("Range", "Azimuth", "Elevation"))
        directions = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
        system, points = "spherical", distance[:, None] * np.column_stack(directions)
    else:
        raise ValueError(f"has a scan with no coordinates, only {', '.join(fields)}")
    if node.isDefined("pose/rotation"):
        quaternion = [node["pose"]["rotation"][part].value() for part in "xyzw"]
        points = points @ Rotation.from_quat(quaternion if any(quaternion) else [0, 0, 0, 1]).as_matrix().T
    if node.isDefined("pose/translation"):
        points = points + np.array([node["pose"]["translation"][axis].value() for axis in "xyz"])
    valid = fields.pop(f"{system}InvalidState", np.zeros(len(points))) == 0
    return {name: values[valid] for name, values in (dict(zip("xyz", points.T, strict=True)) | fields).items()}


def _as_tile(file: File, scans: Sequence[Scan], n_cells: int) -> Tile:
    sizes = [len(scan["x"]) for scan in scans]
    if not sum(sizes):
        raise ValueError("holds no points")
    if n_cells > sum(sizes):
        warn(file.path, f"skipped {n_cells - sum(sizes):,} of {n_cells:,} beams that have no return")
    fields: dict[str, Column] = {}
    for name in dict.fromkeys(name for scan in scans for name in scan):
        parts = [scan[name] if name in scan else np.full(len(scan["x"]), np.nan) for scan in scans]
        fields[name] = NumpyColumn(np.concatenate(parts))
    fields["scan"] = NumpyColumn(np.repeat(np.arange(len(scans), dtype=np.uint32), sizes))
    return Tile(file.path, sum(sizes), fields)
