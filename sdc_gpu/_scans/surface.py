"""The surface of the ground, from the lowest points of a pyramid of grids.

Each grid measures in sides of its own cells, so the same numbers serve every level and every unit of length.
"""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.ground import Frame, Grid, GroundSteps
from .._base.typing import Array, Floats
from .sample import Sample, middle

_POINTS_PER_CELL = 16
_SMOOTH = 0.09  # the most roughness of open ground
_THIN = 0.7  # a cell whose points span more than this holds something upright, a slope, or noise
_LID = 0.25  # the thickness of a flat sheet
_GENTLE, _STEEP = 0.5, 1.5  # slopes
# How far above the surface so far a low may lie and still move it: where the scan is whole, and where it has shadows.
_REACH, _SHORT_REACH = 0.4, 0.08
_DEPTH = 3.0  # it may lie this many times as far below
_ROUNDS = 2
_FEWEST_CELLS = 8


class Surface(NamedTuple):
    heights: Array  # of each point above the ground, in sides of a cell
    cell_of_point: Array
    n_cells: int
    up: Floats
    side: float
    cover: float  # the share of the cells whose lowest point is trusted, and on the surface


class _Looks(NamedTuple):
    """Of each cell."""

    is_smooth: Array  # its low and those around it lie on a plane
    is_clear: Array  # it is smooth or thin
    is_bare: Array  # it is smooth or very thin


def fit_surface(backend: Backend, cloud: Array, sample: Sample, up: Floats) -> Surface | None:
    """None if the cloud has next to no width across `up`."""
    steps, xp, axes = backend.ground_steps(), backend.xp, level_axes(up)
    side = max(sample.unit * _guess_side(sample.points @ axes[:2].T, sample.n_distinct), 1e-300)
    frame = Frame(sample.origin, axes / side)
    grids = [_finest_grid(backend, cloud, frame)]
    if len(grids[0].lows) < _FEWEST_CELLS:
        return None
    while True:  # widen the cells for as long as noise or leaves hide the ground in most of them
        grid = grids[-1]
        is_smooth, span = steps.roughness(grid) < _SMOOTH, grid.tops - grid.lows[:, 2]
        is_clear = is_smooth | (span < _THIN)
        if len(span) < 400 or len(grids) > 4 or int(xp.count_nonzero(is_clear)) > 0.3 * len(span):
            break
        grids.append(steps.coarser(grid, math.inf))
    is_bare = is_smooth | (span < _THIN / 2 ** len(grids))
    planes, cover = _fit_planes(backend, grid, _Looks(is_smooth, is_clear, is_bare))
    while len(grids) > 1:
        parent, grid = grids.pop().cell_of_point, grids[-1]
        planes = _settle(steps, grid, steps.inherit(grid, parent, planes), xp.full(len(parent), _REACH))
    heights = steps.heights(cloud, frame, grid.cell_of_point, planes)
    return Surface(heights, grid.cell_of_point, len(planes), up, side, cover)


def _finest_grid(backend: Backend, cloud: Array, frame: Frame) -> Grid:
    """Near a scanner, a cell has so many points that one of them is often a stray from below a flat sheet."""
    steps = backend.ground_steps()
    grid = steps.grid(cloud, frame)
    lids = steps.lids(cloud, frame, grid, _LID)
    has_strays = (lids.n_inside >= 8) & (lids.n_inside >= 4 * lids.n_beneath)
    grid.lows[:, 2] = backend.xp.where(has_strays, grid.tops - lids.thickness, grid.lows[:, 2])
    return grid


def _fit_planes(backend: Backend, grid: Grid, looks: _Looks) -> tuple[Array, float]:
    """The plane of the ground in each cell, and the share of the cells with a trusted low on theirs."""
    steps, xp = backend.ground_steps(), backend.xp
    size, drops, rises = steps.patches(grid, looks.is_smooth.view(np.uint8), _GENTLE, _STEEP)
    width = xp.sqrt(size.astype(np.float64))
    # A square patch that drops on every side counts about 12 steps for each cell of its width.
    is_roof = (drops > 2 * rises) & (drops > 4 * width)
    is_open = looks.is_clear & (size >= 3)
    is_sure = looks.is_bare & (size > min(len(size) // 10, 4000)) & (drops < 2 * rises + width)
    # Beside a shadow, the lowest point of a wall or a car is often the lowest that the sensor saw, and not the ground.
    is_doubtful = is_roof | (~is_open & (steps.sum_around(grid, xp.ones(len(size))) < 8))
    trusted = grid._replace(lows=grid.lows.copy())
    trusted.lows[:, 2] = xp.where(is_doubtful, np.inf, grid.lows[:, 2])
    planes = _coarse_planes(backend, trusted)
    reach = xp.where(is_doubtful, _SHORT_REACH, xp.where(is_open, _REACH, _REACH / 2))
    planes = steps.refit(grid, planes, xp.where(is_sure, 1.0, steps.weigh(grid, planes, reach, _DEPTH)))
    planes = _settle(steps, grid, planes, reach)
    is_on = (steps.weigh(grid, planes, reach, 1.0) > 0) & ~is_doubtful
    return planes, int(xp.count_nonzero(is_on)) / len(planes)


def _settle(steps: GroundSteps, grid: Grid, planes: Array, reach: Array) -> Array:
    for _ in range(_ROUNDS):
        planes = steps.refit(grid, planes, steps.weigh(grid, planes, reach, _DEPTH))
    return planes


def _coarse_planes(backend: Backend, finest: Grid) -> Array:
    """Planes for the cells of a grid, from ever finer ones above it.

    The first has a few cells across the scan's own area, so that tiles which lie far apart do not meet.
    """
    steps, xp = backend.ground_steps(), backend.xp
    grids, reaches, n_inside = [finest], [], xp.ones(len(finest.lows))
    for level in range(1, max(2, len(finest.lows).bit_length() // 2)):
        grids.append(steps.coarser(grids[-1], _GENTLE))
        n_inside = xp.bincount(grids[-1].cell_of_point, n_inside)
        # Among shadows the ground may be hidden altogether, so a low that stands out there is not believed.
        seen = steps.sum_around(grids[-1], n_inside) / (8 * 4**level)
        reaches.append(xp.maximum(_REACH * (seen * seen) * (seen * seen), _SHORT_REACH + _REACH / 2 ** (level + 1)))
    top = grids[-1]  # in which a lone outlier is no ground of its own
    lows = xp.where(n_inside >= min(_FEWEST_CELLS, len(finest.lows) // 20), top.lows[:, 2], np.inf)
    planes = xp.zeros_like(top.lows)
    planes[:, 0] = xp.where(lows < np.inf, lows, xp.where(top.around >= 0, lows[top.around], np.inf).min(axis=1))
    planes = steps.refit(top, planes, (lows < np.inf).astype(np.float64))
    while reaches:
        coarse = grids.pop()
        planes = steps.inherit(grids[-1], coarse.cell_of_point, _settle(steps, coarse, planes, reaches.pop()))
    return planes


def level_axes(up: Floats) -> Floats:
    """Two level directions and `up`, as rows."""
    first = np.eye(3)[np.argmin(np.abs(up))]
    first -= (first @ up) * up
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(up, first), up])


def _guess_side(places: Floats, n_points: float) -> float:
    """Find cells that hold three sampled points each, and shrink them in proportion to the whole cloud."""
    wanted = len(places) / 3
    side = 4 * float(middle(np.abs(places).max(axis=1)) or np.abs(places).max() or 1) / math.sqrt(len(places))
    for _ in range(40):
        cells = np.floor(places / side)
        keys = np.sort(cells[:, 0] + math.pi * 1e4 * cells[:, 1])
        change = math.sqrt((1 + np.count_nonzero(np.diff(keys))) / wanted)
        side *= change
        if 0.95 < change < 1.05:
            break
    return side * math.sqrt(wanted * min(_POINTS_PER_CELL, math.sqrt(n_points) / 2) / n_points)
