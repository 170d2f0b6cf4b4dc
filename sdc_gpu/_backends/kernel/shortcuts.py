"""Drives kernels/paper/shortcuts.cu. A step only hands a seed to nodes that it reaches, so it changes no result."""

from typing import Any

import numpy as np

from ..._base.typing import Array
from .runtime import Runtime, take

_PASSES = 8


class Shortcuts:
    """Contracts the edges that are open both ways at one step, and then doubles along those that are left.

    `edges` are the graph's, moved to the leaders of the contracted sets.
    """

    def __init__(self, runtime: Runtime, edges: tuple[Array, ...], priority: tuple[Any, ...], seed: Array) -> None:
        xp, launch, (source, target, *rest) = runtime.xp, runtime.launch, edges
        self._runtime, self._priority, self._seed = runtime, priority, seed
        keys = xp.empty(len(source), np.uint64)
        launch("edge_pair_keys", len(source), *edges, keys)
        keys, parent = xp.sort(keys), xp.arange(len(seed), dtype=np.int32)
        launch("unite_edge_pairs", len(keys) - 1, keys, parent)
        del keys
        self._leader = xp.empty_like(seed)
        launch("hand_seeds_to_leaders", len(seed), parent, *priority, seed, self._leader)
        self.edges = (take(self._runtime, self._leader, source), take(self._runtime, self._leader, target), *rest)
        self._walk, self._predecessor = xp.zeros(len(seed), np.int32), xp.arange(len(seed), dtype=np.int32)
        self._passes = 0

    def leap(self) -> None:
        """Carry each seed down a whole chain of chosen predecessors. A later call chooses them better."""
        launch, n_nodes = self._runtime.launch, len(self._seed)
        for _ in range(_PASSES):
            self._passes += 1
            launch("choose_predecessors", len(self.edges[0]), *self.edges, self._passes, self._walk, self._predecessor)
        ancestor, spare = self._predecessor.copy(), self._runtime.xp.empty_like(self._seed)
        for _ in range(n_nodes.bit_length()):
            launch("double_ancestors", n_nodes, ancestor, *self._priority, self._seed, spare)
            ancestor, spare = spare, ancestor

    def seeds(self) -> Array:
        """Every node's seed, once those of the leaders are final."""
        return take(self._runtime, self._seed, self._leader)
