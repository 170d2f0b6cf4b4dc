"""The steps that find the ground, in vectorised NumPy.

Sums are taken in the order of kernels/ground, which makes the results equal to the last bit.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._base.typing import Array, Floats
from ..protocol.ground import AROUND, HIGHEST_STEP, IGNORED, POSSIBLE, RULES, STRAY, TRUSTED, Fit, Frame, Grid, Patches

_CELL_WRAP, _VOXEL_WRAP, _TICKS = 2**31 - 1, 2**21 - 1, 4096
# Points may be infinite, and so are the planes of cells far from any ground.
_allow_infinity = np.errstate(invalid="ignore", over="ignore")


class NumpyGroundSteps:
    def box(self, points: Array) -> tuple[Floats, Floats]:
        finite = points[np.isfinite(points).all(axis=1)]
        return finite.min(axis=0, initial=np.inf), finite.max(axis=0, initial=-np.inf)

    def sample(self, points: Array, share: float, corner: Floats, per_step: float) -> Array:
        rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        finite, state = points[rows] + 0.0, np.zeros(len(rows), np.uint64)
        for column in (((finite - corner) * per_step + 0.5).astype(np.uint64) if per_step else finite.view("u8")).T:
            state = _stir(state ^ column)
        return rows[_stir(state) >> np.uint64(32) < int(share * 2**32)].astype(np.int32)

    def layers(self, points: Array, frame: Frame, ratio: int) -> Array:
        rows, places = _in_range(points, frame)
        u, v, layer = (np.floor(places).astype(np.int64) + np.array([[0], [0], [2**20]])) & _VOXEL_WRAP
        keys, voxel, counts = np.unique(u << 42 | v << 21 | layer, return_inverse=True, return_counts=True)
        _, starts, column = np.unique(keys >> 21, return_index=True, return_inverse=True)
        fullest = np.maximum.reduceat(counts, starts)[column]
        is_sparse = (counts == 1) | (counts * ratio <= fullest)
        floors = np.minimum.reduceat(np.where(is_sparse, keys | _VOXEL_WRAP, keys), starts)
        layers = np.full(len(points), STRAY, np.int32)
        layers[rows] = np.where(is_sparse, STRAY, keys - floors[column])[voxel]
        return layers

    def grid(self, points: Array, frame: Frame, trust: Array, n_cells: int) -> Grid:
        rows, (u, v, height) = _in_range(points, frame)
        u, v, trust = np.floor(u * 256).astype(np.int64), np.floor(v * 256).astype(np.int64), trust[rows]
        keys, cell = np.unique(_key(u >> 8, v >> 8), return_inverse=True)
        cell_of_point = np.full(len(points), -1, np.int32)
        cell_of_point[rows] = cell
        # Of equally trusted and equally deep points, the low is the one with the last place in the cell.
        depth = np.floor(-height * _TICKS) / _TICKS
        low = np.lexsort([v & 255, u & 255, depth, trust, cell])[np.cumsum(np.bincount(cell)) - 1]
        tops = np.full(len(keys), -(2.0**33))
        np.maximum.at(tops, cell[trust != IGNORED], np.floor(height[trust != IGNORED] * _TICKS) / _TICKS)
        u, v = (((place[low] + 2**38) & (2**39 - 1)) - 2**38 for place in (u, v))
        lows = np.column_stack([(u + 0.5) / 256, (v + 0.5) / 256, -depth[low]])
        around = np.empty((len(keys), len(AROUND)), np.int32)
        for step, (du, dv) in enumerate(AROUND):
            wanted = _key((u >> 8) + du, (v >> 8) + dv)
            found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            around[:, step] = np.where(keys[found] == wanted, found, -1)
        return Grid(cell_of_point, lows, trust[low], tops, around)

    def erode(self, grid: Grid, values: Array, missing: float) -> Array:
        return np.minimum(values, np.append(values, missing)[grid.around].min(axis=1))

    def patches(self, grid: Grid, gentle: float, steep: float) -> Patches:
        n_cells, height, sides = len(grid.lows), grid.lows[:, 2], grid.around.T[:4]
        is_used = np.append(grid.trust != IGNORED, False)
        side, cell = np.nonzero([is_used[:-1] & is_used[other] & ~_is_steeper(grid, other, gentle) for other in sides])
        links = coo_array((np.ones(len(cell), bool), (cell, sides[side, cell])), (n_cells, n_cells))
        patch = connected_components(links, directed=False)[1]
        size, (drops, rises) = np.bincount(patch)[patch], np.zeros((2, n_cells))
        for other in grid.around.T:
            is_step = (other >= 0) & (patch[other] != patch) & (size[other] >= 3) & _is_steeper(grid, other, steep)
            step = is_step * np.floor(np.minimum(np.abs(height[other] - height), HIGHEST_STEP) + 0.5)
            drops += step * ((height[other] < height) & (size[other] >= size // 32))
            rises += step * (height[other] > height)
        return Patches(size, np.bincount(patch, drops)[patch], np.bincount(patch, rises)[patch])

    @_allow_infinity
    def inherit(self, grid: Grid, parent: Array, planes: Array, reach: float) -> Fit:
        planes, (du, dv) = planes[parent], np.floor(grid.lows.T[:2]) % 2 - 0.5
        planes[:, 0] = 2 * planes[:, 0] + planes[:, 1] * du + planes[:, 2] * dv
        return _weigh(grid, planes, reach)

    @_allow_infinity
    def refit(self, grid: Grid, fit: Fit, reach: float) -> Fit:
        centres = np.vstack([np.floor(grid.lows.T[:2]) + 0.5, fit.planes[:, 0]])
        sums, weights = np.zeros((11, len(grid.lows))), np.append(fit.weights, 0)
        for other in (np.arange(len(grid.lows)), *grid.around.T):
            w, (u, v, h) = weights[other], grid.lows[other].T - centres
            terms = [w, w * u, w * v, w * h, w * u * u, w * u * v, w * v * v, w * u * h, w * v * h]
            sums += np.where(w > 0, [*terms, *(w * fit.planes.T[1:, other])], 0)
        return _weigh(grid, _solve(sums, fit.planes), reach)

    @_allow_infinity
    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        return np.where(cell_of_point >= 0, _height_above(_locate(points, frame), planes[cell_of_point]), np.nan)


def _solve(sums: Array, old: Array) -> Array:
    """Weighted least squares for every cell at once."""
    w, u, v, h, uu, uv, vv, uh, vh = sums[:9]
    per_weight = 1 / (w + RULES.anchor)
    slope_u, slope_v = (sums[9:] + RULES.anchor * old.T[1:]) * per_weight
    mean_u, mean_v, rest = u * per_weight, v * per_weight, h - slope_u * u - slope_v * v
    a, b, c = uu - mean_u * u + RULES.stiffness, uv - mean_u * v, vv - mean_v * v + RULES.stiffness
    p = uh - slope_u * uu - slope_v * uv - mean_u * rest
    q = vh - slope_u * uv - slope_v * vv - mean_v * rest
    inverse = 1 / (a * c - b * b)
    more_u, more_v = (c * p - b * q) * inverse, (a * q - b * p) * inverse
    height = old[:, 0] + (rest * per_weight - more_u * mean_u - more_v * mean_v)
    return np.column_stack([height, slope_u + more_u, slope_v + more_v])


def _weigh(grid: Grid, planes: Array, reach: float) -> Fit:
    height = _height_above(grid.lows.T, planes)
    reaches = reach + RULES.reach_per_slope * np.sqrt(planes[:, 1] * planes[:, 1] + planes[:, 2] * planes[:, 2])
    share = height / np.where(height > 0, reaches, RULES.depth * reaches)
    room = 1 - share * share
    return Fit(planes, np.where((grid.trust == POSSIBLE) & (room > 0), room * room, grid.trust == TRUSTED))


def _stir(bits: Array) -> Array:
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)


def _locate(points: Array, frame: Frame) -> Array:
    x, y, z = (points - frame.origin).T
    return np.array([x * axis[0] + y * axis[1] + z * axis[2] for axis in frame.axes])


@_allow_infinity
def _in_range(points: Array, frame: Frame) -> tuple[Array, Array]:
    """The rows that have a place in the frame, and those places."""
    places = _locate(points, frame)
    rows = np.flatnonzero((np.abs(places) < [[2.0**48], [2.0**48], [2.0**32]]).all(axis=0))
    return rows, places[:, rows]


def _key(u: Array, v: Array) -> Array:
    return (u & _CELL_WRAP) << 32 | (v & _CELL_WRAP)


def _is_steeper(grid: Grid, other: Array, slope: float) -> Array:
    du, dv, rise = (grid.lows[other] - grid.lows).T
    return rise * rise > slope * slope * np.maximum(du * du + dv * dv, 0.25)


def _height_above(places: Array, planes: Array) -> Array:
    du, dv = places[:2] - (np.floor(places[:2]) + 0.5)
    return places[2] - (planes[:, 0] + planes[:, 1] * du + planes[:, 2] * dv)
