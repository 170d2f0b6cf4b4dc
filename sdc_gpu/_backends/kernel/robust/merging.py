"""Launches the kernels that are built on kernels/robust/merging.cuh."""

from typing import NamedTuple

import numpy as np

from ...._base.typing import Array
from ...protocol.regions import Merged, Regions
from ..rounds import N_COUNTERS, Loop, run_rounds
from ..runtime import Runtime, collect

_STATE_WIDTH, _POOLING_STEPS = 5, 3  # of merging.cuh


class MergeTest(NamedTuple):
    """A kernel with the test that it gives to the loop."""

    kernel: str
    n_steps: int
    pools_edges: bool


def number_trees(runtime: Runtime, parent: Array) -> tuple[Array, Array]:
    """The tree of each node of a forest, and the root of each tree."""
    label = runtime.xp.empty_like(parent)
    roots = collect(runtime, "number_roots", len(parent), parent, label)
    runtime.launch("label_trees", len(parent), parent, label)
    return label, roots.copy()  # the list has room for every node


class KernelMerger:
    def __init__(self, runtime: Runtime, points: Array, lot: Array) -> None:
        self.runtime, self.points, self.dim, self.lot = runtime, points, points.shape[1], lot

    def constants(self, *values: float) -> Array:
        return self.runtime.from_host(np.array(values), np.float64)

    def merge(
        self, test: MergeTest, regions: Regions, pair: Array, arguments: tuple[object, ...], parent: Array | None = None
    ) -> Merged:
        """`arguments` are the test's own. `parent` is a forest to start from."""
        runtime, xp, (n, width), n_edges = self.runtime, self.runtime.xp, regions.rows.shape, len(pair)
        parent = xp.arange(n, dtype=np.int32) if parent is None else parent
        work = xp.zeros(n * (_STATE_WIDTH + width) + test.pools_edges * (2 * n_edges + 1), np.uint64)
        order = (self.points, self.dim, self.lot, regions.root)
        graph = (n, n_edges, *regions[1:], pair, parent, work, xp.empty(n + 2 * n_edges, np.int32))
        loop = Loop(test.kernel, _POOLING_STEPS + test.n_steps, items_per_pending=2)  # an edge has two ends
        most_edges = run_rounds(
            runtime, loop, max(n, n_edges), runtime.counters(N_COUNTERS), *order, *graph, *arguments
        )
        del work, graph

        label, kept = number_trees(runtime, parent)
        parts = Regions(*(xp.empty((len(kept), *column.shape[1:]), column.dtype) for column in regions))
        runtime.launch("gather_regions", len(kept), kept, width, *regions, *parts)
        return Merged(label, parts, min(most_edges, len(kept) * (len(kept) - 1) // 2))
