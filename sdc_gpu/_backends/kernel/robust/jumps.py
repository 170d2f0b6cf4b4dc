"""Launches kernels/robust/cells.cu and jumps.cu."""

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import LEVEL, NAT, Cells, Contacts, Edges, Limits, Regions
from ...protocol.tuning import CELLS, JUMPS, PLATEAUS, PROFILES
from ..runtime import Runtime
from .merging import REGION_GRAIN, contract

_EDGE_WIDTH = 15  # of jumps.cu


class KernelJumps:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._xp, self._launch = runtime, runtime.xp, runtime.launch
        self._plateaus, self._profiles = (runtime.from_host(np.array(r), np.float64) for r in (PLATEAUS, PROFILES))
        self._rules: dict[float, Array] = {}

    def connect(self, contacts: Contacts, cells: Regions) -> Cells:
        xp, launch, (pair, counts, _), n_cells = self._xp, self._launch, contacts, len(cells.size)
        around, piece = xp.zeros(n_cells, np.uint64), xp.arange(n_cells, dtype=np.int32)
        degree, places = xp.zeros(n_cells + 1, np.int32), xp.empty((len(pair), 2), np.int32)
        launch("sum_contacts", len(pair), pair, counts, around)
        launch("unite_main", len(pair), pair, counts, around, CELLS.least_share, piece)
        launch("place_contacts", len(pair), pair, counts, around, CELLS.least_share, piece, degree[1:], places)
        first = degree.cumsum(dtype=np.int64)
        n_edges = int(first[-1])
        ends, length = xp.empty(n_edges, np.int32), xp.empty(n_edges)
        edges = Edges(xp.empty(n_edges, np.uint64), xp.empty((n_edges, 1), np.uint64))
        launch("list_ends", len(pair), pair, places, first, ends)
        launch("sort_edges", len(pair), pair, counts, places, first, ends, cells.dim, cells.rows, *edges, length)
        return Cells(first, edges, length, cells.size, cells.rows[:, LEVEL].copy(), cells.rows[:, NAT].copy())

    def _on_cells(self, kernel: str, cells: Cells, *arguments: object) -> None:
        self._launch(kernel, len(cells.size), cells.first, *cells.edges, *arguments)

    def diffuse(self, cells: Cells, values: Array, rounds: int, label: Array | None = None) -> Array:
        buffers = self._xp.empty_like(values), self._xp.empty_like(values)
        split = (0, self._xp.empty(1, np.int32)) if label is None else (1, label)
        for step in range(rounds):
            self._on_cells("diffuse_cells", cells, cells.size, CELLS.own_weight, *split, values, buffers[step % 2])
            values = buffers[step % 2]
        return values

    def steepness(self, cells: Cells, level: Array) -> Array:
        steepness = self._xp.empty_like(level)
        self._on_cells("measure_steepness", cells, cells.length, level, steepness)
        return steepness

    def downhill(self, cells: Cells, values: Array) -> Array:
        parent = self._xp.empty(len(values), np.int32)
        self._on_cells("point_downhill", cells, cells.length, values, parent)
        return parent

    def fit_planes(self, regions: Regions, edges: Edges) -> Array:
        choices = self._xp.zeros(len(regions.size), np.uint64)
        arguments = (*edges, regions.dim, regions.size, regions.rows, self._plateaus, choices)
        self._launch("fit_planes", len(edges.pair), *arguments, grain=REGION_GRAIN)
        return choices

    def crossings(self, cells: Cells, label: Array) -> Array:
        crossing = self._xp.empty_like(label)
        self._on_cells("find_crossings", cells, label, crossing)
        return crossing

    def measure(self, cells: Cells, smoothed: Array, label: Array, n_edges: int, n_steps: int) -> Edges:
        xp, n = self._xp, len(label)
        edges, target = contract(self._runtime, cells.edges, label, n_edges, _EDGE_WIDTH)
        walk = (xp.zeros(n, np.int32), xp.empty(n, np.int32), xp.empty((n, 2)), xp.zeros((n_edges, 4), np.uint64))
        borders = (label, self.crossings(cells, label), target)
        arguments = (cells.length, *borders, cells.size, cells.nat, smoothed, self._profiles, *walk)
        for step in range(1, n_steps + 1):
            self._launch("walk_inward", n, step, cells.first, *cells.edges, *arguments)
        self._launch("sum_sides", n, n_steps, *walk, cells.size, cells.level, cells.nat, self._profiles, edges.sums)
        return edges

    def judge(self, regions: Regions, edges: Edges, limits: Limits) -> Array:
        if limits.sensitivity not in self._rules:
            self._rules[limits.sensitivity] = self._runtime.from_host(
                np.array([*JUMPS, limits.sensitivity]), np.float64
            )
        n, rule = len(regions.size), self._rules[limits.sensitivity]
        sums = self._xp.zeros(3 * n, np.uint64)
        choices, borders = sums[:n], sums[n:]
        self._launch("sum_borders", len(edges.pair), *edges, borders)
        arguments = (*edges, borders, regions.size, regions.mass, limits.least_mass, rule, choices)
        self._launch("judge_jumps", len(edges.pair), *arguments, grain=REGION_GRAIN)
        return choices
