"""About two thousand points on the host, which are the same for every backend and every order of the rows."""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats

_SIZE, _FEWEST = 2048, 30


class Sample(NamedTuple):
    points: Floats  # distinct and in lexicographic order, measured from `origin` in `unit`s
    origin: Floats
    unit: float  # a power of two near the scan's size, so that no square overflows
    rows: Array  # where they are in the cloud, in the backend's memory
    n_distinct: float  # an estimate for the whole cloud


@np.errstate(over="ignore")
def draw_sample(backend: Backend, cloud: Array) -> Sample | None:
    """None for a cloud with too few distinct finite points to have a ground."""
    share = _SIZE / max(len(cloud), _SIZE)
    while True:
        rows = backend.ground_steps().sample(cloud, share)
        points = backend.to_host(cloud[rows]) + 0.0
        order = np.lexsort(points.T[::-1])
        x, y, z = np.diff(points.T.take(order, axis=1), prepend=np.nan) != 0
        order = order[x | y | z]
        if share == 1 or 2 * len(order) >= _SIZE:
            break
        share = min(1.0, share * _SIZE / max(len(order), 1))  # most rows are repeated or missing
    if len(order) < _FEWEST:
        return None
    columns = points.T.take(order, axis=1)
    origin = middle(columns)
    offsets = columns - origin[:, None]
    unit = 2.0 ** min(max(math.frexp(middle(np.abs(offsets).max(axis=0)))[1], -900), 1000)
    offsets = np.clip(offsets / unit, -1e50, 1e50).T
    return Sample(offsets, origin, unit, backend.take(rows, backend.from_host(order, np.int32)), len(order) / share)


def middle(values: Floats) -> Array:
    """A median along the last axis, at a third of the cost of NumPy's."""
    return np.partition(values, values.shape[-1] // 2)[..., values.shape[-1] // 2]
