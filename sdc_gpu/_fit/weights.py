"""`sample_weight`: its checks, and its sum over equal rows."""

from typing import Any

import numpy as np

from .._backends.protocol import Backend
from .._base.containers import is_on_device
from .._base.typing import Array
from .input import read_column

MAX_TOTAL_WEIGHT = 2.0**53  # weights count observations, and float64 counts exactly this far
_EXPONENT, _LEAST_EXPONENT = np.uint64(0x7FF << 52), np.uint64(1 << 52)


def read_weights(sample_weight: Any, n_rows: int, backend: Backend) -> Array:
    """One float64 for each row, which may share the caller's memory."""
    if not is_on_device(sample_weight) and np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = read_column(sample_weight, "sample_weight", backend)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), one value for each row of X, got {weights.shape}")
    valid = (weights >= 0) & (weights < np.inf)
    if not valid.all():
        row = int(backend.xp.argmin(valid))
        raise ValueError(f"sample_weight must be finite and not negative, but is {float(weights[row])} in row {row}")
    with np.errstate(over="ignore"):
        if float(weights.sum()) > MAX_TOTAL_WEIGHT:
            raise ValueError("sample_weight counts observations, and must add up to at most 2**53")
    return weights


def sum_per_point(xp: Any, weights: Array, point: Array, n_points: int) -> Array:
    """Sums that no order changes, and that are exact for whole numbers and for a point with one row.

    They are taken in integers, with 64 bits from the top of each point's largest weight.
    """
    # The exponent alone is a power of two, and orders as an integer. CuPy's `maximum.at` rounds float64 to float32.
    top = xp.full(n_points, _LEAST_EXPONENT, np.uint64)
    xp.maximum.at(top, point, weights.view(np.uint64) & _EXPONENT)
    unit = top.view(np.float64)
    with np.errstate(under="ignore"):
        scaled = weights / unit[point] * 2.0**31
        whole = scaled.astype(np.uint64)
        high, low = xp.zeros(n_points, np.uint64), xp.zeros(n_points, np.uint64)
        xp.add.at(high, point, whole)
        xp.add.at(low, point, ((scaled - whole) * 2.0**32).astype(np.uint64))
        return (high * 2.0**-31 + low * 2.0**-63) * unit
