"""Keeps out of a deep hierarchy's levels the points that they cannot change.

A point is *calm* while its density is at most half the lowest eps. Edges among calm points are open whatever their
densities are, and stay in the table while their ends share a group. So a large, strongly connected *body* of calm
points moves from group to group as a whole, for as long as its densest point is calm.

A body's *rim* is what its dealings with other points depend on. The rest sleeps: contraction takes it for isolated and
does not visit it, and the rim is then tied together at one of its points, the *anchor*.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._backends.protocol import Backend, Components, DensityField
from .._base.typing import Array

# A body keeps to one band of reach, so that few points wake with its densest one. More bands make more rims.
_MOST_BANDS = 32
_NARROWEST_BAND = 8  # in large clusters
_LEAST_SHARE = 1 / 3  # of a level that sleeps
_CALLS = 50  # that sleepers add to a level


def repays_sleep(backend: Backend, n_asleep: int, n_rows: int) -> bool:
    return n_asleep > max(_LEAST_SHARE * n_rows, _CALLS * backend.rows_per_call)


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
        """Move on to a level of the `wanted` groups. False if it has points from elsewhere, or too few sleep."""
        take = self.backend.take
        self._wake(wanted[group[self.anchors]] == 0)
        self.awake = take(self.awake, self.backend.select(take(group, self.awake), wanted))
        return len(self.awake) + len(self.asleep) == n_wanted and repays_sleep(self.backend, len(self.asleep), n_wanted)

    def wake_disturbed(self, new_neighbours: Array, lowest_eps: float) -> bool:
        """Dissolve the bodies that a new edge leads into, or that are calm no more. True if there were any."""
        xp = self.backend.xp
        is_disturbed = xp.zeros(len(self.anchors) + 1, bool)  # the last stands for no body
        is_disturbed[self.body[new_neighbours]] = True
        is_disturbed[xp.where(2 * self.density[self.rim] > lowest_eps, self.body[self.rim], -1)] = True
        return self._wake(is_disturbed[:-1])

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

    def _wake(self, is_dissolved: Array) -> bool:
        if not is_dissolved.any():
            return False
        backend, xp = self.backend, self.backend.xp
        is_kept = ~is_dissolved
        number = _number(xp, is_kept)
        for rows in (self.rim, self.asleep):
            backend.look_up(rows, self.body, number, self.body)
        self.anchors, self.counts = self.anchors[is_kept], self.counts[is_kept]
        self.rim, stays = self.rim[self.body[self.rim] >= 0], backend.take(self.body, self.asleep) >= 0
        self.awake, self.asleep = xp.sort(xp.concatenate([self.awake, self.asleep[~stays]])), self.asleep[stays]
        return True


class _Bodies(NamedTuple):
    of_point: Array  # or -1
    anchors: Array
    sizes: Array
    peaks: Array  # some points, among them the anchors and the densest of each body


def find_sleepers(backend: Backend, rows: Array, field: DensityField, lowest_eps: float, least: int) -> Sleepers | None:
    """Among whole groups, whose descendants merge no cluster of `least` points. Consumes `field.density`."""
    xp, table, density = backend.xp, field.neighbours.table, field.density
    assert density is not None
    density[density > lowest_eps / 2] = np.nan
    density[_between_bands(backend, rows, field, least)] = np.nan
    body, anchors, sizes, peaks = _find_bodies(backend, rows, field, lowest_eps, least)

    # Whether an edge is open depends on its end's neighbours too, so the rim is two edges deep.
    is_near = xp.zeros(len(table), bool)
    is_near[backend.stale(rows, table, body)] = True
    for _ in range(2):
        near = xp.flatnonzero(is_near)
        for column in table.T:
            is_near[column[near]] = True
    is_near[peaks] = True
    is_awake = (is_near | (body < 0))[rows]
    awake, asleep = rows[is_awake], rows[~is_awake]
    if not repays_sleep(backend, len(asleep), len(rows)):
        return None
    rim = awake[body[awake] >= 0]
    density.fill(np.nan)
    key, counts = xp.full(len(table), -1, np.int32), sizes - xp.bincount(body[rim]).astype(np.int32)
    return Sleepers(backend, density, key, body, anchors, counts, rim, asleep, awake)


def _between_bands(backend: Backend, rows: Array, field: DensityField, least: int) -> Array:
    """The rows with a neighbour in another band. Each band has about as many."""
    xp, n_bands = backend.xp, min(len(rows) // (_NARROWEST_BAND * least) + 1, _MOST_BANDS)
    sample = np.sort(backend.to_host(field.reach[rows[:: -(-len(rows) // (64 * n_bands))]]))
    # A limit lies well above a sampled reach, so as not to cut through a region where all are nearly that.
    limits = backend.from_host(1.25 * sample[len(sample) * np.arange(1, n_bands) // n_bands], np.float64)
    return backend.stale(rows, field.neighbours.table, xp.searchsorted(limits, field.reach).astype(np.int32))


def _find_bodies(backend: Backend, rows: Array, field: DensityField, lowest_eps: float, least: int) -> _Bodies:
    """Among the points that are not isolated."""
    node = backend.xp.full(len(field.group), -1, np.int32)
    nodes = backend.contract(rows, replace(field), backend.xp.full((1, 1), lowest_eps), node)

    # A backend may leave a strongly connected set in several nodes.
    size, densest, _, source, target, step = (backend.to_host(array) for array in nodes)
    source, target = source[step == 0], target[step == 0]
    edges = csr_array((np.ones(len(source)), (source, target)), shape=(len(size), len(size)))
    _, first, part = np.unique(connected_components(edges, connection="strong")[1], True, True)
    part_size = np.bincount(part, size)
    is_large = part_size >= least
    found = (_number(np, is_large)[part], densest[first[is_large]], part_size[is_large])
    body_of_node, anchors, sizes = (backend.from_host(array, np.int32) for array in found)
    backend.look_up(rows, node, body_of_node, node)
    return _Bodies(node, anchors, sizes, nodes.densest)


def _number(xp: ModuleType, is_kept: Array) -> Array:
    return xp.where(is_kept, is_kept.cumsum() - 1, -1).astype(np.int32)
