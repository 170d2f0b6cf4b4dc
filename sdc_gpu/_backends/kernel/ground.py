"""Drives kernels/ground."""

import numpy as np

from ..._base.typing import Array, Floats
from ..protocol.ground import AROUND, RULES, Fit, Frame, Grid
from .runtime import Runtime, collect

_MOST_SLOTS = 2**31 - 1


class KernelGroundSteps:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._xp, self._launch = runtime, runtime.xp, runtime.launch
        self._rules = runtime.from_host(np.array(RULES), np.float64)

    def sample(self, points: Array, share: float, corner: Floats, per_step: float) -> Array:
        arguments = (points, self._runtime.from_host(corner, np.float64), per_step, int(share * 2**32))
        return collect(self._runtime, "sample_points", len(points), *arguments)

    def grid(self, points: Array, frame: Frame, trust: Array, n_cells: int, is_layered: bool = False) -> Grid:
        xp, n_slots, is_full = self._xp, 3 * n_cells + 64, True
        slot_of_point, slots = xp.empty(len(points), np.int32), xp.empty(len(points), np.int32)
        arguments = (points, self._runtime.from_host(frame, np.float64), trust, int(is_layered), slot_of_point, slots)
        while is_full:
            table, tally = xp.zeros((min(n_slots, _MOST_SLOTS), 3), np.uint64), self._runtime.counters(2)
            self._launch("enter_points", len(points), *arguments, table, len(table), tally)
            n_cells, is_full = self._runtime.to_host(tally).tolist()
            n_slots *= 3
        cell_of_slot = xp.full(len(table) + 1, -1, np.int32)  # the last is for the points with no slot
        lows, trust, tops = xp.empty((n_cells, 3)), xp.empty(n_cells, np.uint8), xp.empty(n_cells)
        around = xp.full((0 if is_layered else n_cells, len(AROUND)), -1, np.int32)
        self._launch("number_cells", n_cells, slots, table, cell_of_slot, lows, trust, tops)
        self._launch("find_cells_around", len(around), lows, table, len(table), cell_of_slot, around)
        return Grid(cell_of_slot.take(slot_of_point), lows, trust, tops, around)

    def erode(self, grid: Grid, values: Array, missing: float) -> Array:
        eroded = self._xp.empty_like(values)
        self._launch("erode_cells", len(values), grid.around, values, missing, eroded)
        return eroded

    def patches(self, grid: Grid, gentle: float) -> Array:
        parent, patch = self._xp.arange(len(grid.lows), dtype=np.int32), self._xp.empty(len(grid.lows), np.int32)
        self._launch("join_cells", len(patch), grid.lows, grid.trust, grid.around, gentle, parent)
        self._launch("name_patches", len(patch), parent, patch)
        return patch

    def refit(self, grid: Grid, fit: Fit, reach: float) -> Fit:
        new = Fit(self._xp.empty_like(grid.lows), self._xp.empty_like(grid.tops))
        self._launch("refit_planes", len(grid.lows), grid.lows, grid.trust, grid.around, *fit, reach, self._rules, *new)
        return new

    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        heights, frame = self._xp.empty(len(points)), self._runtime.from_host(frame, np.float64)
        self._launch("heights_above_planes", len(points), points, frame, cell_of_point, planes, heights)
        return heights
