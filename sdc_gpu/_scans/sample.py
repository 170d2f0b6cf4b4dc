"""About two thousand points on the host, which are the same for every backend, order of the rows and origin."""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats

_SIZE, _FEWEST = 2048, 30
_STEPS = 20_000 * math.pi  # along the cloud. It is not a round number, lest rounded coordinates fall between two


class Sample(NamedTuple):
    points: Floats  # distinct and in lexicographic order, measured from `origin` in `unit`s
    origin: Floats
    unit: float  # a power of two near the scan's size, so that no square overflows
    rows: Array  # where they are in the cloud, in the backend's memory
    measured: Floats  # the same points, as they are in the cloud
    n_distinct: float  # an estimate for the whole cloud


@np.errstate(over="ignore", invalid="ignore")
def draw_sample(backend: Backend, cloud: Array) -> Sample | None:
    """None for a cloud with too few distinct finite points to have a ground."""
    is_finite = len(cloud) == 0 or np.isfinite(backend.magnitude(cloud))
    finite = cloud if is_finite else cloud[backend.xp.isfinite(cloud).all(axis=1)]
    if len(finite) < _FEWEST:
        return None
    xp, steps, share = backend.xp, backend.ground_steps(), _SIZE / max(len(cloud), _SIZE)
    corner, far_corner = backend.to_host(xp.array([[end(axis) for axis in finite.T] for end in (xp.min, xp.max)]))
    length = float((far_corner - corner).max())
    per_step = _STEPS / length if 1e-290 < length < np.inf else 0.0
    rows, columns = _distinct(backend, cloud, steps.sample(cloud, share, corner, per_step))
    # Far outliers make the steps so long that points are drawn in clumps.
    if 2 * len(rows) < _SIZE or np.mean(np.abs(np.diff(columns)).max(axis=0) * per_step < 1) > 0.1:
        rows, columns = _distinct(backend, cloud, steps.sample(cloud, share, corner, 0.0))
    while share < 1 and 2 * len(rows) < _SIZE:  # most rows are repeated or missing
        share = min(1.0, share * _SIZE / max(len(rows), 1))
        rows, columns = _distinct(backend, cloud, steps.sample(cloud, share, corner, 0.0))
    if len(rows) < _FEWEST:
        return None
    origin = middle(columns)
    offsets = columns - origin[:, None]
    unit = 2.0 ** min(max(math.frexp(middle(np.abs(offsets).max(axis=0)))[1], -900), 1000)
    offsets = np.clip(offsets / unit, -1e50, 1e50).T
    return Sample(offsets, origin, unit, rows, columns.T, len(rows) / share)


def _distinct(backend: Backend, cloud: Array, rows: Array) -> tuple[Array, Floats]:
    """The rows without repeats and in lexicographic order, and their columns on the host."""
    columns = backend.to_host(cloud[rows]).T + 0.0
    order = np.lexsort(columns[::-1])
    x, y, z = np.diff(columns.take(order, axis=1), prepend=np.nan) != 0
    order = order[x | y | z]
    return backend.take(rows, backend.from_host(order, np.int32)), columns.take(order, axis=1)


def middle(values: Floats) -> Array:
    """A median along the last axis, at a third of the cost of NumPy's."""
    return np.partition(values, values.shape[-1] // 2)[..., values.shape[-1] // 2]
