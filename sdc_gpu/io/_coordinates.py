"""Choose the columns to cluster, in the same way for every format."""

import re
from collections.abc import Sequence

import numpy as np

from ._column import Column
from ._names import angle_names, axis_names, listing, names_a_numbering, names_an_identifier, plain_axes, with_role
from ._tile import LABEL_FIELD, Tile, check_column_count, warn

_NOT_A_FEATURE = re.compile(rf"|index|Unnamed: \d+|{LABEL_FIELD}(_previous(_\d+)?)?")
_GROUND = re.compile(r"ground(_previous(_\d+)?)?")
_SAMPLE_ROWS = 1000
_FEWEST_ROWS = 5  # Fewer whole numbers may rise by chance.
_CURE = "--columns chooses others"


def choose_columns(tile: Tile, wanted: Sequence[str | int] | None) -> list[str]:
    """The names of the coordinates. A tile's nameless columns get names, and the tile a note of any guess."""
    point_number = _name_columns(tile) if tile.nameless else None
    if wanted is not None:
        names = [find_field(tile, column) for column in wanted]
        if len(set(names)) < len(names):
            raise ValueError(f"a column is chosen twice in {listing(names)}")
    elif tile.nameless:
        names = _positional(tile, point_number) or _numeric(tile, point_number)
    else:
        names = _declared(tile) or _named(tile) or _numeric(tile, point_number)
    if not names:
        raise ValueError(f"has no numeric columns to cluster among {listing(tile.fields)}")
    check_column_count(len(names))
    return names


def find_field(tile: Tile, column: str | int) -> str:
    names = list(tile.fields)
    if isinstance(column, str):
        if column in tile.fields:
            return column
        matches = [name for name in names if name.casefold() == column.casefold()]
        if len(matches) == 1:
            return matches[0]
        if name := _roles(names).get(column.lower()):
            return name
        number = column.removeprefix("column_") if tile.nameless else column
        if number.isdecimal() and 1 <= int(number) <= len(names):
            return names[int(number) - 1]
    elif -len(names) <= column < len(names):
        return names[column]
    hint = " (numbers count from 1)" if column == "0" else ""
    raise ValueError(f"has no column {column!r}{hint}; its columns are {listing(names)}")


def align(names: list[str], first_names: list[str], first_path: object) -> list[str]:
    """Put a further tile's coordinates in the order of the first tile's."""

    def keys(columns: list[str]) -> list[str]:
        roles = {name: role for role, name in reversed(_roles(columns).items())}
        return [roles.get(name, name.casefold()) for name in columns]

    ours, theirs = keys(names), keys(first_names)
    if sorted(ours) != sorted(theirs):
        raise ValueError(
            f"has the coordinates {listing(names)}, but {first_path} has {listing(first_names)}: "
            "choose common ones with --columns"
        )
    ordered = names if ours == theirs else [names[ours.index(key)] for key in theirs]
    if len(_units([ordered[0], first_names[0]])) > 1:
        raise ValueError(f"has {ordered[0]!r}, but {first_path} has {first_names[0]!r}: convert them to one unit")
    return ordered


def _roles(names: list[str]) -> dict[str, str]:
    """The fields that stand for x, y, z, latitude and longitude. Maps have the latitude as y."""
    axes = axis_names(names)
    angles = angle_names(names) or ((axes["y"], axes["x"]) if {"x", "y"} <= axes.keys() else ())
    return axes | dict(zip(("latitude", "longitude"), angles, strict=False))


def _units(names: Sequence[str]) -> set[str]:
    units = {name.unit for name in with_role(names, "x", "y", "z", "easting", "northing", "elevation", "height")}
    return units & {"nm", "um", "mm", "cm", "m", "km", "ft", "px"}


def _candidates(tile: Tile) -> list[str]:
    is_output = LABEL_FIELD in tile.fields
    return [
        name
        for name, column in tile.fields.items()
        if column.is_numeric
        and name not in tile.bookkeeping
        and not (_NOT_A_FEATURE.fullmatch(name) or (is_output and _GROUND.fullmatch(name)))
    ]


def _name_columns(tile: Tile) -> str | None:
    """Call the columns x, y and z if they plainly are. Returns the name of a point number in front of them."""
    numeric, renamed = _candidates(tile), {}
    point_number = numeric.pop(0) if _starts_with_point_number(tile, numeric) else None
    if point_number == next(iter(tile.fields)):
        renamed[point_number] = "Unnamed: 0"
    if len(numeric) <= 3 or tile.starts_with_xyz:
        renamed |= dict(zip(numeric, "xyz", strict=False))
    tile.fields = {renamed.get(name, name): column for name, column in tile.fields.items()}
    return renamed.get(point_number, point_number) if point_number else None


def _positional(tile: Tile, point_number: str | None) -> list[str]:
    names = [axis for axis in "xyz" if axis in tile.fields and axis not in tile.bookkeeping]
    if not names:
        return []
    if point_number:
        _warn_of_identifiers(tile, [point_number])
    elif len(names) > 1 and _counts_rows(tile.fields["x"]):
        warn(tile.path, f"its first column of numbers counts the rows and is taken as a coordinate; {_CURE}")
    if set(_candidates(tile)) - {*names, point_number}:
        tile.notes += (f"The columns have no names, so the first three with numbers are x, y and z; {_CURE}",)
    return names


def _declared(tile: Tile) -> list[str]:
    """The coordinates of a geometry, unless columns named x and y hold as many."""
    if tile.geometry is None:
        return []
    axes = plain_axes(name for name in tile.fields if name not in tile.geometry.axes)
    if {"x", "y"} <= axes.keys() and len(axes) >= len(tile.geometry.axes):
        return []
    if tile.geometry.axes:
        tile.notes += (f"The coordinates are those of the points in {tile.geometry.field!r}; {_CURE}",)
    return list(tile.geometry.axes)


def _named(tile: Tile) -> list[str]:
    plain, numeric = plain_axes(tile.fields), _candidates(tile)
    axes = axis_names([*plain.values(), *numeric])
    if "z" in axes and "z" not in plain and not tile.fields[axes["z"]].head(_SAMPLE_ROWS):
        del axes["z"]  # Left empty.
    heights = [name.text for name in with_role(numeric, "z", "elevation", "height")]
    if {"x", "y"} <= axes.keys():
        names = list(axes.values())
        if with_role(names, "easting") and set(names) == set(numeric):
            names = numeric  # A table of nothing else stays as it is.
        if "z" not in axes and heights and not tile.geometry:
            with_height = ",".join([*names, heights[0]])
            warn(tile.path, f"{heights[0]!r} is not taken as z; if it is, pass --columns {with_height}")
        elif len(_units(names)) > 1:
            warn(tile.path, f"{listing(names)} differ in their units, and none is converted; {_CURE}")
    elif angles := angle_names(numeric):
        names = [name for name in numeric if name in angles]
        if heights and len(numeric) == 3:
            names = numeric
            warn(tile.path, f"{heights[0]!r} is clustered beside two angles: pass --scale minmax, or other --columns")
    else:
        return []
    if not set(names) <= set(plain.values()):
        tile.notes += (f"By their names, {listing(names)} are the coordinates; {_CURE}",)
    return names


def _numeric(tile: Tile, point_number: str | None) -> list[str]:
    if tile.geometry:
        raise ValueError(f"{tile.geometry.field!r} holds shapes other than points: use their centroids, or --columns")
    numeric = _candidates(tile)
    if not tile.nameless and _starts_with_point_number(tile, numeric):
        point_number = numeric[0]
    identifiers = [name for name in numeric if name == point_number or _is_identifier(name, tile.fields[name])]
    if len(identifiers) == len(numeric):
        identifiers = []
    if left_out := identifiers or ([point_number] if point_number and point_number not in numeric else []):
        _warn_of_identifiers(tile, left_out)
    names = [name for name in numeric if name not in identifiers]
    is_cut = tile.starts_with_xyz and len(names) > 3
    which = "the first three numeric columns" if is_cut else "all numeric columns"
    tile.notes += (f"No columns are named like coordinates, so {which} are clustered; {_CURE}",)
    return names[:3] if is_cut else names


def _warn_of_identifiers(tile: Tile, names: list[str]) -> None:
    places = [f"column {list(tile.fields).index(name) + 1}" if tile.nameless else repr(name) for name in names]
    warn(tile.path, f"{listing(places)}: taken as an index or identifier, and not clustered; {_CURE}")


def _is_identifier(name: str, column: Column) -> bool:
    if names_an_identifier(name):
        return _are_whole(column.head(_SAMPLE_ROWS))
    if names_a_numbering(name):
        head = column.head(_SAMPLE_ROWS)
        return _are_whole(head) and len(set(head)) == len(head) >= _FEWEST_ROWS
    head = column.head(_FEWEST_ROWS)
    return bool(head) and all(isinstance(value, int) and abs(value) > 10**15 for value in head)


def _starts_with_point_number(tile: Tile, numeric: list[str]) -> bool:
    if len(numeric) < 3 + tile.starts_with_xyz or tile.n_rows < _FEWEST_ROWS:
        return False
    first = tile.fields[numeric[0]]
    if not _are_whole(first.head(_FEWEST_ROWS)):
        return False
    # Coordinates share one precision, so an integer in front of fractions is none of them.
    head = first.head(_SAMPLE_ROWS)
    stands_out = all(isinstance(value, int) for value in head) and not any(
        _are_whole(tile.fields[name].head(_SAMPLE_ROWS)) for name in numeric[1 : 3 + tile.starts_with_xyz]
    )
    is_distinct = len(numeric) > 3 and len(set(head)) == len(head) >= 4 * _FEWEST_ROWS
    if stands_out and tile.nameless and (tile.starts_with_xyz or is_distinct):
        return True
    return (stands_out or len(numeric) > 3) and _counts_rows(first)


def _are_whole(values: Sequence[float]) -> bool:
    return bool(values) and all(value % 1 == 0 for value in values)


def _counts_rows(column: Column) -> bool:
    """Whether it rises from row to row, mostly by one. The whole is checked, since the x of a grid starts like that."""

    def rises(values: Sequence[float] | np.ndarray) -> bool:
        steps = np.diff(values)
        return bool((steps > 0).all() and 2 * np.count_nonzero(steps == 1) > len(steps))

    head = column.head(_SAMPLE_ROWS)
    if not (len(head) >= _FEWEST_ROWS and _are_whole(head) and rises(head)):
        return False
    values = column.to_numpy()
    return values.dtype.kind not in "iuf" or bool((values[1:] > values[:-1]).all())
