"""The steps that find the ground, in vectorised NumPy.

Sums are taken in the order of kernels/ground, which makes the results equal to the last bit.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._base.typing import Array
from ..protocol.ground import ANCHOR, AROUND, NEARNESS, STIFFNESS, Frame, Grid, Lids, Patches

_SIGN, _WRAP, _PLACE_BITS = np.uint64(2**63), 2**31 - 1, np.uint64(0xFFFF)
# Lows that are not to be used are infinite, and so are the planes of cells far from any other.
_allow_infinity = np.errstate(invalid="ignore", over="ignore")


class NumpyGroundSteps:
    @_allow_infinity
    def sample(self, points: Array, share: float) -> Array:
        state = np.zeros(len(points), np.uint64)
        for column in points.T:
            state = _stir(state ^ (column + 0.0).view(np.uint64))
        rows = np.flatnonzero(_stir(state) >> np.uint64(32) < int(share * 2**32))
        return rows[np.isfinite(points[rows]).all(axis=1)].astype(np.int32)

    @_allow_infinity
    def grid(self, points: Array, frame: Frame) -> Grid:
        places = _locate(points, frame)
        is_near = (np.abs(places) < 2.0**48).all(axis=0)
        u, v, height = places[:, is_near]
        grid, cell_of_point = _fill(u, v, height, height), np.full(len(points), -1, np.int32)
        cell_of_point[is_near] = grid.cell_of_point
        return grid._replace(cell_of_point=cell_of_point)

    def lids(self, points: Array, frame: Frame, grid: Grid, depth: float) -> Lids:
        rows = np.flatnonzero(np.append(grid.tops - grid.lows[:, 2] > depth, False)[grid.cell_of_point])
        cell, thickness = grid.cell_of_point[rows], np.zeros(len(grid.tops))
        below = np.abs(grid.tops[cell] - _locate(points[rows], frame)[2])
        is_inside = below <= depth
        np.maximum.at(thickness, cell[is_inside], below[is_inside])
        n_inside, n_beneath = (np.bincount(cell[some], minlength=len(thickness)) for some in (is_inside, ~is_inside))
        return Lids(n_inside, n_beneath, thickness)

    @_allow_infinity
    def coarser(self, grid: Grid, pit_slope: float) -> Grid:
        u, v, height = grid.lows.T
        n_used, n_walls = np.zeros((2, len(u)), np.int32)
        for other in grid.around.T:
            is_used = (other >= 0) & (height[other] < np.inf)
            n_used += is_used
            n_walls += is_used & (height[other] > height) & _is_steeper(grid, other, pit_slope)
        return _fill(
            u / 2, v / 2, np.where((n_walls >= 2) & (n_used - n_walls <= 1), np.inf, height / 2), grid.tops / 2
        )

    def sum_around(self, grid: Grid, counts: Array) -> Array:
        return np.append(counts, 0)[grid.around].sum(axis=1)

    def roughness(self, grid: Grid) -> Array:
        fit, squares = _PlaneFit(len(grid.lows)), np.zeros(len(grid.lows))
        for other, at in _lows_around(grid, grid.lows.T):
            fit.add(other >= 0, at)
            squares += np.where(other >= 0, at[2] * at[2], 0)
        plane = fit.solve(0, 1e-6, 0, 0)
        left = squares - plane[0] * fit.h - plane[1] * fit.uh - plane[2] * fit.vh
        return np.where(fit.w < 6, np.inf, np.sqrt(np.maximum(left, 0) / np.maximum(fit.w - 3, 1)))

    def patches(self, grid: Grid, smooth: Array, gentle: float, steep: float) -> Patches:
        n_cells, height, sides = len(grid.lows), grid.lows[:, 2], grid.around.T[:4]
        joins = [(o >= 0) & ~_is_steeper(grid, o, np.where(smooth | smooth[o], steep, gentle)) for o in sides]
        side, cell = np.nonzero(joins)
        links = coo_array((np.ones(len(cell), bool), (cell, sides[side, cell])), (n_cells, n_cells))
        patch = connected_components(links, directed=False)[1]
        size, (drops, rises) = np.bincount(patch)[patch], np.zeros((2, n_cells), np.int32)
        for other in grid.around.T:
            is_step = (other >= 0) & (patch[other] != patch) & (size[other] >= 3) & _is_steeper(grid, other, steep)
            drops += is_step & (height[other] < height) & (size[other] >= size // 32)
            rises += is_step & (height[other] > height)
        return Patches(size, *(np.bincount(patch, steps)[patch].astype(np.int32) for steps in (drops, rises)))

    def inherit(self, grid: Grid, parent: Array, planes: Array) -> Array:
        planes, (du, dv) = planes[parent], np.floor(grid.lows.T[:2]) % 2 - 0.5
        planes[:, 0] = 2 * planes[:, 0] + planes[:, 1] * du + planes[:, 2] * dv
        return planes

    @_allow_infinity
    def weigh(self, grid: Grid, planes: Array, reach: Array, depth: float) -> Array:
        height = _height_above(grid.lows.T, planes)
        share = height / np.where(height > 0, reach, depth * reach)
        room = 1 - share * share
        return np.where(room > 0, room * room, 0)

    @_allow_infinity
    def refit(self, grid: Grid, planes: Array, weights: Array) -> Array:
        fit, slopes = _PlaneFit(len(planes)), ANCHOR * planes.T[1:]
        centres = np.vstack([np.floor(grid.lows.T[:2]) + 0.5, planes[:, 0]])
        for nearness, (other, at) in zip(NEARNESS, _lows_around(grid, centres), strict=True):
            weight = np.where(other >= 0, weights[other], 0) * nearness
            fit.add(weight, at)
            slopes += np.where(weight > 0, weight * planes.T[1:, other], 0)
        slopes *= 1 / (fit.w + ANCHOR)
        return np.column_stack([planes[:, 0], *slopes]) + np.column_stack(fit.solve(ANCHOR, STIFFNESS, *slopes))

    @_allow_infinity
    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        return np.where(cell_of_point >= 0, _height_above(_locate(points, frame), planes[cell_of_point]), np.nan)


class _PlaneFit:
    """Weighted least squares for every cell at once."""

    def __init__(self, n_cells: int) -> None:
        self._sums = np.zeros((9, n_cells))
        self.w, self.u, self.v, self.h, self.uu, self.uv, self.vv, self.uh, self.vh = self._sums

    def add(self, weight: Array, at: Array) -> None:
        u, v, h = at[0], at[1], np.where(weight > 0, at[2], 0)
        wu, wv = weight * u, weight * v
        self._sums += [weight, wu, wv, weight * h, wu * u, wu * v, wv * v, wu * h, wv * h]

    def solve(self, anchor: float, stiffness: float, slope_u: Array, slope_v: Array) -> tuple[Array, Array, Array]:
        """The plane, less one with the given slopes through zero."""
        w, u, v, h, uu, uv, vv, uh, vh = self._sums
        per_weight = 1 / (w + anchor)
        mean_u, mean_v, rest = u * per_weight, v * per_weight, h - slope_u * u - slope_v * v
        a, b, c = uu - mean_u * u + stiffness, uv - mean_u * v, vv - mean_v * v + stiffness
        p = uh - slope_u * uu - slope_v * uv - mean_u * rest
        q = vh - slope_u * uv - slope_v * vv - mean_v * rest
        inverse = 1 / (a * c - b * b)
        along_u, along_v = (c * p - b * q) * inverse, (a * q - b * p) * inverse
        return rest * per_weight - along_u * mean_u - along_v * mean_v, along_u, along_v


def _stir(bits: Array) -> Array:
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)


def _locate(points: Array, frame: Frame) -> Array:
    x, y, z = (points - frame.origin).T
    return np.array([x * axis[0] + y * axis[1] + z * axis[2] for axis in frame.axes])


def _key(u: Array, v: Array) -> Array:
    return (u & _WRAP) << 32 | (v & _WRAP)


def _fill(u: Array, v: Array, height: Array, top: Array) -> Grid:
    u, v = np.floor(u * 256).astype(np.int64), np.floor(v * 256).astype(np.int64)
    keys, cell = np.unique(_key(u >> 8, v >> 8), return_inverse=True)
    # Bits that order like the heights, with the place within the cell in the last of them.
    bits = height.view(np.uint64)
    packed = np.where(bits & _SIGN, ~bits, bits | _SIGN) & ~_PLACE_BITS | ((u & 255) << 8 | v & 255).astype(np.uint64)
    lowest, tops = np.full(len(keys), ~np.uint64(0)), np.full(len(keys), -np.inf)
    np.minimum.at(lowest, cell, packed)
    np.maximum.at(tops, cell, top)
    place, bits = (lowest & _PLACE_BITS).astype(np.int64), lowest & ~_PLACE_BITS
    u, v = (((half + 2**30) & _WRAP) - 2**30 for half in (keys >> 32, keys))
    height = np.where(bits & _SIGN, bits ^ _SIGN, ~bits).view(np.float64)
    lows = np.column_stack([u + ((place >> 8) + 0.5) / 256, v + ((place & 255) + 0.5) / 256, height])
    around = np.empty((len(keys), len(AROUND)), np.int32)
    for step, (du, dv) in enumerate(AROUND):
        wanted = _key(u + du, v + dv)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        around[:, step] = np.where(keys[found] == wanted, found, -1)
    return Grid(cell.astype(np.int32), lows, tops, around)


def _is_steeper(grid: Grid, other: Array, slope: Array) -> Array:
    du, dv, rise = (grid.lows[other] - grid.lows).T
    return rise * rise > slope * slope * np.maximum(du * du + dv * dv, 0.25)


def _lows_around(grid: Grid, origin: Array) -> Iterator[tuple[Array, Array]]:
    """Each cell and then those around it, with their lows as seen from its `origin`."""
    for other in (np.arange(len(grid.lows)), *grid.around.T):
        yield other, grid.lows[other].T - origin


def _height_above(places: Array, planes: Array) -> Array:
    du, dv = places[:2] - (np.floor(places[:2]) + 0.5)
    return places[2] - (planes[:, 0] + planes[:, 1] * du + planes[:, 2] * dv)
