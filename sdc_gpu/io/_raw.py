"""Records with no header, as in the .bin files of KITTI, nuScenes, Waymo and ScanNet."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.limits import MAX_COLUMNS
from ._column import record_columns
from ._tile import File, Tile, check_row_count, warn

_RUNS, _RUN_LENGTH = 64, 512
_LONGEST_PERIOD, _WIDEST = 64, 15
_QUANTILES = 12
_CURE = "name its fields with --layout, as in 6, 4:float64 or x,y,z,ring:uint16"


def read(file: File) -> Tile:
    size = file.content.stat().st_size
    record = parse_layout(file.options.layout) if file.options.layout else _find_record(file, size)
    described = f"{len(record.names or ())} {record[0].name} values a point"
    n_rows, rest = divmod(size, record.itemsize)
    if rest:
        what = f"--layout {file.options.layout}" if file.options.layout else f"{described}, as it seems to have"
        raise ValueError(f"is truncated, or has a header: its {size:,} bytes do not fit {what}; {_CURE}")
    check_row_count(n_rows)
    note = f"The layout is taken as {described}, x, y and z first; --layout names another"
    notes = () if file.options.layout else (note,)
    return Tile(file.path, n_rows, record_columns(np.fromfile(file.content, record)), notes=notes)


def parse_layout(text: str) -> np.dtype[np.void]:
    """From items such as "x", "ring:uint16", "6" or "4:float64": a name, or a count of fields, and a type."""
    fields: list[tuple[str, np.dtype[Any]]] = []
    try:
        for item in str(text).split(","):
            name, _, kind = map(str.strip, item.partition(":"))
            dtype = np.dtype(kind or "<f4")
            if not name or dtype.kind not in "iuf" or (name.isdecimal() and not 0 < int(name) <= MAX_COLUMNS):
                raise ValueError(f"{item!r} is no field of numbers")
            places = range(len(fields), len(fields) + int(name)) if name.isdecimal() else ()
            names = ["xyz"[place] if place < 3 else f"column_{place + 1}" for place in places] or [name]
            fields += [(name, dtype) for name in names]
        return np.dtype(fields)
    except (TypeError, ValueError, SyntaxError) as error:
        raise ValueError(f"layout must be like 6, 4:float64 or x,y,z,ring:uint16, not {text!r} ({error})") from error


def _find_record(file: File, size: int) -> np.dtype[np.void]:
    """The values of one field resemble each other more than those of the next, so they repeat with the record."""
    is_nuscenes = ".pcd.bin" in file.path.name.lower()
    for kind in ("<f4", "<f8") if size >= 12 else ():
        places, values = _sample(file, np.dtype(kind), size)
        with np.errstate(all="ignore"):
            period = _find_period(places, values)
            is_shown = 1 < period <= _WIDEST
            width = period if is_shown else 4 + is_nuscenes
            columns = [values[places % width == place] for place in range(min(width, 4))]
            if width < 3 or not _are_coordinates(columns):
                continue
            is_usual = kind == "<f4" and period and (period == 1 or period % width == 0)
            if not (is_shown or (is_usual and (is_nuscenes or _is_reflectance(columns)))):
                break
        if not is_shown and size % (4 * width) == 0:
            warn(file.path, f"does not show its layout, so the usual {width} float32 values are assumed; {_CURE}")
        further = ["intensity"] if width == 4 else ["intensity", "ring"] if width == 5 and is_nuscenes else []
        items = ["3", *further] if further else [str(width)]
        return parse_layout(",".join(f"{item}:{kind}" for item in items))
    raise ValueError(f"is not a KITTI scan, and its values do not show another layout: {_CURE}")


def _sample(file: File, dtype: np.dtype[Any], size: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """Runs of values from all over the file, and their places in it."""
    n_values = size // dtype.itemsize
    starts = range(0, n_values, max(_RUN_LENGTH, n_values // _RUNS))
    runs = [np.arange(start, min(start + _RUN_LENGTH, n_values)) for start in starts]
    values = [np.fromfile(file.content, dtype, len(run), offset=int(run[0]) * dtype.itemsize) for run in runs]
    return np.concatenate(runs), np.concatenate(values)


def _find_period(places: NDArray[Any], values: NDArray[Any]) -> int:
    """The number of values in a record: 1 if nothing repeats, 0 if two readings are nearly as good."""
    ordered = np.sort(values)
    edges = ordered[np.arange(1, _QUANTILES) * len(values) // _QUANTILES]
    classes = np.unique(2 * np.searchsorted(edges, values) + (values % 1 == 0), return_inverse=True)[1]
    n_classes = classes.max() + 1

    @cache
    def entropies(period: int) -> NDArray[np.float64]:
        """Of the classes, at each place in a record of this length."""
        counts = np.bincount(places % period * n_classes + classes, minlength=period * n_classes).reshape(period, -1)
        shares = counts / counts.sum(axis=1, keepdims=True)
        return np.asarray(-np.nansum(shares * np.log(shares), axis=1))

    def explained(period: int) -> float:
        # Chance alone explains half a unit for each degree of freedom. Asking for over twice that leaves what is real.
        price = 1.25 * (n_classes - 1) * (period - 1) / len(values)
        return float(entropies(1)[0] - entropies(period).mean() - price)

    periods = range(1, min(_LONGEST_PERIOD, len(values) // 8 + 1) + 1)
    best = max(periods, key=explained)
    if explained(best) < 12 / len(values):
        return 1
    for period in periods[1:_WIDEST]:  # The whole cycle may be longer than any that was tried.
        best = max(best, math.lcm(best, period), key=explained) if explained(period) > 0 and best % period else best
    for period in (period for period in range(2, best) if best % period == 0):
        share = explained(period) / explained(best)
        if share > 0.93:
            return period
        # A LiDAR's beams fire in turn, which repeats over several records, but leaves x and y much alike in each.
        is_alike = all(entropies(period)[axis] - entropies(best)[axis::period].mean() < 0.3 for axis in (0, 1))
        shorter = max(explained(part) for part in range(1, period) if period % part == 0)
        if period > 2 and is_alike and explained(period) - shorter > 0.05 * explained(best):
            return period if best >= 4 * period or (period > 3 and share > 0.75) else 0
    return best


def _are_coordinates(columns: list[NDArray[Any]]) -> bool:
    """Whether the first three are of everyday sizes, and neither halves of wider numbers nor a point number."""
    for values in columns[:3]:
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        if np.count_nonzero((sizes < 1e-18) | (sizes > 1e10)) > 0.02 * len(values) + (len(values) > 20):
            return False
    is_whole = [bool((values % 1 == 0).all()) for values in columns]
    is_blank = [not values.any() for values in columns]
    return is_whole != [True, False, False, False] and is_blank[:3] != [True, False, True]


def _is_reflectance(columns: list[NDArray[Any]]) -> bool:
    """Whether the fourth is what KITTI's is, or alone holds counts."""
    fourth = columns[3]
    is_count = (fourth % 1 == 0).all() and not (columns[0] % 1 == 0).all()
    return bool(((fourth >= 0) & (fourth <= (65535 if is_count else 1))).all())
