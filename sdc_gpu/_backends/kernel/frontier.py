"""Drives kernels/paper/expand.cu: all seeds spread at once, in rounds."""

import numpy as np

from ..._base.typing import Array
from ..protocol import Components
from .runtime import Runtime
from .shortcuts import Shortcuts

# Asking the device whether anything has changed costs as much as several idle rounds. Scans take up to about 30.
_ROUNDS_BETWEEN_LOOKS = (14, 8, 10, 16, 24)
_EDGES_OF_ONE_BLOCK = 16_384  # a graph this small takes all its rounds in one launch


class Frontier:
    def __init__(self, runtime: Runtime, graph: Components, points: Array, reach: Array, n_steps: int) -> None:
        xp, n_nodes = runtime.xp, len(graph.size)
        self._runtime, self._edges = runtime, (graph.source, graph.target, graph.step)
        self._seed, self._changed = xp.empty((n_steps, n_nodes), np.int32), xp.empty(n_nodes, np.int32)
        node_reach = xp.empty(n_nodes, np.float64)
        runtime.launch("start_seeds", n_nodes, reach, graph.densest, n_steps, node_reach, self._changed, self._seed)
        self._priority = (node_reach, graph.densest, points, points.shape[1])

    def spread(self) -> Array:
        """The seed of each node, in a row for each step."""
        seed = self._seed
        if len(self._edges[0]) and not self._comes_to_rest(self._edges, range(len(seed))):
            self._take_shortcuts(0)
            for step in range(1, len(seed)):
                seed[step] = seed[step - 1]  # a later step only opens more edges
                self._changed.fill(0)
                if not self._comes_to_rest(self._edges, range(step, step + 1)):
                    self._take_shortcuts(step)
        return seed

    def _take_shortcuts(self, step: int) -> None:
        shortcuts = Shortcuts(self._runtime, (*self._edges, step), self._priority, self._seed[step])
        while True:
            shortcuts.leap()
            self._changed.fill(0)
            if self._comes_to_rest(shortcuts.edges[:3], range(step, step + 1)):
                break
        self._seed[step] = shortcuts.seeds()

    def _comes_to_rest(self, edges: tuple[Array, ...], steps: range) -> bool:
        """Advance from the nodes whose stamp is 0 or more, for a limited number of rounds."""
        runtime, rounds = self._runtime, 0
        graph = (*edges, steps.start, steps.stop, *self._priority, len(self._changed))
        last_change = runtime.counters(1).view(np.int32)
        if len(edges[0]) <= _EDGES_OF_ONE_BLOCK:
            rounds = sum(_ROUNDS_BETWEEN_LOOKS)
            runtime.launch(
                "advance_in_one_block", 1, len(edges[0]), *graph, rounds, self._seed, self._changed, last_change
            )
            return bool(runtime.to_host(last_change)[0] < rounds)
        for count in _ROUNDS_BETWEEN_LOOKS:
            for number in range(rounds + 1, rounds + count + 1):
                runtime.launch(
                    "advance_frontier", len(edges[0]), *graph, number, self._seed, self._changed, last_change
                )
            rounds += count
            if runtime.to_host(last_change)[0] < rounds:
                return True
        return False
