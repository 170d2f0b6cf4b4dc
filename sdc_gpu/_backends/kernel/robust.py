"""The per-point steps as launches of kernels/robust/, for the `cpu` and `cuda` backends alike."""

import numpy as np

from ..._base.typing import Array
from ..protocol.robust import CERTAIN, Contacts, Survey, count_moments
from .runtime import Runtime

_SLOTS_PER_REGION = 16  # ample in up to three dimensions; the table grows if it is not


class KernelSteps:
    def __init__(self, runtime: Runtime, points: Array, table: Array) -> None:
        self._runtime, self._xp = runtime, runtime.xp
        self._points, self._table = points, table
        self._size, self._dim = points.shape
        self._slots_per_region = _SLOTS_PER_REGION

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

    def moments(self, root: Array, region: Array, n_regions: int, height: Array, extra: Array) -> Array:
        sums = self._xp.zeros((n_regions, count_moments(self._dim)), np.uint64)
        self._launch("sum_moments", self._points, self._dim, root, region, height, extra, sums.shape[1], sums)
        return sums.view(np.int64)

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        floor = self._new()
        self._launch("lower_floors", height, links, nat, drop, floor)
        return floor

    def contacts(self, region: Array, n_regions: int, links: Array, floor: Array) -> Contacts:
        xp = self._xp
        while True:
            n_slots = min(self._slots_per_region * n_regions, 2**31 - 1)
            slots, is_full = xp.zeros((n_slots, 3), np.uint64), xp.zeros(1, np.int32)
            graph = (self._points, self._dim, self._table, links, region, floor)
            self._launch("tally_contacts", *graph, slots, n_slots, n_slots // n_regions, is_full)
            if not self._runtime.to_host(is_full)[0]:
                found, length = [xp.empty(n_slots, np.uint64) for _ in Contacts._fields], xp.zeros(1, np.uint64)
                self._runtime.launch("list_contacts", n_slots, slots, *found, length)
                n_found = int(self._runtime.to_host(length)[0])
                return Contacts(*(array[:n_found] for array in found))
            if n_slots == 2**31 - 1:
                raise MemoryError("the regions of this cloud touch in too many pairs; cluster a part of it")
            del slots
            self._slots_per_region *= 2

    def settle(
        self, label: Array, level: Array, height: Array, nat: Array, links: Array, pull: float, rounds: int
    ) -> tuple[Array, Array]:
        xp = self._xp
        state = label.copy(), xp.full(self._size, CERTAIN, np.int32), level.copy()
        spare = self._new(), self._new(), self._new()
        awake_until = xp.zeros(self._size, np.int32)
        for step in range(rounds):
            self._launch("settle_borders", self._table, links, height, nat, pull, step, awake_until, *state, *spare)
            state, spare = spare, state
        return state[0], state[2]
