"""Rows as unit vectors, among which the nearest by angle is the nearest by straight line."""

import math
from typing import Protocol

from ..._base.typing import Array

# With room for angles that were rounded to float32.
MOST_LATITUDE, MOST_LONGITUDE = math.pi / 2 + 1e-6, 2 * math.pi + 1e-6


class SphereSteps(Protocol):
    """Results have the same bits on every backend. A row that has no unit vector becomes NaN throughout."""

    def directions(self, data: Array) -> Array:
        """Each row divided by its length."""

    def globe_positions(self, angles: Array) -> Array:
        """Three columns from latitude and longitude in radians, within the limits above."""
