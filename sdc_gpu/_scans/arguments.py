"""From what the caller passed to a checked scan, and to what is known of its ground."""

from typing import Any, NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.checks import check_number
from .._base.containers import is_on_device, to_numpy
from .._base.typing import Array, Floats
from .._fit.input import read_column, read_rows, shape_of

_AXES = {
    sign + name: factor * axis
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign, factor in (("", 1), ("+", 1), ("-", -1))
}


class Hints(NamedTuple):
    """Each is None if it is to be worked out."""

    up: Floats | None  # a unit vector
    tolerance: float | None
    mask: Any  # as the caller passed it; False if there is no ground


def read_hints(up: Any, tolerance: float | None, mask: Any = None) -> Hints:
    if tolerance is not None:
        check_number("tolerance", tolerance, 0, above_low=True)
        if mask is not None:
            raise ValueError("a tolerance is for finding the ground, and does not apply to one that is given")
    return Hints(None if up is None else _read_up(up), None if tolerance is None else float(tolerance), mask)


def _read_up(up: Any) -> Floats:
    error = ValueError(
        f"up must be an axis such as 'z' or '-y', or three finite numbers that are not all 0, got {up!r}"
    )
    try:
        vector = _AXES[up.lower()] if isinstance(up, str) else np.array(to_numpy(up) if is_on_device(up) else up, float)
    except (KeyError, TypeError, ValueError):
        raise error from None
    if vector.shape != (3,) or not np.isfinite(vector).all() or not vector.any():
        raise error
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector) + 0.0


def read_scan(points: Any, backend: Backend) -> Array:
    if shape_of(points) in ((0,), (0, 3)):  # a sensor's frame may be empty
        return backend.xp.empty((0, 3))
    cloud = read_rows(points, backend)
    if cloud.shape[1] != 3:
        hint = "; pass x, y and z alone, such as points[:, :3]" if cloud.shape[1] > 3 else ""
        raise ValueError(f"the ground is found in 3 columns of coordinates, not {cloud.shape[1]}{hint}")
    return cloud


def read_mask(mask: Any, n_rows: int, backend: Backend) -> Array:
    if isinstance(mask, bool | np.bool_) and not mask:
        return backend.xp.zeros(n_rows, bool)
    values = read_column(mask, "ground", backend)
    if values.shape != (n_rows,):
        raise ValueError(f"ground must have one value for each of the {n_rows:,} points, not shape {values.shape}")
    if ((values != 0) & (values != 1)).any():
        raise ValueError("ground must be a boolean mask; for the classes of a LAS file, pass classification == 2")
    return values == 1
