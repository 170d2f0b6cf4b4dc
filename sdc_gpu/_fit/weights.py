"""`sample_weight`: its checks, and its sum over equal rows."""

from typing import Any

import numpy as np

from .._backends.protocol import Backend
from .._base.containers import is_on_device
from .._base.typing import Array
from .input import read_column

MAX_TOTAL_WEIGHT = 2.0**53  # weights count observations, and float64 counts exactly this far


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
    largest = xp.zeros(n_points)
    xp.maximum.at(largest, point, weights)
    shift = 32 - xp.frexp(largest)[1]
    with np.errstate(under="ignore"):
        fraction, whole = xp.modf(xp.ldexp(weights, shift[point]))
        high, low = xp.zeros(n_points, np.uint64), xp.zeros(n_points, np.uint64)
        xp.add.at(high, point, whole.astype(np.uint64))
        xp.add.at(low, point, (fraction * 2.0**32).astype(np.uint64))
        return xp.ldexp(high + low * 2.0**-32, -shift)
