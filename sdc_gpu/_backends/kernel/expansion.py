"""Drives kernels/paper/expand.cu: all seeds spread at once, and each eps starts from the result of the one before."""

import numpy as np

from ..._base.typing import Array
from ..protocol import Components
from .runtime import LIGHT_GRAIN, Runtime
from .shortcuts import Shortcuts

_ROUNDS_PER_LOOK = 8  # asking the device whether anything changed costs as much as several idle rounds
_LOOKS_BEFORE_SHORTCUTS = 4  # real scans rarely need more
_MOST_SHARES = 8  # each share of the host's sweep reads every node's stamp


class KernelExpansion:
    def __init__(self, runtime: Runtime, components: Components, points: Array, reach: Array) -> None:
        xp = runtime.xp
        self._runtime, self._graph = runtime, components
        self._n_nodes, self._n_edges = len(components.size), len(components.gap)
        self._priority = (reach[components.densest], components.densest, points, points.shape[1])
        self._seed = xp.empty(self._n_nodes, np.int32)
        self._changed = xp.zeros(self._n_nodes, np.int32)
        self._previous_eps: Array = None
        self.rounds = 0
        if runtime.has_host_kernels:
            self._lists = xp.full(self._n_nodes, -1, np.int64), xp.empty(self._n_edges, np.int64)
            runtime.launch("link_edges", self._n_edges, components.source, *self._lists)

    def seeds(self, eps: Array) -> Array:
        runtime, graph = self._runtime, self._graph
        is_first = self._previous_eps is None
        if is_first:
            self._previous_eps = self._first_eps = runtime.xp.full(len(eps), np.inf)
            self._first_seed = self._seed
        start = runtime.xp.empty_like(eps)
        runtime.launch("choose_start", len(eps), eps, self._previous_eps, self._first_eps, start)
        runtime.launch(
            "reset_seeds", self._n_nodes, graph.group, start, self._previous_eps, self._first_seed, self._seed
        )
        if self._n_edges:
            self.rounds += 1
            edges = (graph.source, graph.target, graph.gap, graph.group, eps)
            state = (self.rounds, self._seed, self._changed)
            runtime.launch("cross_new_edges", self._n_edges, *edges, start, *self._priority, *state)
            if runtime.has_host_kernels:
                self._sweep(eps)
            else:
                self._advance(edges)
        self._previous_eps = eps
        if is_first:
            self._first_eps, self._first_seed = eps, self._seed.copy()
        return self._seed

    def _advance(self, edges: tuple[Array, ...]) -> None:
        if self._comes_to_rest(edges):
            return
        shortcuts = Shortcuts(self._runtime, edges, self._priority, self._seed)
        while True:
            shortcuts.leap()
            self._changed.fill(self.rounds)
            if self._comes_to_rest(shortcuts.edges):
                break
        self._seed = shortcuts.seeds()
        self.rounds += shortcuts.rounds

    def _comes_to_rest(self, edges: tuple[Array, ...]) -> bool:
        """Advance the frontier for a limited number of rounds."""
        runtime = self._runtime
        last_change = runtime.xp.zeros(1, np.int32)
        for _ in range(_LOOKS_BEFORE_SHORTCUTS):
            for _ in range(_ROUNDS_PER_LOOK):
                self.rounds += 1
                state = (self.rounds, self._seed, self._changed, last_change)
                runtime.launch("advance_frontier", self._n_edges, *edges, *self._priority, *state)
            if runtime.to_host(last_change)[0] < self.rounds:
                return True
        return False

    def _sweep(self, eps: Array) -> None:
        runtime, graph = self._runtime, self._graph
        shares = min(runtime.n_threads, _MOST_SHARES) if self._n_nodes > LIGHT_GRAIN else 1
        edges = (*self._lists, graph.target, graph.gap, graph.group, eps)
        state = (self.rounds, self._changed, self._seed)
        scratch = (np.empty(self._n_nodes, np.int32), np.zeros(1, np.uint64), np.empty(self._n_nodes, np.int32))
        runtime.launch(
            "sweep_frontier", shares, shares, self._n_nodes, *edges, *self._priority, *state, *scratch, grain=1
        )
