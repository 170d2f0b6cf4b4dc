"""How thick the ground is, and whether a surface is a ground at all. Lengths are in sides of a cell."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats
from .sample import Sample, middle
from .surface import Surface

_THICKNESSES = 0.04 * 1.5 ** np.arange(13)
_CONTRAST = 2  # how many times as many points a sheet holds as the space just above it


class Band(NamedTuple):
    """How far above the surface the ground reaches."""

    at_feet: float  # where something stands: no more than the noise
    in_open: float  # elsewhere: kerbs and grass as well


def measure_band(heights: Floats) -> Band | None:
    """From the sample's heights above the surface. None if the points do not gather in a sheet there.

    The sheet is the thinnest that stands out: under trees, a thicker one would take in the crowns.
    """
    heights = np.sort(heights[np.isfinite(heights)])
    below, within, beyond = np.searchsorted(heights, [-_THICKNESSES, _THICKNESSES, np.maximum(3 * _THICKNESSES, 0.6)])
    stands_out = (within - below >= 10) & (within - below > _CONTRAST * (beyond - within))
    if not stands_out.any():
        return None
    near = heights[np.abs(heights) < 2 * _THICKNESSES[np.argmax(stands_out)]]
    centre = near[len(near) // 2]
    at_feet = float(abs(centre) + 4 * max(1.48 * middle(np.abs(near - centre)), 0.005))
    standing = heights[heights > max(0.5, at_feet)]
    typical = float(standing[len(standing) // 2]) if len(standing) > 0.01 * len(heights) else np.inf
    return Band(at_feet, max(at_feet, min(0.08 * typical, 0.6)))


def looks_like_ground(sample: Sample, surface: Surface, heights: Floats, band: Band) -> bool:
    """Every cloud has an underside. A ground is also thin and wide, and lies under much of the cloud."""
    is_on = np.abs(heights) <= band.at_feet
    sheet = sample.points[is_on] * (sample.unit / surface.side)
    _, width, bulge = np.linalg.svd(sheet - sheet.mean(axis=0), compute_uv=False) / np.sqrt(len(sheet))
    is_thick = band.at_feet > (0.1 if bulge > 0.1 * width else 0.25) * width
    if is_thick or surface.cover < (0.14 if len(sheet) > 0.09 * len(heights) else 0.25):
        return False
    tallness = np.sort(finite := heights[np.isfinite(heights)])[9 * len(finite) // 10] / width
    if tallness < 1.5:
        return True
    # Under a tall cloud it has to be flat, unlike a belly, and more than the first of many layers.
    above = heights[(heights > band.at_feet) & (heights < max(1.5, 3 * band.at_feet))]
    layers = np.bincount((above / (2 * band.at_feet)).astype(int), minlength=1)
    levels = sheet @ surface.up
    bulge = min(bulge, 1.48 * middle(np.abs(levels - middle(levels))))
    return bool(tallness < 12 and bulge < 0.15 * width and len(sheet) > max(2 * layers.max(), 0.04 * len(heights)))


def within_band(backend: Backend, surface: Surface, band: Band) -> Array:
    xp, heights, cell, reach = backend.xp, surface.heights, surface.cell_of_point, band.in_open
    mask = (heights > -2 * reach) & (heights <= reach)
    has_foot, has_root = xp.zeros((2, surface.n_cells), bool)
    has_foot[cell[(heights > reach) & (heights < 3 * reach)]] = True
    has_root[cell[(heights < -2 * reach) & (heights > -4 * reach)]] = True
    # Where a wall passes right through the surface, that is only a guess.
    rows = xp.flatnonzero(mask & has_foot.take(cell))
    mask[rows] = (heights[rows] <= band.at_feet) & ~has_root[cell[rows]]
    return mask
