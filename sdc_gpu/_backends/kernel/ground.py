"""Drives kernels/ground."""

import numpy as np

from ..._base.typing import Array, Floats
from ..protocol.ground import AROUND, HIGHEST_STEP, RULES, STRAY, Fit, Frame, Grid, Patches
from .runtime import Runtime, collect

_MOST_SLOTS = 2**31 - 1


class KernelGroundSteps:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._xp, self._launch = runtime, runtime.xp, runtime.launch
        self._rules = runtime.from_host(np.array(RULES), np.float64)

    def box(self, points: Array) -> tuple[Floats, Floats]:
        box = self._xp.full(6, -np.inf)
        self._launch("bound_points", len(points), points, box.view(np.uint64))
        box = self._runtime.to_host(box)
        return -box[:3], box[3:]

    def sample(self, points: Array, share: float, corner: Floats, per_step: float) -> Array:
        arguments = (points, self._runtime.from_host(corner, np.float64), per_step, int(share * 2**32))
        return collect(self._runtime, "sample_points", len(points), *arguments)

    def layers(self, points: Array, frame: Frame, ratio: int) -> Array:
        table, slots, slot_of_point = self._fill("count_voxels", (len(points) // 3, 2), points, frame)
        columns = self._xp.empty_like(slots)
        layers = self._xp.full(len(table) + 1, STRAY, np.int32)  # the last is for the points with no slot
        self._launch("find_fullest_voxels", len(slots), slots, table, len(table), columns)
        self._launch("find_column_floors", len(slots), slots, columns, table, ratio, layers)
        self._launch("count_layers_above_floors", len(slots), slots, columns, layers)
        return layers.take(slot_of_point)

    def grid(self, points: Array, frame: Frame, trust: Array, n_cells: int) -> Grid:
        table, slots, cell_of_point = self._fill("enter_points", (2 * n_cells, 4), points, frame, trust)
        xp, n_cells = self._xp, len(slots)
        lows, trust, tops = xp.empty((n_cells, 3)), xp.empty(n_cells, np.uint8), xp.empty(n_cells)
        around = xp.full((n_cells, len(AROUND)), -1, np.int32)
        self._launch("number_cells", n_cells, slots, table, lows, trust, tops)
        self._launch("find_cells_around", n_cells, lows, table, len(table), around)
        self._launch("slots_to_cells", len(points), table, cell_of_point)
        return Grid(cell_of_point, lows, trust, tops, around)

    def _fill(
        self, kernel: str, shape: tuple[int, int], points: Array, frame: Frame, *more: Array
    ) -> tuple[Array, Array, Array]:
        """A hash table, its slots in use, and the slot of each point. It starts again larger if it gets too full."""
        xp, (n_slots, n_words) = self._xp, shape
        slot_of_point, slots = xp.empty(len(points), np.int32), xp.empty(len(points), np.int32)
        arguments = (points, self._numbers(frame), *more, slot_of_point, slots)
        while True:
            table, tally = xp.zeros((min(n_slots + 64, _MOST_SLOTS), n_words), np.uint64), self._runtime.counters(2)
            self._launch(kernel, len(points), *arguments, table, len(table), tally)
            n_used, is_full = self._runtime.to_host(tally).tolist()
            if not is_full:
                return table, slots[:n_used], slot_of_point
            n_slots = 3 * len(table)

    def erode(self, grid: Grid, values: Array, missing: float) -> Array:
        eroded = self._xp.empty_like(values)
        self._launch("erode_cells", len(values), grid.around, values, missing, eroded)
        return eroded

    def patches(self, grid: Grid, gentle: float, steep: float) -> Patches:
        n_cells = len(grid.lows)
        parent = self._xp.arange(n_cells, dtype=np.int32)
        (patch, size), (drops, rises) = self._xp.zeros((2, n_cells), np.int32), self._xp.zeros((2, n_cells), np.uint64)
        self._launch("join_cells", n_cells, grid.lows, grid.trust, grid.around, gentle, parent)
        self._launch("measure_patches", n_cells, parent, patch, size)
        self._launch("sum_patch_steps", n_cells, grid.lows, grid.around, patch, size, steep, HIGHEST_STEP, drops, rises)
        return Patches(size.take(patch), drops.take(patch), rises.take(patch))

    def inherit(self, grid: Grid, parent: Array, planes: Array, reach: float) -> Fit:
        return self._fit("inherit_planes", grid, parent, planes, reach)

    def refit(self, grid: Grid, fit: Fit, reach: float) -> Fit:
        return self._fit("refit_planes", grid, grid.around, *fit, reach)

    def _fit(self, kernel: str, grid: Grid, *arguments: object) -> Fit:
        fit = Fit(self._xp.empty_like(grid.lows), self._xp.empty_like(grid.tops))
        self._launch(kernel, len(grid.lows), grid.lows, grid.trust, *arguments, self._rules, *fit)
        return fit

    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        heights = self._xp.empty(len(points))
        self._launch("heights_above_planes", len(points), points, self._numbers(frame), cell_of_point, planes, heights)
        return heights

    def _numbers(self, frame: Frame) -> Array:
        return self._runtime.from_host(np.vstack(frame), np.float64)
