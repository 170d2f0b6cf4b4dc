"""Expansion across partitions.

A *door* is a point with an edge to or from another partition, and a *portal* is a door that stands for its node.
The client keeps the graph of portals. It tells each partition the best seed known to reach each of its portals; the
partition expands with those seeds beside its own, and reports the portals that a better seed reaches. Each report is
a path that the client adds to its graph, so what one round learns runs through all partitions at once and serves
every later eps. When no seed improves, each node has the densest one that reaches it anywhere in the cloud.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._backends import choose_backend
from .._backends.protocol import Backend, Components
from .._base.typing import Floats, Ints
from ._partition import Hardware, owner_of, per_group, upload
from ._tables import distinct, look_up, pick, spread, stack


class Seeds(NamedTuple):
    """Points, with all that ranks them. A missing one has the id -1 and an infinite reach."""

    id: Ints
    reach: Floats
    point: Floats


@dataclass(frozen=True, eq=False)
class Nodes:
    """The contracted graph of one partition."""

    hardware: Hardware
    size: Ints
    group: Ints
    densest: Seeds
    edges: tuple[Any, ...]  # source, target, gap
    doors: tuple[Ints, Ints]  # rising ids, and their nodes


class BorderEdges(NamedTuple):
    source: Ints  # a portal
    target: Ints
    gap: Floats
    group: Ints


class Terms(NamedTuple):
    """What the client tells a partition for one expansion."""

    groups: Ints
    eps: Floats
    least: Ints
    portals: Ints
    seeds: Seeds  # of each portal

    def equals(self, other: "Terms") -> bool:
        """For terms of one graph, which share their groups and portals."""
        pairs = (self.eps, other.eps), (self.least, other.least), (self.seeds.id, other.seeds.id)
        return all(np.array_equal(*pair) for pair in pairs)


class Offers(NamedTuple):
    """Better seeds for some portals."""

    portal: Ints
    through: Ints  # the portal by which the seed came into the partition, or -1 if it lies there
    id: Ints
    reach: Floats
    point: Floats


class Tally(NamedTuple):
    """Clusters, or the parts of them that lie in one partition."""

    seed: Ints  # an id
    group: Ints
    size: Ints


def expand_nodes(nodes: Nodes, terms: Terms) -> tuple[Ints, Seeds, Ints]:
    """Returns the seed of each node as a row of a table; that table; and the node of each portal."""
    n, n_portals = len(nodes.size), len(terms.portals)
    entry = nodes.doors[1][np.searchsorted(nodes.doors[0], terms.portals)]
    # The seed of each portal is one more node, with an edge that is always open.
    inward = (np.arange(n, n + n_portals, dtype=np.int32), entry, np.zeros(n_portals))
    seeds, group = stack([nodes.densest, terms.seeds]), np.append(nodes.group, nodes.group[entry])
    edges = tuple(map(np.append, nodes.edges, inward))
    return _spread_seeds(nodes.hardware.open(), seeds, group, edges, terms.groups, terms.eps)[:n], seeds, entry


def settle_seeds(nodes: Nodes, *, terms: Terms) -> Offers | Tally:
    """Reports better seeds; or, with none, the clusters that are large or that may go on in another partition."""
    winner, seeds, entry = expand_nodes(nodes, terms)
    n = len(nodes.size)
    better = np.flatnonzero(seeds.id[winner[entry]] != terms.seeds.id)
    if len(better):
        best = winner[entry[better]]
        return Offers(
            terms.portals[better], np.append(-1, terms.portals)[np.maximum(best - n + 1, 0)], *pick(seeds, best)
        )

    size = np.bincount(winner, nodes.size).astype(np.int64)
    found = np.flatnonzero(size)
    tally = Tally(seeds.id[found], np.append(nodes.group, nodes.group[entry])[found], size[found])
    shared = distinct(terms.seeds.id)
    least = spread(terms.groups, terms.least, int(terms.groups[-1]) + 1, np.int64)
    return pick(tally, (tally.size >= least[tally.group]) | (look_up(shared, shared, tally.seed) >= 0))


class BorderGraph:
    """The portals, which come first, and the seeds that were offered to them."""

    def __init__(self, reports: list[BorderEdges], n_columns: int) -> None:
        none = np.empty(0, np.int64)
        edges = stack([BorderEdges(none, none, np.empty(0), none), *reports])
        self.portals, first, ends = np.unique(edges[:2], return_index=True, return_inverse=True)
        n = len(self.portals)
        self._group = np.tile(edges.group, 2)[first]
        self._seeds = Seeds(np.full(n, -1), np.full(n, np.inf), np.zeros((n, n_columns)))
        self._edges = (*ends.reshape(2, -1), edges.gap)
        self._backend = _host_backend()

    def portals_of(self, partition: int) -> slice:
        return slice(*np.searchsorted(owner_of(self.portals), [partition, partition + 1]))

    def resolve(self, groups: Ints, eps: Floats) -> Seeds:
        """The best seed known to reach each portal."""
        winner = _spread_seeds(self._backend, self._seeds, self._group, self._edges, groups, eps)
        return pick(self._seeds, winner[: len(self.portals)])

    def learn(self, offers: Offers, groups: Ints, eps: Floats) -> None:
        """Add each offer as an edge, which is open at the eps of its expansion and at any larger one."""
        source, target = np.searchsorted(self.portals, offers.through), np.searchsorted(self.portals, offers.portal)
        gap = eps[np.searchsorted(groups, self._group[target])]
        direct = np.flatnonzero(offers.through < 0)
        _, first, number = np.unique(offers.id[direct], return_index=True, return_inverse=True)
        source[direct] = len(self._group) + number
        self._seeds = stack([self._seeds, pick(Seeds(*offers[2:]), direct[first])])
        self._group = np.append(self._group, self._group[target[direct[first]]])
        self._edges = tuple(map(np.append, self._edges, (source, target, gap)))


def _spread_seeds(
    backend: Backend, seeds: Seeds, group: Ints, edges: tuple[Any, ...], groups: Ints, eps: Floats
) -> Ints:
    """For each vertex, the one with the best seed among those that reach it."""
    if not len(edges[0]):
        return np.arange(len(group))
    each = backend.xp.arange(len(group), dtype=np.int32)
    group, source, target = (backend.from_host(array, np.int32) for array in (group, *edges[:2]))
    graph = Components(backend.xp.ones_like(each), each, group, source, target, upload(backend, edges[2]))
    expansion = backend.expansion(graph, upload(backend, seeds.point), upload(backend, seeds.reach))
    return backend.to_host(expansion.seeds(per_group(backend, groups, eps, int(groups[-1]) + 1, np.float64)))


def _host_backend() -> Backend:
    """The client leaves any GPU to the workers."""
    try:
        return choose_backend("cpu", 1)
    except RuntimeError:
        return choose_backend("numpy", 1)
