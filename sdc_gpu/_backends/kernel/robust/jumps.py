"""Launches kernels/robust/cells.cu, planes.cu, borders.cu and jumps.cu."""

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Cells, Contacts, Edges, Limits, Merged, Regions, count_shaped
from ...protocol.robust import NAT_OF_A_LINE
from ...protocol.tuning import CELLS, JUMPS, PLATEAUS, PROFILES
from ..rounds import N_COUNTERS, Loop, run_rounds
from .merging import KernelMerger, MergeTest

_PLANES = MergeTest("merge_while_flat", n_steps=2, pools_edges=True)
_JUMPS = MergeTest("merge_unless_jumps", n_steps=3, pools_edges=True)
_WALK = Loop("walk_inward", n_steps=1)
_BORDER_WIDTH = 15  # of profile.cuh


class KernelJumps:
    def __init__(self, merger: KernelMerger) -> None:
        self._merger, self._runtime, self._xp = merger, merger.runtime, merger.runtime.xp
        self._launch = merger.runtime.launch
        self._plateaus, self._profiles = merger.constants(*PLATEAUS), merger.constants(*PROFILES)

    def connect(self, contacts: Contacts, cells: Regions) -> tuple[Cells, Edges]:
        xp, launch, merger, (pair, counts, _), n = self._xp, self._launch, self._merger, contacts, len(cells.size)
        centre, (height, nat, piece) = xp.empty((n, count_shaped(merger.dim))), xp.empty((3, n), np.int32)
        launch("start_cells", n, merger.dim, cells.rows, centre, height, nat, piece)
        around, degree, places = xp.zeros(n, np.uint64), xp.zeros(n + 1, np.int32), xp.empty((len(pair), 2), np.int32)
        launch("sum_contacts", len(pair), pair, counts, around)
        launch("unite_main", len(pair), pair, counts, around, CELLS.least_share, piece)
        launch("place_contacts", len(pair), pair, counts, around, CELLS.least_share, piece, degree[1:], places)
        first = degree.cumsum(dtype=np.int64)
        n_edges = int(first[-1])
        ends, (end, weight), length = xp.empty(n_edges, np.uint64), xp.empty((2, n_edges), np.int32), xp.empty(n_edges)
        launch("list_ends", len(pair), pair, places, first, merger.lot, cells.root, ends)
        order = (merger.points, merger.dim, merger.lot, cells.root)
        launch("sort_edges", len(pair), pair, counts, places, first, ends, *order, cells.rows, end, weight, length)
        graph = Cells(first, end, weight, length, cells.size.copy(), centre, height, nat)
        return graph, Edges(pair, counts[:, None], n_edges // 2)

    def smooth(self, cells: Cells, least_nat: int) -> tuple[Array, Array]:
        values = cells.height, cells.nat
        buffers = [(self._xp.empty_like(cells.height), self._xp.empty_like(cells.nat)) for _ in range(2)]
        for step in range(CELLS.smoothing_rounds):
            rule = (CELLS.own_weight, 1 / CELLS.kept_step if step else 0.0, least_nat, NAT_OF_A_LINE)
            self._launch("smooth_cells", len(cells.size), *cells[:3], cells.size, *rule, *values, *buffers[step % 2])
            values = buffers[step % 2]
        return values

    def downhill(self, cells: Cells, height: Array) -> Array:
        steepness, parent = self._xp.empty(len(height)), self._xp.empty_like(height)
        self._launch("measure_steepness", len(height), *cells[:4], height, steepness)
        self._launch("point_downhill", len(height), *cells[:4], steepness, parent)
        return parent

    def merge_while_flat(self, regions: Regions, edges: Edges, parent: Array) -> Merged:
        arguments = (self._plateaus, edges.sums, self._xp.empty(len(edges.pair), np.int32))
        return self._merger.merge(_PLANES, regions, edges.pair, arguments, parent)

    def fit_heights(self, cells: Cells, label: Array, planes: Regions) -> Array:
        fitted = self._xp.empty_like(label)
        arguments = (self._merger.dim, cells.centre, label, planes.size, planes.rows, self._plateaus, fitted)
        self._launch("fit_heights", len(label), *arguments)
        return fitted

    def measure(self, cells: Cells, fitted: Array, label: Array, most_edges: int) -> Edges:
        """An edge's number is its slot in a hash table."""
        xp, runtime, n, n_slots = self._xp, self._runtime, len(label), 2 * most_edges + 1
        zeros, counters = xp.zeros(n_slots * (5 + _BORDER_WIDTH), np.uint64), runtime.counters(N_COUNTERS + 1)
        pair, depths, sums = zeros[:n_slots], zeros[n_slots : 5 * n_slots], zeros[5 * n_slots :]
        reached, footholds, front = xp.empty(n, np.int32), xp.empty((n, 2), np.uint64), xp.empty(2 * n, np.int32)
        borders = (n_slots, pair, sums, counters[-1:])
        self._launch("find_borders", n, *cells[:4], label, fitted, *borders, reached, footholds, front, counters)
        n_on_border, *_, n_edges = runtime.to_host(counters).tolist()
        if n_edges:
            graph = (n, cells.first, cells.end, cells.length, cells.size, cells.nat, self._profiles)
            run_rounds(runtime, _WALK, n_on_border, counters, *graph, reached, footholds, front, depths)
            self._launch(
                "sum_sides", n, reached, footholds, depths, cells.size, cells.height, cells.nat, self._profiles, sums
            )
        return Edges(pair, sums.reshape(n_slots, _BORDER_WIDTH), n_edges)

    def merge_unless_jumps(self, regions: Regions, edges: Edges, limits: Limits, most_contrast: float) -> Merged:
        rule = self._merger.constants(*JUMPS, limits.sensitivity, most_contrast)
        arguments = (rule, limits.least_mass, edges.sums, self._xp.zeros((len(regions.size), 2), np.uint64))
        merged = self._merger.merge(_JUMPS, regions._replace(rows=regions.rows[:, :0]), edges.pair, arguments)
        return merged._replace(most_edges=min(merged.most_edges, edges.n_edges))
