"""The coordinates that proposers see, and how wrong a distance between them can be."""

import math
from typing import Any

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array

# In float32, points stay below 2**40 and queries below 2**50, so that no sum of squares overflows.
_POINT_EXPONENT = 40
_QUERY_LIMIT = 2.0**50
_LARGEST_SHIFT = 500
_SAMPLE = 255
_BLOCK = 2**22  # coordinates converted at a time
_UNDERFLOW = 2.0**-520  # shorter distances lose bits when they are squared, even in float64


class Frame:
    """Centres points on their median, which no outlier moves, and scales them by a power of two."""

    def __init__(self, backend: Backend, points: Array, dtype: type[np.floating[Any]]) -> None:
        self.backend, self.dtype = backend, dtype
        self._dim = points.shape[1]
        sample = backend.to_host(points[:: -(-len(points) // _SAMPLE)])
        self._centre = backend.from_host(np.median(sample, axis=0), np.float64)
        self._scale, self._limit = 1.0, math.inf
        if self.dtype == np.float32:
            shift = _POINT_EXPONENT - 1 - math.frexp(backend.magnitude(points))[1]
            self._scale, self._limit = 2.0 ** min(shift, _LARGEST_SHIFT), _QUERY_LIMIT

    def place(self, coordinates: Array) -> Array:
        """Clipping only brings a far query nearer to every point, which makes its certificate harder to get."""
        xp, step = self.backend.xp, max(_BLOCK // self._dim, 1)
        placed = xp.empty(coordinates.shape, self.dtype)
        for start in range(0, len(coordinates), step):
            block = (coordinates[start : start + step] - self._centre) * self._scale
            placed[start : start + step] = xp.clip(block, -self._limit, self._limit)
        return placed

    def lengths(self, placed: Array) -> Array:
        """The distances from the centre."""
        values = placed.astype(np.float64)
        return self.backend.xp.sqrt((values * values).sum(axis=1))

    def distance(self, squared: Array) -> Array:
        """A defining squared distance as a distance in this frame, rounded up."""
        return (self.backend.xp.sqrt(squared) + _UNDERFLOW) * self._scale

    def error(self, length: Array, distance: Array, *, expanded: bool) -> Array:
        """Bounds the error of a squared distance from a query of this `length` to any point within `distance`.

        Such a point is at most `length + distance` from the centre, so far outliers do not weaken the bound. A sum
        of squared differences suffers only from the rounding of the coordinates and of itself. The `expanded` form,
        |q|² - 2 q·p + |p|², suffers from the rounding of its large terms. Both bounds are twice the worst case.
        """
        limits = np.finfo(self.dtype)
        eps, extent = float(limits.eps), 2 * length + distance
        underflow = 16 * self._dim * float(limits.smallest_normal)
        if expanded:
            return (self._dim + 16) * eps * extent * extent + underflow
        shift = eps * extent
        return shift * (2 * distance + shift) + (self._dim + 16) * eps * (distance + shift) ** 2 + underflow
