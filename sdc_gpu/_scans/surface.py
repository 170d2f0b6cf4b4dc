"""The surface of the ground: through the lowest points that can be trusted, and those that lie near it.

Each grid measures in sides of its own cells, so the same numbers serve every level and every unit of length.
"""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.ground import IGNORED, POSSIBLE, TRUSTED, Fit, Grid
from .._base.typing import Array, Floats
from .cells import SAME, lay_grid, level_axes
from .sample import Sample

_FEWEST_CELLS = 8
_GENTLE, _STEEP = 0.3, 2.0  # slopes
_WIDE = 200  # cells of a patch, times the points in a cell: the denser the scan, the more cells a car covers
_ROOF_DROP = 0.14  # the sum of the steps down from a roof, for each of its cells
_BUMP = 0.3
_TALL = 0.4  # a cell whose points span more holds a wall, a car or a tree
_LEVELS, _ROUNDS = 6, 3
# How far above the surface so far a possible low may lie and still move it. The last adds to it, in finest cells.
_REACH, _LENIENT_REACH, _FINE_REACH = 0.01, 0.4, 0.35


class Surface(NamedTuple):
    up: Floats
    side: float  # of a cell, in the unit of the points
    grids: list[Grid]  # from the finest
    fit: Fit
    heights: Array  # of each point above the surface
    widest_patch: Array  # its number of cells


def fit_surface(backend: Backend, cloud: Array, sample: Sample, up: Floats, is_lenient: bool) -> Surface | None:
    """None if the cloud has next to no width across `up`."""
    steps, axes = backend.ground_steps(), level_axes(up)
    grid, side = lay_grid(backend, cloud, sample, axes, is_lenient)
    if len(grid.lows) < _FEWEST_CELLS:
        return None
    patch = steps.patches(grid, _GENTLE)
    size = backend.xp.bincount(patch).take(patch)
    is_wide = size > min(_WIDE * min(sample.n_distinct / len(size), 16), len(size) // 10)
    grids = [grid._replace(trust=_judge_lows(backend, grid, is_wide, _is_roof(backend, grid, patch, size)))]
    while len(grids) <= _LEVELS + (len(grids[-1].lows) > 16):  # a wide scan gets one more
        grids.append(steps.grid(grids[-1].lows, SAME / 2, grids[-1].trust, len(grids[-1].lows) // 2))
    fit = _fit_planes(backend, grids, is_lenient)
    heights = steps.heights(cloud, np.vstack([sample.origin, axes / side]), grid.cell_of_point, fit.planes)
    return Surface(up, side, grids, fit, heights, size.max())


def _is_roof(backend: Backend, grid: Grid, patch: Array, size: Array) -> Array:
    """Whether each cell's patch drops on most sides. Steps to specks do not count, nor do drops into small holes."""
    xp, erode, height = backend.xp, backend.ground_steps().erode, grid.lows[:, 2]
    lowest, highest, smallest = (
        erode(grid, xp.where(size >= 3, values, np.inf), np.inf) for values in (height, -height, size)
    )
    drop, rise = xp.where(32 * smallest >= size, height - lowest, 0), -highest - height
    # The sums of whole numbers do not depend on the order.
    drops, rises = (xp.bincount(patch, xp.where(step > _STEEP, xp.rint(step), 0)) for step in (drop, rise))
    return ((drops > 3 * rises) & (drops > _ROOF_DROP * xp.bincount(patch))).take(patch)


def _judge_lows(backend: Backend, grid: Grid, is_wide: Array, is_roof: Array) -> Array:
    """Trust the lows of wide, smooth patches, but for bumps. Ignore those of roofs, and of what stands by a shadow."""
    xp, steps, is_stray = backend.xp, backend.ground_steps(), grid.trust == IGNORED
    heights = xp.where(is_stray, np.inf, grid.lows[:, 2])
    # An opening cuts off all that is less than five cells wide, and leaves slopes and steps as they are.
    eroded = steps.erode(grid, steps.erode(grid, heights, np.inf), np.inf)
    opened = -steps.erode(grid, steps.erode(grid, -eroded, np.inf), np.inf)
    # The lowest point that a sensor saw of a wall or a car is often not the ground.
    is_by_shadow = steps.erode(grid, grid.trust.astype(np.float64), float(IGNORED)) == IGNORED
    is_foot = is_by_shadow & (grid.tops > heights + _TALL)
    trust = xp.where(is_wide & (heights <= opened + _BUMP), np.uint8(TRUSTED), np.uint8(POSSIBLE))
    return xp.where(is_stray | is_roof | is_foot, np.uint8(IGNORED), trust)


@np.errstate(invalid="ignore", over="ignore")  # the planes far from any ground are infinite
def _fit_planes(backend: Backend, grids: list[Grid], is_lenient: bool) -> Fit:
    """From the coarsest grid, whose cells bridge whatever hides the ground, down to the finest."""
    xp, steps, top = backend.xp, backend.ground_steps(), grids[-1]
    fit = Fit(xp.zeros_like(top.lows), (top.trust != IGNORED).astype(np.float64))
    fit.planes[:, 0] = xp.where(top.trust != IGNORED, top.lows[:, 2], np.inf)
    for level, grid in reversed(list(enumerate(grids))):
        is_first = len(grid.lows) <= 16  # until there are more cells, the slope of the land is not known
        reach = (_LENIENT_REACH if is_lenient or is_first else _REACH) + _FINE_REACH / 2**level
        if grid is not top:  # each cell starts from its quarter of the coarser plane
            planes = fit.planes.take(grids[level + 1].cell_of_point, axis=0)
            du, dv = ((xp.floor(place).astype(np.int32) & 1) - 0.5 for place in grid.lows.T[:2])
            planes[:, 0] = 2 * planes[:, 0] + planes[:, 1] * du + planes[:, 2] * dv
            fit = Fit(planes, (grid.trust == TRUSTED).astype(np.float64))
        for _ in range(_ROUNDS + min(level, 3)):  # coarse rounds are cheap
            fit = steps.refit(grid, fit, reach)
    return fit
