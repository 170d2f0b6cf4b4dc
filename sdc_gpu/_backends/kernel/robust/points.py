"""Launches the kernels that work on points."""

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Contacts, JumpSteps, MergeSteps, Regions, ValleySteps, count_shaped, row_width
from ...protocol.robust import CERTAIN, Evidence, Layer, Survey
from ..runtime import Runtime, collect
from .jumps import KernelJumps
from .merging import KernelMerging
from .valleys import KernelValleys

_SLOTS_PER_REGION = 16  # ample in up to three dimensions; the table grows if it is not


class KernelSteps:
    def __init__(self, runtime: Runtime, points: Array, table: Array) -> None:
        self._runtime, self._xp = runtime, runtime.xp
        self._points, self._table = points, table
        self._size, self._dim = points.shape
        self._slots_per_region = _SLOTS_PER_REGION
        self.merging: MergeSteps = KernelMerging(runtime)
        self.jumps: JumpSteps = KernelJumps(runtime)
        self.valleys: ValleySteps = KernelValleys(runtime, points)

    def _launch(self, kernel: str, *arguments: object) -> None:
        self._runtime.launch(kernel, self._size, *arguments)

    def _new(self) -> Array:
        return self._xp.empty(self._size, np.int32)

    def survey(self, least_gap: int) -> Survey:
        survey = Survey(*(self._new() for _ in Survey._fields))
        self._launch("survey_neighbours", self._points, self._dim, self._table, least_gap, *survey)
        return survey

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

    def cut(self, links: Array, group: Array) -> tuple[Array, Array]:
        kept, on_rim = self._new(), self._xp.empty(self._size, np.uint8)
        self._launch("cut_links", self._table, links, group, kept, on_rim)
        return kept, on_rim

    def smooth(self, height: Array, links: Array, rounds: int) -> Array:
        buffers = self._new(), self._new()
        for step in range(rounds):
            self._launch("smooth_heights", self._table, links, height, buffers[step % 2])
            height = buffers[step % 2]
        return height

    def scatter(self, lot: Array, links: Array) -> Array:
        return self._roots("point_to_higher_lot", links, lot)

    def climb(self, height: Array, lot: Array, links: Array) -> Array:
        return self._roots("point_uphill", links, height, lot)

    def _roots(self, kernel: str, *arguments: Array) -> Array:
        parent, root = self._new(), self._new()
        self._launch(kernel, self._table, *arguments, parent)
        self._launch("follow_parents", parent, root)
        return root

    def describe(self, layer: Layer, lot: Array, has_shape: bool) -> tuple[Array, Array, Regions]:
        xp, launch, points = self._xp, self._runtime.launch, (self._points, self._dim)
        keys = xp.empty(self._size, np.uint64)
        found = collect(self._runtime, "list_roots", self._size, layer.root, *points, lot, keys)
        n, shaped = len(found), count_shaped(self._dim)
        number, region, roots = self._new(), self._new(), xp.empty_like(found)
        launch("number_regions", n, xp.argsort(keys[:n]), n, keys, found, *points, number, roots)
        del keys
        n_moments = 3 + self._dim + has_shape * (1 + max(shaped * (shaped + 1) // 2, 1))
        sums, shape = xp.zeros((n, n_moments), np.uint64), (int(has_shape), n_moments)
        self._launch("sum_moments", *points, layer.root, number, layer.height, layer.extra, *shape, region, sums)
        size, rows = xp.empty(n, np.int64), xp.zeros((n, row_width(self._dim)))
        launch("describe_regions", n, *points, roots, layer.height, *shape, sums.view(np.int64), size, rows)
        return region, roots, Regions(size, size, rows, self._dim)

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        floor = self._new()
        self._launch("lower_floors", height, links, nat, drop, floor)
        return floor

    def contacts(self, region: Array, n_regions: int, links: Array, floor: Array | None) -> Contacts:
        xp, floors = self._xp, (0, links) if floor is None else (1, floor)
        while True:
            n_slots = min(self._slots_per_region * n_regions, 2**31 - 1)
            slots, status = xp.zeros((n_slots, 3), np.uint64), xp.zeros(3, np.uint64)
            graph = (self._points, self._dim, self._table, links, region, *floors)
            self._launch("tally_contacts", *graph, slots, n_slots, n_slots // n_regions, status[:1], status[1:2])
            is_full, n_pairs, _ = self._runtime.to_host(status).tolist()
            if not is_full:
                contacts = Contacts(*(xp.empty(n_pairs, np.uint64) for _ in Contacts._fields))
                self._runtime.launch("list_contacts", n_slots, slots, *contacts, status[2:])
                return contacts
            if n_slots == 2**31 - 1:
                raise MemoryError("the regions of this cloud touch in too many pairs; cluster a part of it")
            del slots
            self._slots_per_region *= 2

    def settle(self, label: Array, level: Array, evidence: Evidence, links: Array, rounds: int) -> tuple[Array, Array]:
        xp = self._xp
        state = label.copy(), xp.full(self._size, CERTAIN, np.int32), level.copy()
        spare = self._new(), self._new(), self._new()
        awake_until = xp.zeros(self._size, np.int32)
        for step in range(rounds):
            self._launch("settle_borders", self._table, links, *evidence, step, awake_until, *state, *spare)
            state, spare = spare, state
        return state[0], state[2]
