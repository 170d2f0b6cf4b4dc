"""Expansion across partitions: the client's graph of portals. `_expansion` explains the whole."""

from typing import NamedTuple

import numpy as np

from .._base.typing import Floats, Ints
from ._expansion import BorderEdges, Claims, Edges, Findings, Seeds, Trials, changes, expansion_of
from ._hardware import host_backend, spread
from ._partition import owner_of
from ._tables import pick, stack


class _Vertices(NamedTuple):
    """The portals, whose id is -1 and whose reach is infinite, and then the seeds that have claimed one."""

    id: Ints
    reach: Floats
    point: Floats
    group: Ints


class BorderGraph:
    def __init__(self, reports: list[BorderEdges], n_columns: int) -> None:
        none = np.empty(0, np.int64)
        edges = stack([BorderEdges(none, none, np.empty(0), none.astype(np.int32)), *reports])
        self._portals, first, ends = np.unique(edges[:2], return_index=True, return_inverse=True)
        n = len(self._portals)
        self._owners = owner_of(self._portals)
        self._vertices = _Vertices(
            np.full(n, -1), np.full(n, np.inf), np.zeros((n, n_columns)), np.tile(edges.group, 2)[first]
        )
        self._crossings = Edges(*ends.reshape(2, -1).astype(np.int32), edges.gap)
        self._held = [pick(self._crossings, slice(0))]  # claims, paths and grants: what the partitions know
        self._backend = host_backend()  # any GPU is left to the workers

    def portals_of(self, partition: int) -> Ints:
        return self._portals[self._span(partition)]

    def learn(self, partition: int, findings: Findings) -> None:
        first, ((seeds, claims), paths, _) = self._span(partition).start, findings
        group = np.empty(len(seeds.id), np.int32)
        group[claims.source] = self._vertices.group[claims.target + first]
        self._held += [
            Edges(claims.source + len(self._vertices.id), claims.target + first, claims.gap),
            Edges(paths.source + first, paths.target + first, paths.gap),
        ]
        if len(group):
            self._vertices = stack([self._vertices, _Vertices(*seeds, group)])

    def grant(self, trials: Trials) -> dict[int, Claims]:
        """For each partition, the seeds that reach its portals and are better than those that it has."""
        if not len(self._portals):
            return {}
        ids = self._vertices.id
        held, best = self._resolve(self._held, trials), self._resolve([*self._held, self._crossings], trials)
        portal, trial = np.nonzero((changes(ids[best]) & (ids[best] != ids[held])).T)
        edges = Edges(best[trial, portal], portal.astype(np.int32), trials.gaps(trial))
        self._held.append(edges)
        grants, owners = {}, self._owners[portal]
        for partition in np.unique(owners).tolist():
            own = pick(edges, slice(*np.searchsorted(owners, [partition, partition + 1])))
            seeds, number = np.unique(own.source, return_inverse=True)
            own = Edges(number.astype(np.int32), own.target - self._span(partition).start, own.gap)
            grants[partition] = Claims(Seeds(*pick(self._vertices, seeds)[:3]), own)
        return grants

    def _span(self, partition: int) -> slice:
        return slice(*np.searchsorted(self._owners, [partition, partition + 1]).tolist())

    def _resolve(self, edges: list[Edges], trials: Trials) -> Ints:
        """For each trial and portal, the best seed that reaches it along `edges`."""
        expansion, n_groups = expansion_of(self._backend, self._vertices, stack(edges)), int(trials.groups[-1]) + 1
        tables = (spread(self._backend, trials.groups, eps, n_groups, np.float64) for eps in trials.eps)
        return np.array([expansion.seeds(eps)[: len(self._portals)].copy() for eps in tables])
