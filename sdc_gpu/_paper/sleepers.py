"""Keeps out of a deep hierarchy's levels the points that they cannot change.

A point is *calm* while its density is at most half the lowest eps. Edges among calm points are open whatever their
densities are, and stay in the table while their ends share a group. So a large, strongly connected *body* of calm
points moves from group to group as a whole, for as long as its densest point is calm.

A body's *rim* is what its dealings with other points depend on. The rest sleeps: contraction takes it for isolated and
does not visit it, and the rim is then tied together at one of its points, the *anchor*.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._backends.protocol import Backend, Components, DensityField
from .._base.typing import Array

_AWAKE_SHARE = 1 / 8  # of the points, the densest, join no body. With more, the others sleep longer.
_WIDEST_RIM = 1 / 3  # as a share of the points. Beyond it, sleep would not repay its cost.
_SAMPLE = 1024


@dataclass
class Sleepers:
    backend: Backend
    density: Array  # per point: NaN for a sleeper, and room for the others'
    key: Array  # per point: room for the keys of a merge. Those of earlier levels match no later group.
    body: Array  # per point, or -1
    anchors: Array  # per body
    counts: Array  # per body: its sleepers
    rim: Array
    asleep: Array
    awake: Array  # the other rows of the current level, in the order of `Backend.select`

    def narrow(self, group: Array, wanted: Array, n_wanted: int) -> bool:
        """Move on to a level of the `wanted` groups. False if it lacks a body, or has points from elsewhere."""
        take = self.backend.take
        self.awake = take(self.awake, self.backend.select(take(group, self.awake), wanted))
        return len(self.awake) + len(self.asleep) == n_wanted and bool(wanted[group[self.anchors]].all())

    def are_disturbed(self, new_neighbours: Array, lowest_eps: float) -> bool:
        """Whether a new edge leads into a body, or one is calm no more."""
        return bool((self.body[new_neighbours] >= 0).any() | (2 * self.density[self.rim] > lowest_eps).any())

    def tie(self, graph: Components, node: Array) -> Components:
        """Add the sleepers to a contraction of the points that are awake."""
        xp, anchored = self.backend.xp, node[self.anchors]
        xp.add.at(graph.size, anchored, self.counts)
        own, held = node[self.rim], anchored[self.body[self.rim]]
        ties = (own, held), (held, own), (xp.zeros(2 * len(own), np.uint8),)
        return Components(*graph[:3], *(xp.concatenate([old, *new]) for old, new in zip(graph[3:], ties, strict=True)))

    def follow(self, values: Array) -> None:
        """Give each sleeper its anchor's value."""
        self.backend.look_up(self.asleep, self.body, values[self.anchors], values)

    def add_to_sizes(self, group: Array, first_group: int, sizes: Array) -> None:
        """Count the sleepers whose anchors have moved to the groups from `first_group` on."""
        label = group[self.anchors] - np.int32(first_group)
        self.backend.xp.add.at(sizes, self.backend.xp.maximum(label, 0), self.counts * (label >= 0))


class _Bodies(NamedTuple):
    of_point: Array  # or -1
    anchors: Array
    sizes: Array
    peaks: Array  # some points, among them the anchors and the densest of each body


def find_sleepers(backend: Backend, rows: Array, field: DensityField, lowest_eps: float, least: int) -> Sleepers | None:
    """Among whole groups, whose descendants merge no cluster of `least` points. Consumes `field.density`."""
    xp, table, density = backend.xp, field.neighbours.table, field.density
    body, anchors, sizes, peaks = _find_bodies(backend, rows, field, lowest_eps, least)
    # Whether an edge is open depends on its end's neighbours too, so the rim is two edges deep.
    is_near = xp.zeros(len(table), bool)
    is_near[backend.stale(rows, table, body)] = True
    for _ in range(2):
        if len(near := xp.flatnonzero(is_near)) > _WIDEST_RIM * len(rows):
            return None
        is_near[table[near]] = True
    is_near[peaks] = True
    is_awake = (is_near | (body < 0))[rows]
    awake, asleep = rows[is_awake], rows[~is_awake]
    if not len(asleep):
        return None
    rim = awake[body[awake] >= 0]
    density.fill(np.nan)
    key, counts = xp.full(len(table), -1, np.int32), sizes - xp.bincount(body[rim]).astype(np.int32)
    return Sleepers(backend, density, key, body, anchors, counts, rim, asleep, awake)


def _find_bodies(backend: Backend, rows: Array, field: DensityField, lowest_eps: float, least: int) -> _Bodies:
    xp, density = backend.xp, field.density
    sample = backend.to_host(density[rows[:: -(-len(rows) // _SAMPLE)]])
    density[density > min(lowest_eps / 2, np.quantile(sample, 1 - _AWAKE_SHARE))] = np.nan
    node = xp.full(len(density), -1, np.int32)
    nodes = backend.contract(rows, replace(field), xp.full((1, 1), lowest_eps), node)

    # A backend may leave a strongly connected set in several nodes.
    size, densest, _, source, target, step = (backend.to_host(array) for array in nodes)
    edges = csr_array((np.ones(len(step))[step == 0], (source[step == 0], target[step == 0])), shape=(len(size),) * 2)
    _, first, part = np.unique(connected_components(edges, connection="strong")[1], True, True)
    part_size = np.bincount(part, size)
    is_large = part_size >= least
    number = np.where(is_large, is_large.cumsum() - 1, -1)
    found = (number[part], densest[first[is_large]], part_size[is_large])
    body_of_node, anchors, sizes = (backend.from_host(array, np.int32) for array in found)
    backend.look_up(rows, node, body_of_node, node)
    return _Bodies(node, anchors, sizes, nodes.densest)
