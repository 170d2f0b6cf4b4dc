"""Merges pieces two at a time, the cheapest pair first.

For weights a and b the cost is `a b / (a + b) * sqrt(gap / (edges + WIDTH))`. The first factor is Ward's, and makes a
small part join early. The second is taken where the two come closest and not between their centres, so a ring closes
before it joins what it surrounds.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._backends.protocol.robust import WIDTH
from ..._backends.protocol.tuning import VALLEYS
from .gaps import span_gaps
from .pieces import Pieces
from .tree import Tree

# Parts too small to be clusters merge first, then the rest of each cluster, and only then the clusters.
_TOO_SMALL, _WITHIN, _BETWEEN = 0, 1, 2
_STAGE = 10_000.0  # more than logarithms of costs can differ
# Growth raises the costs of all pairs of a part, which are renewed only as they come up. Without some slack in that, a
# part that touches thousands of equal ones would renew them all after each merge.
_SLACK = 0.01


def grow_tree(pieces: Pieces) -> Tree:
    n, n_fine = len(pieces.mass), int(pieces.cluster[-1]) + 1
    parent, mass, log_cost = [-1], [int(pieces.mass.sum())], np.empty(2 * n - 1)
    node, most = [0] * n, 1  # the node of each part, while the merges are undone
    for merge in reversed(list(itertools.islice(_Merger(pieces).merges(), n - 1))):
        parent += [node[merge.kept]] * 2
        log_cost[node[merge.kept]] = merge.log_cost
        node[merge.kept], node[merge.gone] = len(mass), len(mass) + 1
        mass += merge.masses
        most += merge.stage != _TOO_SMALL
    # A piece has no merge inside it, so it gets what one of its halves would cost.
    n_edges = VALLEYS.edges_per_spacing * np.sqrt(pieces.n_points)
    log_cost[node] = np.log(pieces.mass / 4 / np.sqrt(n_edges + WIDTH)) + pieces.log_spacing / 2
    for child in range(2 * n - 2, 0, -1):
        log_cost[parent[child]] = max(log_cost[parent[child]], log_cost[child])
    return Tree(np.array(parent), np.array(mass), log_cost, np.array(node), pieces.unit, n_fine, most)


class _Merge(NamedTuple):
    """A part goes by the number of one of its pieces."""

    stage: int
    log_cost: float
    kept: int
    gone: int
    masses: tuple[int, int]


class _Merger:
    def __init__(self, pieces: Pieces) -> None:
        self._mass, self._cluster = pieces.mass.tolist(), pieces.cluster.tolist()
        self._least_mass = pieces.least_weight / pieces.unit
        self._borders: list[dict[int, tuple[int, float]]] = [{} for _ in self._mass]  # edges and gap, by neighbour
        self._queue = []
        for a, b, n_edges, log_gap in zip(*(column.tolist() for column in span_gaps(pieces)), strict=True):
            self._borders[a][b] = self._borders[b][a] = n_edges, log_gap
            self._queue.append((self._priority(a, b), a, b))
        heapq.heapify(self._queue)

    def merges(self) -> Iterator[_Merge]:
        borders, queue = self._borders, self._queue
        while queue:
            queued, a, b = heapq.heappop(queue)
            if b not in borders[a]:
                continue
            priority = self._priority(a, b)
            if priority > queued + _SLACK:
                heapq.heappush(queue, (priority, a, b))
                continue
            kept, gone = (a, b) if len(borders[a]) >= len(borders[b]) else (b, a)
            stage = round(priority / _STAGE)
            yield _Merge(stage, priority - stage * _STAGE, kept, gone, (self._mass[kept], self._mass[gone]))
            self._join(kept, gone)

    def _priority(self, a: int, b: int) -> float:
        first, second, (n_edges, log_gap) = self._mass[a], self._mass[b], self._borders[a][b]
        if self._cluster[a] != self._cluster[b]:
            stage = _BETWEEN
        else:
            stage = _TOO_SMALL if first < self._least_mass or second < self._least_mass else _WITHIN
        return stage * _STAGE + math.log(first * second / (first + second) / math.sqrt(n_edges + WIDTH)) + log_gap / 2

    def _join(self, kept: int, gone: int) -> None:
        borders, own = self._borders, self._borders[kept]
        self._mass[kept] += self._mass[gone]
        del own[gone], borders[gone][kept]
        for other, border in borders[gone].items():
            del borders[other][gone]
            if shared := own.get(other):
                border = shared[0] + border[0], min(shared[1], border[1])
            own[other] = borders[other][kept] = border
            heapq.heappush(self._queue, (self._priority(kept, other), kept, other))
        borders[gone] = {}
