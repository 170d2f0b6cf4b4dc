"""Unit vectors by the operations of kernels/index/sphere.cu, in their order. Libraries round sines differently."""

import numpy as np

from ..._base.typing import Array
from ..protocol.sphere import MOST_LATITUDE, MOST_LONGITUDE

_QUARTER_TURN = np.pi / 2


class NumpySphereSteps:
    def directions(self, data: Array) -> Array:
        with np.errstate(invalid="ignore", under="ignore"):
            shares = data / np.abs(data).max(axis=1, keepdims=True)
            total = np.zeros(len(data))
            for column in shares.T:
                total += column * column
            shares /= np.sqrt(total)[:, None]
        return shares

    def globe_positions(self, angles: Array) -> Array:
        in_range = (np.abs(angles[:, 0]) <= MOST_LATITUDE) & (np.abs(angles[:, 1]) <= MOST_LONGITUDE)
        with np.errstate(under="ignore"):
            (radius, height), (cosine, sine) = (_on_circle(np.where(in_range, column, 0)) for column in angles.T)
            vectors = np.column_stack([radius * cosine, radius * sine, height])
        vectors[~in_range] = np.nan
        return vectors


def _on_circle(angle: Array) -> tuple[Array, Array]:
    """The cosine and the sine."""
    quarters = (angle * (1 / _QUARTER_TURN) + 4.5).astype(np.int8) - 4
    rest = angle - quarters * _QUARTER_TURN
    square = rest * rest
    cosine, sine = _alternating_series(square, 1), rest * _alternating_series(square, 2)
    odd = (quarters & 1).view(bool)
    return np.where(odd, sine, cosine) * (1 - ((quarters + 1) & 2)), np.where(odd, cosine, sine) * (1 - (quarters & 2))


def _alternating_series(square: Array, first: int) -> Array:
    total: Array = 1.0
    for n in reversed(range(first, 17, 2)):
        total = 1 - square * (1 / (n * (n + 1))) * total
    return total
