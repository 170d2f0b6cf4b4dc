"""Launches kernels/robust/valleys.cu."""

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Contacts, Groups, Limits, Merged, Regions, Scale
from ...protocol.tuning import SEPARATION, VALLEYS, log_smoothing
from .merging import KernelMerger, MergeTest

_VALLEYS = MergeTest("merge_hills", n_steps=4, pools_edges=False)
_SADDLE_WIDTH, _N_BORDER_SUMS = 3, 9  # of valleys.cu


class KernelValleys:
    def __init__(self, merger: KernelMerger) -> None:
        self._merger = merger

    def merge_hills(
        self, hills: Regions, contacts: Contacts, groups: Groups, on_grid: Array, limits: Limits, scale: Scale
    ) -> Merged:
        merger, n = self._merger, len(hills.size)
        xp, launch, rows = merger.runtime.xp, merger.runtime.launch, (merger.dim, hills.rows)
        saddles = xp.empty((len(contacts.pair), _SADDLE_WIDTH), np.int32)
        launch("count_peers", n, hills.root, *groups, *rows)
        launch("rank_saddles", len(saddles), *contacts, hills.root, groups.label, *rows, VALLEYS.gap_dip, saddles)
        rule = merger.constants(*VALLEYS, *SEPARATION, limits.sensitivity, log_smoothing(scale.rounds), scale.is_last)
        borders, (verdict, stirred_in) = xp.zeros((n, _N_BORDER_SUMS), np.uint64), xp.empty((2, n), np.int32)
        arguments = (rule, limits.least_size, limits.least_mass, on_grid, saddles, borders, verdict, stirred_in)
        return merger.merge(_VALLEYS, hills, contacts.pair, arguments)
