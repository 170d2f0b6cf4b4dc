"""Launches the kernels that work on points."""

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Contacts, JumpSteps, Regions, ValleySteps, count_shaped, row_width
from ...protocol.robust import CERTAIN, Components, Evidence, Survey, Trees
from ...protocol.tuning import CURVES
from ..runtime import Runtime, collect
from .jumps import KernelJumps
from .merging import KernelMerger, number_trees
from .valleys import KernelValleys

_SLOTS_PER_REGION = 16  # ample in up to three dimensions; the table grows if it is not


class KernelSteps:
    def __init__(self, runtime: Runtime, points: Array, table: Array) -> None:
        self._runtime, self._xp = runtime, runtime.xp
        self._points, self._table = points, table
        self._size, self._dim = points.shape

    def _launch(self, kernel: str, *arguments: object) -> None:
        self._runtime.launch(kernel, self._size, *arguments)

    def _new(self) -> Array:
        return self._xp.empty(self._size, np.int32)

    def survey(self) -> Survey:
        survey = Survey(*(self._new() for _ in Survey._fields))
        self._launch("survey_neighbours", self._points, self._dim, self._table, *survey)
        return survey

    def jumps(self, lot: Array) -> JumpSteps:
        return KernelJumps(KernelMerger(self._runtime, self._points, lot))

    def valleys(self, lot: Array) -> ValleySteps:
        return KernelValleys(KernelMerger(self._runtime, self._points, lot))

    def connect(self, survey: Survey, far_rise: int) -> tuple[Array, Components]:
        near, parent = self._new(), self._new()
        self._launch("find_near", self._table, survey.height, survey.mutual, far_rise, near, parent)
        self._launch("shorten_paths", parent)
        self._launch("unite_near", self._table, near, parent)
        label, roots = number_trees(self._runtime, parent)
        sums = self._xp.zeros((2, len(roots)), np.uint64)
        self._launch("sum_components", label, survey.nat, *sums)
        size, nats = self._runtime.to_host(sums).view(np.int64)
        return near, Components(label, size, nats // size)

    def gaps(self, least_gap: Array) -> tuple[Array, Array]:
        gaps, has_tie = self._new(), self._new()
        self._launch("find_gaps", self._points, self._dim, self._table, least_gap, gaps, has_tie)
        return gaps, has_tie

    def loose_ends(self, component: Array, reach: Array) -> tuple[Array, Array]:
        curves = (self._points, self._dim, self._table, component, reach)
        ends = collect(self._runtime, "list_loose_ends", self._size, *curves)
        spots = self._xp.empty((len(ends), self._dim))
        self._runtime.launch("look_ahead", len(ends), ends, *curves, spots)
        return ends, spots

    def bridge(self, ends: Array, found: Array, mutual: Array) -> None:
        launch, graph = self._runtime.launch, (self._points, self._dim, self._table)
        launch("judge_bridges", len(ends), ends, *graph, CURVES.least_cosine, found, mutual)
        launch("build_bridges", len(ends), ends, found, self._table)

    def cap_weights(self, weights: Array, factor: float) -> Array:
        capped = self._xp.empty_like(weights)
        self._launch("cap_weights", self._table, weights, factor, capped)
        return capped

    def mean_weights(self, weights: Array, first: int, last: int, enough: float) -> Array:
        lightness = self._new()
        self._launch("mean_weights", self._table, weights, first, last, enough, lightness)
        return lightness

    def tally(self, key: Array, n_keys: int, mass: Array | None) -> Array:
        sums = self._xp.zeros(n_keys, np.uint64)
        self._launch("tally_masses", key, int(mass is not None), sums if mass is None else mass.view(np.uint64), sums)
        return sums.view(np.int64)

    def lower_rims(
        self, links: Array, group: Array, height: Array, side_height: Array, nat: Array
    ) -> tuple[Array, Array]:
        kept, lowered = self._new(), self._new()
        self._launch("lower_rims", self._table, links, group, height, side_height, nat, kept, lowered)
        return kept, lowered

    def smooth(self, links: Array, group: Array, height: Array, rounds: int) -> tuple[Array, Array]:
        kept, smoothed, spare = self._new(), self._new(), self._new()
        self._launch("cut_and_smooth", self._table, links, group, height, kept, smoothed)
        for _ in range(rounds - 1):
            self._launch("smooth_heights", self._table, kept, smoothed, spare)
            smoothed, spare = spare, smoothed
        return kept, smoothed

    def scatter(self, lot: Array, links: Array) -> Trees:
        return self._trees("point_to_higher_lot", links, lot)

    def climb(self, height: Array, lot: Array, links: Array, near: Array) -> Trees:
        return self._trees("point_uphill", links, near, height, lot)

    def _trees(self, kernel: str, *arguments: Array) -> Trees:
        parent = self._new()
        self._launch(kernel, self._table, *arguments, parent)
        return Trees(*number_trees(self._runtime, parent))

    def describe(self, trees: Trees, height: Array, nat: Array, has_shape: bool) -> Regions:
        xp, points, n, shaped = self._xp, (self._points, self._dim), len(trees.root), count_shaped(self._dim)
        n_moments = 3 + self._dim + has_shape * (1 + max(shaped * (shaped + 1) // 2, 1))
        sums, shape = xp.zeros((n, n_moments), np.uint64), (int(has_shape), n_moments)
        self._launch("sum_moments", *points, *trees, height, nat, *shape, sums)
        regions = Regions(trees.root, xp.empty(n, np.int64), xp.empty(n, np.int64), xp.empty((n, row_width(self._dim))))
        self._runtime.launch(
            "describe_regions", n, *points, trees.root, height, *shape, sums.view(np.int64), *regions[1:]
        )
        return regions

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        floor = self._new()
        self._launch("lower_floors", height, links, nat, drop, floor)
        return floor

    def contacts(
        self, region: Array, n_regions: int, edges: Array, passes: tuple[Array, Array] | None = None
    ) -> Contacts:
        xp, floors = self._xp, (0, edges, edges) if passes is None else (1, *passes)
        slots_per_region = _SLOTS_PER_REGION
        while True:
            n_slots = min(slots_per_region * n_regions, 2**31 - 1)
            slots, status = xp.zeros((n_slots, 3), np.uint64), self._runtime.counters(3)
            graph = (self._points, self._dim, self._table, edges, region, *floors)
            self._launch("tally_contacts", *graph, slots, n_slots, n_slots // n_regions, status[:1], status[1:2])
            is_full, n_pairs, _ = self._runtime.to_host(status).tolist()
            if not is_full:
                contacts = Contacts(*(xp.empty(n_pairs, np.uint64) for _ in Contacts._fields))
                self._runtime.launch("list_contacts", n_slots, slots, *contacts, status[2:])
                return contacts
            if n_slots == 2**31 - 1:
                raise MemoryError("the regions of this cloud touch in too many pairs; cluster a part of it")
            del slots
            slots_per_region *= 2

    def settle(
        self, label: Array, side_height: Array, evidence: Evidence, links: Array, rounds: int
    ) -> tuple[Array, Array]:
        xp = self._xp
        state = label.copy(), xp.full(self._size, CERTAIN, np.int32), side_height.copy()
        spare = self._new(), self._new(), self._new()
        awake_until = xp.zeros(self._size, np.int32)
        for step in range(rounds):
            self._launch("settle_borders", self._table, links, *evidence, step, awake_until, *state, *spare)
            state, spare = spare, state
        return state[0], state[2]
