"""The steps that find the ground, in vectorised NumPy.

Sums are taken in the order of kernels/ground, which makes the results equal to the last bit.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._base.typing import Array, Floats
from ..protocol.ground import AROUND, IGNORED, POSSIBLE, RULES, TRUSTED, Fit, Frame, Grid

_CELL_WRAP, _LAYER_WRAP, _TICKS = 2**24 - 1, 2**15 - 1, 4096
# Points may be infinite, and so are the planes of cells far from any ground.
_allow_infinity = np.errstate(invalid="ignore", over="ignore")


class NumpyGroundSteps:
    def sample(self, points: Array, share: float, corner: Floats, per_step: float) -> Array:
        rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        finite, state = points[rows] + 0.0, np.zeros(len(rows), np.uint64)
        for column in (((finite - corner) * per_step + 0.5).astype(np.uint64) if per_step else finite.view("u8")).T:
            state = _stir(state ^ column)
        return rows[_stir(state) >> np.uint64(32) < int(share * 2**32)].astype(np.int32)

    @_allow_infinity
    def grid(self, points: Array, frame: Frame, trust: Array, n_cells: int, is_layered: bool = False) -> Grid:
        places = _locate(points, frame)
        rows = np.flatnonzero((np.abs(places) < [[2.0**48], [2.0**48], [2.0**32]]).all(axis=0))
        u, v, height = np.floor(places[:, rows]) if is_layered else places[:, rows]
        u, v, trust = np.floor(u * 256).astype(np.int64), np.floor(v * 256).astype(np.int64), trust[rows]
        layer = height.astype(np.int64) & _LAYER_WRAP if is_layered else 0
        keys, cell = np.unique(layer << 48 | _key(u >> 8, v >> 8), return_inverse=True)
        cell_of_point = np.full(len(points), -1, np.int32)
        cell_of_point[rows] = cell
        # Of equally trusted and equally deep points, the low is the one with the last place in the cell.
        depth = np.floor(-height * _TICKS) / _TICKS
        low = np.lexsort([v & 255, u & 255, depth, trust, cell])[np.cumsum(np.bincount(cell)) - 1]
        tops = np.full(len(keys), -(2.0**33))
        np.maximum.at(tops, cell[trust != IGNORED], np.floor(height[trust != IGNORED] * _TICKS) / _TICKS)
        u, v = (((place[low] + 2**31) & (2**32 - 1)) - 2**31 for place in (u, v))
        lows = np.column_stack([(u + 0.5) / 256, (v + 0.5) / 256, -depth[low]])
        wanted = np.column_stack([_key((u >> 8) + du, (v >> 8) + dv) for du, dv in AROUND])
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return Grid(cell_of_point, lows, trust[low], tops, np.where(keys[found] == wanted, found, -1))

    def erode(self, grid: Grid, values: Array, missing: float) -> Array:
        return np.minimum(values, np.append(values, missing)[grid.around].min(axis=1))

    def patches(self, grid: Grid, gentle: float) -> Array:
        cell, step = np.nonzero(grid.around[:, :4] >= 0)
        other = grid.around[cell, step]
        du, dv, rise = (grid.lows[other] - grid.lows[cell]).T
        joins = rise * rise <= gentle * gentle * np.maximum(du * du + dv * dv, 0.25)
        joins &= (grid.trust[cell] != IGNORED) & (grid.trust[other] != IGNORED)
        links = coo_array((joins[joins], (cell[joins], other[joins])), (len(grid.lows),) * 2)
        return connected_components(links, directed=False)[1]

    @_allow_infinity
    def refit(self, grid: Grid, fit: Fit, reach: float) -> Fit:
        centres = np.vstack([np.floor(grid.lows.T[:2]) + 0.5, fit.planes[:, 0]])
        sums, weights = np.zeros((9, len(grid.lows))), np.append(fit.weights, 0)
        for other in (np.arange(len(grid.lows)), *grid.around.T):
            w, (u, v, h) = weights[other], grid.lows[other].T - centres
            h = h - fit.planes[:, 1] * u - fit.planes[:, 2] * v
            sums += [w, w * u, w * v, w * h, w * u * u, w * u * v, w * v * v, w * u * h, w * v * h]
        planes = fit.planes + _solve(sums)
        height = _height_above(grid.lows.T, planes)
        reaches = reach + RULES.reach_per_slope * np.sqrt(planes[:, 1] * planes[:, 1] + planes[:, 2] * planes[:, 2])
        room = 1 - np.square(height / np.where(height > 0, reaches, RULES.depth * reaches))
        return Fit(planes, np.where((grid.trust == POSSIBLE) & (room > 0), room * room, grid.trust == TRUSTED))

    @_allow_infinity
    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        return np.where(cell_of_point >= 0, _height_above(_locate(points, frame), planes[cell_of_point]), np.nan)


def _solve(sums: Array) -> Array:
    """The change in every plane, by weighted least squares."""
    w, u, v, h, uu, uv, vv, uh, vh = sums
    per_weight = 1 / (w + RULES.anchor)
    mean_u, mean_v = u * per_weight, v * per_weight
    a, b, c = uu - mean_u * u + RULES.stiffness, uv - mean_u * v, vv - mean_v * v + RULES.stiffness
    p, q, inverse = uh - mean_u * h, vh - mean_v * h, 1 / (a * c - b * b)
    du, dv = (c * p - b * q) * inverse, (a * q - b * p) * inverse
    return np.column_stack([h * per_weight - du * mean_u - dv * mean_v, du, dv])


def _stir(bits: Array) -> Array:
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)


def _locate(points: Array, frame: Frame) -> Array:
    x, y, z = (points - frame[0]).T
    return np.array([x * axis[0] + y * axis[1] + z * axis[2] for axis in frame[1:]])


def _key(u: Array, v: Array) -> Array:
    return (u & _CELL_WRAP) << 24 | (v & _CELL_WRAP)


def _height_above(places: Array, planes: Array) -> Array:
    du, dv = places[:2] - (np.floor(places[:2]) + 0.5)
    return places[2] - (planes[:, 0] + planes[:, 1] * du + planes[:, 2] * dv)
