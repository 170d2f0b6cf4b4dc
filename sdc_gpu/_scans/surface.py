"""The surface of the ground: through the lowest points that can be trusted, and those that lie near it.

Each grid measures in sides of its own cells, so the same numbers serve every level and every unit of length.
"""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.ground import IGNORED, POSSIBLE, TRUSTED, Fit, Frame, Grid, GroundSteps, Patches
from .._base.typing import Array, Floats
from .cells import choose_cells, level_axes
from .sample import Sample

_FEWEST_CELLS = 8
_GENTLE, _STEEP = 0.3, 1.2  # slopes
_WIDE = 200  # cells of a patch, times the points in a cell: the denser the scan, the more cells a car covers
_ROOF_DROP = 0.4  # the sum of the steps down from a roof, for each of its cells
_BUMP = 0.2
_TALL = 0.4  # a cell whose points span more holds a wall, a car or a tree
_LEVELS, _ROUNDS = 6, 3
# How far above the surface so far a possible low may lie and still move it. The last adds to it, in finest cells.
_REACH, _LENIENT_REACH, _FINE_REACH = 0.02, 0.4, 0.35
_HALVE = Frame(np.zeros(3), np.eye(3) / 2)


class Surface(NamedTuple):
    up: Floats
    side: float  # of a cell, in the unit of the points
    grid: Grid
    fit: Fit
    heights: Array  # of each point above the surface
    is_stray: Array
    widest_patch: Array  # its number of cells
    n_cells: list[int]  # of each grid, from the finest


def fit_surface(backend: Backend, cloud: Array, sample: Sample, up: Floats, is_lenient: bool) -> Surface | None:
    """None if the cloud has next to no width across `up`."""
    steps, axes = backend.ground_steps(), level_axes(up)
    cells = choose_cells(backend, cloud, sample, axes, is_lenient)
    frame = Frame(sample.origin, axes / cells.side)
    grid = steps.grid(cloud, frame, (~cells.is_stray).view(np.uint8), cells.n_expected)  # POSSIBLE or IGNORED
    if len(grid.lows) < _FEWEST_CELLS:
        return None
    patches = steps.patches(grid, _GENTLE, _STEEP)
    grids = [grid._replace(trust=_judge_lows(backend, steps, grid, patches, sample.n_distinct / len(grid.lows)))]
    for _ in range(_LEVELS):
        grids.append(steps.grid(grids[-1].lows, _HALVE, grids[-1].trust, len(grids[-1].lows) // 2))
    fit = _fit_planes(backend, steps, grids, is_lenient)
    heights = steps.heights(cloud, frame, grid.cell_of_point, fit.planes)
    n_cells = [len(level.lows) for level in grids]
    return Surface(up, cells.side, grids[0], fit, heights, cells.is_stray, patches.size.max(), n_cells)


def _judge_lows(backend: Backend, steps: GroundSteps, grid: Grid, patches: Patches, points_per_cell: float) -> Array:
    """Trust the lows of wide, smooth patches, but for bumps. Ignore those of roofs, and of what stands by a shadow."""
    xp, is_stray, (size, drops, rises) = backend.xp, grid.trust == IGNORED, patches
    heights = xp.where(is_stray, np.inf, grid.lows[:, 2])
    is_wide = size > min(_WIDE * min(points_per_cell, 16), len(size) // 10)
    is_roof = (drops > 3 * rises) & (drops > _ROOF_DROP * size)
    # An opening cuts off all that is less than five cells wide, and leaves slopes and steps as they are.
    eroded = steps.erode(grid, steps.erode(grid, heights, np.inf), np.inf)
    opened = -steps.erode(grid, steps.erode(grid, -eroded, np.inf), np.inf)
    # The lowest point that a sensor saw of a wall or a car is often not the ground.
    is_by_shadow = steps.erode(grid, grid.trust.astype(np.float64), float(IGNORED)) == IGNORED
    is_foot = is_by_shadow & (grid.tops > heights + _TALL)
    trust = xp.where(is_wide & (heights <= opened + _BUMP), np.uint8(TRUSTED), np.uint8(POSSIBLE))
    return xp.where(is_stray | is_roof | is_foot, np.uint8(IGNORED), trust)


def _fit_planes(backend: Backend, steps: GroundSteps, grids: list[Grid], is_lenient: bool) -> Fit:
    """From the coarsest grid, whose cells bridge whatever hides the ground, down to the finest."""
    xp, top = backend.xp, grids[-1]
    is_used = top.trust != IGNORED
    heights = xp.where(is_used, top.lows[:, 2], np.inf)
    fit = Fit(xp.zeros_like(top.lows), is_used.astype(np.float64))
    fit.planes[:, 0] = xp.where(is_used, heights, steps.erode(top, heights, np.inf))
    for level, grid in reversed(list(enumerate(grids))):
        is_first = len(grid.lows) <= 16  # until there are more cells, the slope of the land is not known
        reach = (_LENIENT_REACH if is_lenient or is_first else _REACH) + _FINE_REACH / 2**level
        if grid is not top:
            fit = steps.inherit(grid, grids[level + 1].cell_of_point, fit.planes, reach)
        for _ in range(_ROUNDS):
            fit = steps.refit(grid, fit, reach)
    return fit
