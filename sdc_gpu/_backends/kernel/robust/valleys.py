"""Launches kernels/robust/valleys.cu."""

from typing import NamedTuple

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Contacts, Limits, Regions
from ...protocol.tuning import SEPARATION, VALLEYS, log_smoothing
from ..runtime import Runtime
from .merging import REGION_GRAIN

_SADDLE_WIDTH, _BORDER_WIDTH = 3, 8  # of valleys.cu


class _Saddles(NamedTuple):
    pair: Array
    fields: Array
    choices: Array = None  # per hill, as is the next
    around: Array = None


class KernelValleys:
    def __init__(self, runtime: Runtime, points: Array) -> None:
        self._runtime, self._xp, self._launch, self._points = runtime, runtime.xp, runtime.launch, points
        self._rules: dict[tuple[Limits, int], Array] = {}

    def saddles(self, contacts: Contacts, hills: Regions, group: Array) -> _Saddles:
        fields = self._xp.empty((len(contacts.pair), _SADDLE_WIDTH), np.int32)
        self._launch("rank_saddles", len(fields), *contacts, group, hills.dim, hills.rows, VALLEYS.gap_dip, fields)
        return _Saddles(contacts.pair, fields)

    def carry(self, saddles: _Saddles, label: Array, hills: Regions, limits: Limits) -> _Saddles | None:
        xp, n = self._xp, len(hills.size)
        pair, fields, sums = xp.empty_like(saddles.pair), xp.empty_like(saddles.fields), xp.zeros(2 * n + 1, np.uint64)
        choices, around, length = sums[:n], sums[n:-1], sums[-1:]
        arguments = (
            saddles.pair,
            saddles.fields,
            label,
            *_smallness(hills, limits),
            pair,
            fields,
            choices,
            around,
            length,
        )
        self._launch("carry_saddles", len(pair), *arguments)
        n_kept = int(self._runtime.to_host(length)[0])
        return _Saddles(pair[:n_kept], fields[:n_kept], choices, around) if n_kept else None

    def move(self, saddles: _Saddles, hills: Regions, limits: Limits, rounds: int, is_patient: bool) -> Array:
        if (limits, rounds) not in self._rules:
            rule = np.array([*VALLEYS, *SEPARATION, limits.sensitivity, log_smoothing(rounds), limits.is_grid])
            self._rules[limits, rounds] = self._runtime.from_host(rule, np.float64)
        (pair, fields, choices, around), n = saddles, len(hills.size)
        borders, (verdict, parent) = self._xp.zeros((n, _BORDER_WIDTH), np.uint64), self._xp.empty((2, n), np.int32)
        known = (hills.dim, *_smallness(hills, limits), hills.rows, self._rules[limits, rounds])
        self._launch("survey_saddles", len(pair), pair, fields, choices, self._points, *known, borders)
        self._launch("judge_hills", n, choices, around, borders, *known, verdict, grain=REGION_GRAIN)
        self._launch("move_hills", n, choices, verdict, int(is_patient), parent)
        return parent


def _smallness(hills: Regions, limits: Limits) -> tuple[Array, Array, int, int]:
    return hills.size, hills.mass, limits.least_size, limits.least_mass
