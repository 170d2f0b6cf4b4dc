"""Drives kernels/ground."""

import numpy as np

from ..._base.typing import Array
from ..protocol.ground import ANCHOR, AROUND, STIFFNESS, Frame, Grid, Lids, Patches
from .runtime import Runtime, collect, take

_MOST_SLOTS = 2**31 - 1


class KernelGroundSteps:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._xp, self._launch = runtime, runtime.xp, runtime.launch

    def sample(self, points: Array, share: float) -> Array:
        return collect(self._runtime, "sample_points", len(points), points, int(share * 2**32))

    def grid(self, points: Array, frame: Frame) -> Grid:
        return self._fill("enter_points", len(points), len(points) // 3, points, self._numbers(frame))

    def lids(self, points: Array, frame: Frame, grid: Grid, depth: float) -> Lids:
        counts, thickness = self._xp.zeros((len(grid.tops), 2), np.int32), self._xp.zeros(len(grid.tops))
        cells = (grid.cell_of_point, grid.lows, grid.tops, depth, counts, thickness.view(np.uint64))
        self._launch("measure_lids", len(points), points, self._numbers(frame), *cells)
        return Lids(counts[:, 0], counts[:, 1], thickness)

    def coarser(self, grid: Grid, pit_slope: float) -> Grid:
        return self._fill("enter_lows", len(grid.lows), len(grid.lows), grid.lows, grid.tops, grid.around, pit_slope)

    def _fill(self, kernel: str, count: int, n_slots: int, *source: object) -> Grid:
        """Enter `count` places in a table of cells, which starts again larger if `n_slots` turn out too few."""
        xp, n_slots = self._xp, min(n_slots + 64, _MOST_SLOTS)
        words, cell_of_point, is_full = xp.zeros(4 * n_slots, np.uint64), xp.empty(count, np.int32), xp.zeros(1, "i4")
        slots = collect(self._runtime, kernel, count, *source, words, n_slots, cell_of_point, is_full)
        if self._runtime.to_host(is_full)[0]:
            del words, cell_of_point, slots
            return self._fill(kernel, count, 3 * n_slots, *source)
        n_cells = len(slots)
        lows, tops, around = xp.empty((n_cells, 3)), xp.empty(n_cells), xp.full((n_cells, len(AROUND)), -1, np.int32)
        self._launch("number_cells", n_cells, slots, words, lows, tops)
        self._launch("find_cells_around", n_cells, lows, words, n_slots, around)
        self._launch("slots_to_cells", count, words, cell_of_point)
        return Grid(cell_of_point, lows, tops, around)

    def sum_around(self, grid: Grid, counts: Array) -> Array:
        sums = self._xp.empty_like(counts)
        self._launch("count_around_cells", len(sums), grid.around, counts, sums)
        return sums

    def roughness(self, grid: Grid) -> Array:
        roughness = self._xp.empty(len(grid.lows))
        self._launch("measure_roughness", len(roughness), grid.lows, grid.around, roughness)
        return roughness

    def patches(self, grid: Grid, smooth: Array, gentle: float, steep: float) -> Patches:
        n_cells = len(grid.lows)
        parent = self._xp.arange(n_cells, dtype=np.int32)
        patch, size, drops, rises = self._xp.zeros((4, n_cells), np.int32)
        self._launch("join_cells", n_cells, grid.lows, grid.around, smooth, gentle, steep, parent)
        self._launch("measure_patches", n_cells, parent, patch, size)
        self._launch("count_patch_steps", n_cells, grid.lows, grid.around, patch, size, steep, drops, rises)
        return Patches(*(take(self._runtime, counts, patch) for counts in (size, drops, rises)))

    def inherit(self, grid: Grid, parent: Array, planes: Array) -> Array:
        inherited = self._xp.empty_like(grid.lows)
        self._launch("inherit_planes", len(inherited), grid.lows, parent, planes, inherited)
        return inherited

    def weigh(self, grid: Grid, planes: Array, reach: Array, depth: float) -> Array:
        weights = self._xp.empty(len(planes))
        self._launch("weigh_lows", len(planes), grid.lows, planes, reach, depth, weights)
        return weights

    def refit(self, grid: Grid, planes: Array, weights: Array) -> Array:
        fitted = self._xp.empty_like(planes)
        self._launch("refit_planes", len(planes), grid.lows, grid.around, planes, weights, ANCHOR, STIFFNESS, fitted)
        return fitted

    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        heights = self._xp.empty(len(points))
        self._launch("heights_above_planes", len(points), points, self._numbers(frame), cell_of_point, planes, heights)
        return heights

    def _numbers(self, frame: Frame) -> Array:
        return self._runtime.from_host(np.vstack(frame), np.float64)
