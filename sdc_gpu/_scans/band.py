"""How thick the ground is, and which points lie in it. Lengths are in sides of a cell."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats
from .cells import SAME
from .sample import middle
from .surface import Surface

_THICKNESSES = 0.04 * 1.5 ** np.arange(13)
_CONTRAST = 2  # how many times as many points a sheet holds as the space just above it
_OPEN_SHARE, _MOST_IN_OPEN = 0.09, 0.45  # of the height of what stands; in cells
_SLOPE_SLACK, _MISFIT_SLACK = 0.7, 0.5
_SPARSE = 2.7  # points in a cell
_DEPTH = 4  # the ground reaches this many times as far below the surface as above it


class Band(NamedTuple):
    noise: float  # how far above the surface bare ground reaches
    in_open: float  # where nothing stands, with kerbs and grass


def measure_band(heights: Floats) -> Band | None:
    """From the sample's heights above the surface. None if the points do not gather in a sheet there.

    The sheet is the thinnest that stands out: under trees, a thicker one would take in the crowns.
    """
    heights = np.sort(heights[np.isfinite(heights)])
    below, within, beyond = np.searchsorted(heights, [-_THICKNESSES, _THICKNESSES, np.maximum(3 * _THICKNESSES, 0.4)])
    stands_out = (within - below >= 10) & (within - below > _CONTRAST * (beyond - within))
    if not stands_out.any():
        return None
    near = heights[np.abs(heights) < max(2 * _THICKNESSES[np.argmax(stands_out)], 0.2)]
    centre = near[len(near) // 2]
    noise = float(abs(centre) + 2.5 * max(1.48 * middle(np.abs(near - centre)), 0.02))
    standing = heights[heights > max(0.5, noise)]
    typical = float(standing[len(standing) // 2]) if len(standing) > 0.01 * len(heights) else np.inf
    return Band(noise, max(noise, min(_OPEN_SHARE * typical, _MOST_IN_OPEN)))


def band_limits(backend: Backend, surface: Surface, band: Band) -> tuple[Array, Array]:
    """For each cell, the least and the greatest height of the ground."""
    xp, grid, heights, slack = backend.xp, surface.grids[0], surface.heights, _slack(backend, surface)
    has_foot, has_root = xp.zeros((2, len(slack)), bool)
    has_foot[grid.cell_of_point[(heights > band.in_open) & (heights < 5 * band.in_open)]] = True
    sparseness = min(1.0, _SPARSE * len(slack) / len(heights)) ** 2
    at_feet = band.noise + sparseness * slack  # in a sparse scan, what looks like a foot may be a step in the ground
    if sparseness < 1:  # where a wall passes right through the surface, that is only a guess
        has_root[grid.cell_of_point[(heights < -band.in_open) & (heights > -_DEPTH * band.in_open)]] = True
        at_feet = xp.where(has_root, -np.inf, at_feet)
    in_open = band.in_open + slack
    return -_DEPTH * in_open, xp.where(has_foot, at_feet, in_open)


def _slack(backend: Backend, surface: Surface) -> Array:
    """A plane is less sure on a slope, and at a break line, where it misses the lows that it was fitted to."""
    xp, steps, grid, (planes, weights) = backend.xp, backend.ground_steps(), surface.grids[0], surface.fit
    slope = xp.sqrt(planes[:, 1] * planes[:, 1] + planes[:, 2] * planes[:, 2])
    misses = steps.heights(grid.lows, SAME, xp.arange(len(planes), dtype=np.int32), planes)
    misfit = -steps.erode(grid, xp.where(weights > 0, -xp.abs(misses) * weights, 0.0), 0.0)
    return _SLOPE_SLACK * slope + _MISFIT_SLACK * misfit
