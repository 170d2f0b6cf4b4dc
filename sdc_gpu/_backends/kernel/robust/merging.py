"""Launches kernels/robust/merging.cu."""

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Edges, Regions
from ..runtime import Runtime

REGION_GRAIN = 512  # a region is several times the work of a point


class KernelMerging:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._xp, self._launch = runtime, runtime.xp, runtime.launch

    def summarise(self, choices: Array) -> tuple[float, float] | None:
        totals = self._xp.zeros(3, np.uint64)
        self._launch("summarise_choices", len(choices), choices, totals)
        count, total, best = self._runtime.to_host(totals).tolist()
        if not count:
            return None
        return tuple(np.array([(2**64 - 1 - best) >> 32 << 32, total // count << 32]).view(np.float64).tolist())

    def stars(self, choices: Array, limit: float, size: Array) -> Array:
        parent = self._xp.empty(len(size), np.int32)
        self._launch("form_stars", len(size), choices, limit, size, parent)
        return parent

    def merge(self, regions: Regions, parent: Array) -> tuple[Array, Regions]:
        xp, (size, mass, rows, dim), n = self._xp, regions, len(parent)
        root, is_root, label = xp.empty((3, n), np.int32)
        self._launch("mark_roots", n, parent, root, is_root)
        roots_so_far = is_root.cumsum(dtype=np.int32)
        n_parts = int(roots_so_far[-1])
        if n_parts == n:
            return root, regions
        part_size, part_mass, extent = xp.zeros((3, n_parts), np.uint64)
        pooled = xp.zeros((n_parts, rows.shape[1]), np.uint64)
        self._launch(
            "size_parts", n, dim, root, roots_so_far, size, mass, rows, label, part_size, part_mass, extent, pooled
        )
        for kernel in "sum_parts", "finish_parts":
            self._launch(kernel, n, dim, root, label, size, rows, part_size, extent, pooled, grain=REGION_GRAIN)
        return label, Regions(part_size.view(np.int64), part_mass.view(np.int64), pooled.view(np.float64), dim)

    def contract(self, edges: Edges, label: Array) -> Edges:
        return contract(self._runtime, edges, label, len(edges.pair), edges.sums.shape[1])[0]


def contract(runtime: Runtime, edges: Edges, label: Array, most: int, width: int) -> tuple[Edges, Array]:
    """At `most` so many edges, with sums of that `width`; and the one that each old edge is part of, or -1."""
    xp, n, n_slots = runtime.xp, len(edges.pair), min(2 * most + 1, 2**31 - 1)
    slots, edge_of_slot = xp.zeros(n_slots + 1, np.uint64), xp.empty(n_slots, np.int32)
    target, pair, length = xp.empty(n, np.int32), xp.empty(most, np.uint64), slots[-1:]
    runtime.launch("claim_pairs", n, edges.pair, label, slots, n_slots, edge_of_slot, target, pair, length)
    sums = xp.zeros((int(runtime.to_host(length)[0]), width), np.uint64)
    runtime.launch(
        "sum_pairs", n, edges.pair, label, edges.sums, edges.sums.shape[1] // 2, edge_of_slot, target, width, sums
    )
    return Edges(pair[: len(sums)], sums), target
