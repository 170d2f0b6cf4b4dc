"""Exact scaling by a power of two, which keeps squared distances clear of overflow and underflow."""

import math
from typing import Any

from .._base.typing import Array
from .._base.warning import SuitabilityWarning, warn

# The largest coordinate lands just below 2**440, which leaves the most room for small differences beneath it
# and enough above it for the queries of `predict`.
_TARGET_EXPONENT = 440

# Scaled queries are clipped here. From further out, all fitted points have the same rounded coordinate difference.
# So a `max_distance` of over 2**60 times the largest fitted coordinate lets every query through.
QUERY_LIMIT = 2.0**500

_PLAUSIBLE = 2.0**128  # no measurement is larger, so up to here nothing needs a second look
# Within this ratio between coordinates, the squared differences of the smaller ones keep their bits.
_WIDEST_RANGE = 2.0**800


def scale_factors(magnitude: float) -> tuple[float, float]:
    """Two powers of two to multiply by in turn, for a largest absolute coordinate. Their product may overflow."""
    exponent = _TARGET_EXPONENT - math.frexp(magnitude)[1]
    first = min(exponent, 1000)
    return 2.0**first, 2.0 ** (exponent - first)


def clip_to_limit(xp: Any, rows: Array, magnitude: float, factors: tuple[float, float]) -> Array:
    """Unscaled rows that the factors take to QUERY_LIMIT at most."""
    limit = QUERY_LIMIT / factors[0] / factors[1]
    return xp.clip(rows, -limit, limit) if magnitude > limit else rows


def ordinary_magnitude(xp: Any, rows: Array, magnitude: float) -> float:
    """The largest absolute coordinate, but for no-data values so huge that no scale serves them and the rest."""
    if magnitude <= _PLAUSIBLE:
        return magnitude
    sizes = xp.abs(rows)
    is_huge = sizes > magnitude / _WIDEST_RANGE
    rest = sizes[~is_huge & (sizes > 0)]
    return float(rest.max()) if len(rest) > len(xp.unique(sizes[is_huge])) else magnitude


def find_huge_row(xp: Any, rows: Array, magnitude: float, kept: Array | None) -> int:
    """The first row of the input with the largest coordinate, if that may be no-data, else 0. `rows` are the `kept`."""
    if magnitude <= _PLAUSIBLE:
        return 0
    row = xp.abs(rows).max(axis=1).argmax()
    return int(row if kept is None else xp.flatnonzero(kept)[row])


def warn_of_no_data(row: int, magnitude: float) -> None:
    warn(
        f"row {row} of X has a coordinate of size {magnitude:.4g}, beside which the distances between the others "
        "round to zero, so the labels mean nothing. If that value marks missing data, replace it by NaN",
        SuitabilityWarning,
    )
