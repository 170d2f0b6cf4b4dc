"""Write LAS and LAZ: the original records, each followed by its label as an extra dimension."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ._column import unused_name
from ._las import BLOCK_ROWS, LasSource
from ._laz import require_laspy
from ._merge import COLOURS, ONE_FILE_EACH, fits, numeric_fields, to_16_bits
from ._tile import LABEL_FIELD, Added, Results, Tile, Writer, output_names, warn

_INT32_MAX = 2**31 - 1
_MAX_NAME_BYTES = 32
_LONGEST_BYTE_FIELD = 7  # laspy could not read a description of more undocumented bytes back.
_FIRST_MINOR_VERSION = (1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 4)  # For each point format.
_MAX_EXTRA_DIMENSIONS = 341  # Their descriptions must fit into one record of 64 kB.


def prepare(tiles: Sequence[Tile], added: Added, compress: bool) -> Writer:
    laspy = require_laspy()
    is_las = [isinstance(tile.source, LasSource) for tile in tiles]
    if any(is_las) and not all(is_las):
        raise ValueError(f"cannot merge LAS with other formats and keep its scale and CRS; {ONE_FILE_EACH}")
    sources = [tile.source for tile in tiles] if all(is_las) else [_convert(tiles, added)]
    shifts = [_shift(tile, tiles[0]) for tile in tiles] if all(is_las) else [[0, 0, 0]]
    header = _labelled_header(sources[0].header, added)
    if compress and header.point_format.id in (9, 10):
        channels = np.concatenate([tile.fields["scanner_channel"].to_numpy() for tile in tiles])
        if (channels != channels[:1]).any():
            raise ValueError("the LAZ compressor would alter the waveform fields of several channels: write .las")
    for tile in tiles if all(is_las) else ():
        if tile.source.header.global_encoding.waveform_data_packets_internal:
            warn(tile.path, "its waveform packets cannot be located from the output; keep this file for them")

    def blocks(results: Results) -> Iterator[Any]:
        done = 0
        for source, shift in zip(sources, shifts, strict=True):
            for start in range(0, len(source.records), BLOCK_ROWS):
                block = source.records[start : start + BLOCK_ROWS]
                appended = {name: values[done : done + len(block)] for name, values in results.items()}
                records = _append(block, appended, header, shift)
                yield laspy.PackedPointRecord(records, header.point_format)
                done += len(block)

    def write(stream: BinaryIO, results: Results) -> None:
        _write_blocks(stream, header, blocks(results), compress)

    return write


def _write_blocks(stream: BinaryIO, header: Any, blocks: Iterator[Any], compress: bool) -> None:
    watched = _WatchedStream(stream)
    options = {"do_compress": compress, "closefd": False, "encoding_errors": "ignore"}
    # On the main thread, Ctrl-C would strike inside the compressor's calls to the stream, which swallow it.
    with ThreadPoolExecutor(1) as worker:
        try:
            writer = worker.submit(require_laspy().LasWriter, watched, header, **options).result()
            for block in blocks:
                worker.submit(writer.write_points, block).result()
            if header.evlrs:
                worker.submit(writer.write_evlrs, header.evlrs).result()
            worker.submit(writer.close).result()
        except Exception as error:
            raise watched.failure or error from None


class _WatchedStream:
    """Remembers why a call failed, since the compressor hides a full disk behind an error of its own."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._stream, name)

        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                self.failure = self.failure or error
                raise

        return call


def _append(block: NDArray[np.void], results: Results, header: Any, shift: Sequence[int]) -> NDArray[np.void]:
    records = np.empty(len(block), header.point_format.dtype())
    records.view(np.uint8).reshape(len(block), -1)[:, : block.itemsize] = block.view(np.uint8).reshape(len(block), -1)
    for name, values in results.items():
        records[name] = values
    for name, steps in zip("XYZ", shift, strict=True):
        if steps:
            records[name] = block[name].astype(np.int64) + steps
    return records


def _labelled_header(original: Any, added: Added) -> Any:
    laspy = require_laspy()
    header = deepcopy(original)
    # laspy cannot write version 1.0, nor a point format under a version that came before it.
    header.version = max(header.version, laspy.header.Version(1, _FIRST_MINOR_VERSION[header.point_format.id]))
    for records in (header.vlrs, header.evlrs or []):
        records[:] = [vlr for vlr in records if vlr.user_id != "copc"]  # Its index points into the old file.
    dimensions = header.point_format.dimensions
    if (last := dimensions[-1]).num_elements > _LONGEST_BYTE_FIELD:
        dimensions[-1:] = [
            last._replace(name=f"{last.name}_{byte}", num_bits=8, num_elements=1) for byte in range(last.num_elements)
        ]
    names = output_names((dimension.name for dimension in dimensions), added)
    dimensions[:] = [dimension._replace(name=name) for dimension, name in zip(dimensions, names, strict=True)]
    for name, dtype in added.items():
        meaning = "cluster number, -1 for noise" if name == LABEL_FIELD else ""
        header.add_extra_dim(laspy.ExtraBytesParams(name, dtype, description=meaning))
    descriptions = header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    for vlr in original.vlrs.get("ExtraBytesVlr")[:1]:  # laspy rebuilds these without their no-data values.
        for position, description in enumerate(vlr.extra_bytes_structs):
            name = descriptions[position].name
            descriptions[position] = type(description).from_buffer_copy(bytes(description))
            descriptions[position].name = name
    for description in descriptions:
        if description.data_type:  # laspy would take each range from the first point alone.
            description.options &= ~(description.MIN_BIT_MASK | description.MAX_BIT_MASK)
    return header


def _shift(tile: Tile, first: Tile) -> list[int]:
    """What to add to a tile's integer coordinates to express them from the first tile's offsets."""
    header, target = tile.source.header, first.source.header
    steps = (header.offsets - target.offsets) / target.scales
    shift = [round(step) for step in steps]
    records = tile.source.records
    differences = {
        "point format": header.point_format != target.point_format or records.dtype != first.source.records.dtype,
        "coordinate system": tile.crs != first.crs,
        "kind of GPS time": header.global_encoding.gps_time_type != target.global_encoding.gps_time_type,
        "scale": not np.array_equal(header.scales, target.scales),
        "offset": not np.allclose(steps, shift, rtol=0, atol=1e-4)
        or any(
            step and len(records) and not fits(records[name].astype(np.int64) + step, np.int32)
            for name, step in zip("XYZ", shift, strict=True)
        ),
    }
    for what, differs in differences.items():
        if differs:
            raise ValueError(f"{tile.path} and {first.path} differ in their {what}; {ONE_FILE_EACH}")
    return shift


def _convert(tiles: Sequence[Tile], added: Added) -> LasSource:
    """Make LAS 1.4 records from another format's fields."""
    laspy = require_laspy()
    fields = numeric_fields(tiles, added, "LAS")
    if not {"x", "y"} <= fields.keys():
        raise ValueError("LAS needs fields named x and y: write .csv or .parquet")
    n_rows = len(fields["x"])
    coordinates = [fields.pop(axis, np.zeros(n_rows)).astype(np.float64) for axis in "xyz"]
    if not all(np.isfinite(values).all() for values in coordinates):
        raise ValueError("LAS cannot hold rows with missing coordinates: write .ply, .pcd, .csv or .parquet")
    fields = _with_16_bit_colours(fields)
    header = laspy.LasHeader(version="1.4", point_format=7 if set(COLOURS) <= fields.keys() else 6)
    header.global_encoding.wkt = True
    grids = [_grid(values) for values in coordinates]
    header.scales, header.offsets = (np.array(column) for column in zip(*grids, strict=True))
    standard = {dimension.name: dimension for dimension in header.point_format.dimensions}
    reserved = {*standard, *header.point_format.dtype().names, *laspy.point.dims.OLD_LASPY_NAMES}
    stored = {}
    for name, values in fields.items():
        if name.lower() in standard and name.lower() not in stored and _fits_dimension(values, standard[name.lower()]):
            stored[name.lower()] = values.astype(standard[name.lower()].dtype or np.uint8)
            continue
        name = unused_name(f"{name}_original", fields) if name in reserved else name
        if len(name.encode()) > _MAX_NAME_BYTES or len(stored) + len(added) > _MAX_EXTRA_DIMENSIONS:
            raise ValueError(f"LAS has no room for {name!r} (too long a name, or too many fields): write .parquet")
        header.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype))
        stored[name] = values
    points = laspy.PackedPointRecord.zeros(n_rows, header.point_format)
    for name, values in (
        {"return_number": np.ones(n_rows, "u1"), "number_of_returns": np.ones(n_rows, "u1")} | stored
    ).items():
        points[name] = values
    moved = 0.0
    for name, values, (scale, offset) in zip("XYZ", coordinates, grids, strict=True):
        points[name] = np.rint((values - offset) / scale)
        moved = max(moved, _rounding_error(values, scale, offset))
    if moved:
        warn(tiles[0].path, f"LAS stores coordinates on a grid, which moves these by up to {moved:.1g}")
    return LasSource(header, points.array)


def _with_16_bit_colours(fields: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """LAS's red, green and blue, from bytes, from fractions, or from PCD's packed field, which is kept as well."""
    spelt = {name.lower(): name for name in reversed(fields)}
    for pattern in ("{}", "diffuse_{}", "color_{}", "{[0]}"):
        names = [spelt.get(pattern.format(colour), "") for colour in COLOURS]
        if not all(names):
            continue
        channels = np.array([fields[name] for name in names])
        is_whole = fits(channels, np.uint16) and (channels.dtype.kind != "f" or channels.max(initial=0) > 1)
        if is_whole and channels.dtype != np.uint16 and fits(channels, np.uint8):
            channels = to_16_bits(channels)
        elif not is_whole and ((channels >= 0) & (channels <= 1)).all():
            channels = np.rint(channels * 65535)
        elif not is_whole:
            continue
        # Other names and fractions stay beside the colours, since they cannot be had back from them.
        replaced = names if is_whole and pattern == "{}" else []
        kept = {f"{n}_original" if n.lower() in COLOURS else n: v for n, v in fields.items() if n not in replaced}
        return dict(zip(COLOURS, channels.astype(np.uint16), strict=True)) | kept
    packed = fields.get("rgb", fields.get("rgba"))
    if packed is None or packed.dtype != np.uint32 or spelt.keys() & set(COLOURS):
        return fields
    return {name: to_16_bits(packed >> shift & 255) for name, shift in zip(COLOURS, (16, 8, 0), strict=True)} | fields


def _fits_dimension(values: NDArray[Any], dimension: Any) -> bool:
    dtype = dimension.dtype or np.dtype(np.uint8)
    return fits(values, dtype) and (dtype.kind == "f" or values.max(initial=0) <= dimension.max)


def _grid(values: NDArray[np.float64]) -> tuple[float, float]:
    """The scale and offset of the coarsest decimal grid that holds `values`, or else of the finest that spans them."""
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    offset = float(np.round(low / 2 + high / 2))
    finest = int(np.ceil(np.log10(max(high - offset, offset - low, 1e-3) / (_INT32_MAX - 1))))
    for exponent in range(-2, finest, -1):
        if not any(_rounding_error(part, 10.0**exponent, offset) for part in (values[:1000], values)):
            return 10.0**exponent, offset
    return 10.0**finest, offset


def _rounding_error(values: NDArray[np.float64], scale: float, offset: float) -> float:
    """How far the grid moves a value; 0 if only in the last bits."""
    error = float(np.abs(np.rint((values - offset) / scale) * scale + offset - values).max(initial=0))
    return error if error > 4 * np.spacing(np.abs(values).max(initial=0)) else 0.0
