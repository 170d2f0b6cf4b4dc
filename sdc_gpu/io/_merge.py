"""The fields of several tiles side by side, in the forms that writers need."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._column import Column, NumpyColumn, arrow, unused_name
from ._names import axis_names
from ._tile import Added, Tile, output_names

ONE_FILE_EACH = "write one file for each input by naming a folder as the output, or the labels alone to .npy"
COLOURS = ("red", "green", "blue")


def common_fields(
    tiles: Sequence[Tile], added: Added, holds: Callable[[Column], bool] = lambda geometry: False
) -> dict[str, list[Column]]:
    """Each field under its output name, with its column in each tile.

    A geometry goes as it is into a format that `holds` it, and as its coordinates into any other.
    """

    def written(tile: Tile) -> list[str]:
        left_out: Sequence[str] = ()
        if tile.geometry and tile.geometry.axes:
            left_out = tile.geometry.axes if holds(tile.fields[tile.geometry.field]) else [tile.geometry.field]
        return [name for name in tile.fields if name not in left_out]

    first, names = tiles[0], written(tiles[0])
    for tile in tiles[1:]:
        if odd := sorted(set(names) ^ set(written(tile))):
            raise ValueError(f"only one of {first.path} and {tile.path} has the field {odd[0]!r}; {ONE_FILE_EACH}")
    columns = ([tile.fields[name] for tile in tiles] for name in names)
    return dict(zip(output_names(names, added), columns, strict=True))


def check_decoded(tiles: Sequence[Tile]) -> None:
    for tile in tiles:
        if tile.undecoded:
            raise ValueError(f"needs the text of {tile.path}, which is not UTF-8: name its code page with --encoding")


def numeric_fields(tiles: Sequence[Tile], added: Added, format_name: str) -> dict[str, NDArray[Any]]:
    """The fields for a format that holds only numbers, under names of one word, and knows x, y and z by name."""
    columns = common_fields(tiles, added)
    if not all(name.isascii() for name in columns):
        check_decoded(tiles)
    axes = {name: axis for axis, name in axis_names(columns).items()}
    fields: dict[str, NDArray[Any]] = {}
    for name, parts in columns.items():
        arrays = [part.to_numpy() for part in parts]
        if any(array.dtype.kind not in "biuf" for array in arrays):
            raise ValueError(f"{format_name} holds only numbers and would lose {name!r}: write .csv or .parquet")
        if name.lower() in COLOURS and {array.dtype.name for array in arrays} == {"uint8", "uint16"}:
            arrays = [to_16_bits(array) if array.dtype == np.uint8 else array for array in arrays]
        values = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        if values.dtype.kind == "f" and (np.abs(values) >= 2.0**53).any() and any(map(_holds_integers, parts)):
            raise ValueError(f"{format_name} would round the long integers in {name!r}: write .csv or .parquet")
        if values.dtype in (np.bool_, np.float16):
            values = values.astype(np.uint8 if values.dtype == np.bool_ else np.float32)
        word = axes.get(name) or re.sub(r"[\s\x00-\x1f]+", "_", name) or "unnamed"
        fields[unused_name(word, {*fields, *added})] = values
    return fields


def _holds_integers(column: Column) -> bool:
    if isinstance(column, NumpyColumn):
        return column.to_numpy().dtype.kind in "iu"
    return bool(arrow().types.is_integer(kind := column.to_arrow().type) or getattr(kind, "scale", None) == 0)


def to_16_bits(colour: NDArray[Any]) -> NDArray[np.uint16]:
    return colour.astype(np.uint16) * np.uint16(257)  # 255 becomes 65535.


def fits(values: NDArray[Any], dtype: Any) -> bool:
    """Whether `dtype` holds every value exactly."""
    with np.errstate(invalid="ignore", over="ignore"):
        converted = values.astype(dtype)
        same_sign = np.array_equal(converted < 0, values < 0)
        return same_sign and np.array_equal(converted.astype(values.dtype), values, equal_nan=True)
