"""Expansion across partitions: the client's graph of portals. `_expansion` explains the whole."""

import numpy as np

from .._base.typing import Ints
from ._expansion import BorderEdges, Claims, Edges, Findings, Nodes, Seeds, changes, expand
from ._hardware import host_backend
from ._partition import owner_of
from ._tables import pick, stack


class BorderGraph:
    """Its nodes are the portals, with the id -1 and an infinite reach, and then the seeds that have claimed one."""

    def __init__(self, reports: list[BorderEdges], n_columns: int, n_steps: int) -> None:
        none = np.empty(0, np.int64)
        edges = stack([BorderEdges(none, none, none.astype(np.uint8), none.astype(np.int32)), *reports])
        self._portals, first, ends = np.unique(edges[:2], return_index=True, return_inverse=True)
        n, (source, target) = len(self._portals), ends.reshape(2, -1).astype(np.int32)
        self._owners, self._n_steps = owner_of(self._portals), n_steps
        unclaimed = Seeds(np.full(n, -1), np.full(n, np.inf), np.zeros((n, n_columns)))
        self._nodes = [_nodes_of(unclaimed, np.tile(edges.group, 2)[first])]
        self._crossings = Edges(source, target, edges.step)
        self._held = [pick(self._crossings, slice(0))]  # claims, paths and grants: what the partitions know
        self._backend = host_backend()  # any GPU is left to the workers

    def portals_of(self, partition: int) -> Ints:
        return self._portals[self._span(partition)]

    def learn(self, partition: int, findings: Findings) -> None:
        first, ((seeds, claims), paths, _) = self._span(partition).start, findings
        group = np.empty(len(seeds.id), np.int32)
        group[claims.source] = self._nodes[0].group[claims.target + first]
        self._held += [
            Edges(claims.source + sum(len(nodes.id) for nodes in self._nodes), claims.target + first, claims.step),
            Edges(paths.source + first, paths.target + first, paths.step),
        ]
        if len(group):
            self._nodes.append(_nodes_of(seeds, group))

    def grant(self) -> dict[int, Claims]:
        """For each partition with portals, the seeds that reach those and are better than the ones that it has."""
        if not len(self._portals):
            return {}
        nodes = stack(self._nodes)
        held, best = (
            expand(self._backend, nodes, stack(edges), self._n_steps).seed[:, : len(self._portals)]
            for edges in (self._held, [*self._held, self._crossings])
        )
        portal, step = np.nonzero((changes(nodes.id[best]) & (nodes.id[best] != nodes.id[held])).T)
        edges = Edges(best[step, portal], portal.astype(np.int32), step.astype(np.uint8))
        self._held.append(edges)
        grants, seeds = {}, Seeds(nodes.id, nodes.reach, nodes.point)
        for partition in np.unique(self._owners).tolist():
            span = self._span(partition)
            own = pick(edges, slice(*np.searchsorted(portal, [span.start, span.stop])))
            used, number = np.unique(own.source, return_inverse=True)
            grants[partition] = Claims(
                pick(seeds, used), Edges(number.astype(np.int32), own.target - span.start, own.step)
            )
        return grants

    def _span(self, partition: int) -> slice:
        return slice(*np.searchsorted(self._owners, [partition, partition + 1]).tolist())


def _nodes_of(seeds: Seeds, group: Ints) -> Nodes:
    return Nodes(np.zeros_like(group), group, *seeds, np.full_like(group, -1), np.ones(len(group), bool))
