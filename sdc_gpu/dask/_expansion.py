"""Expansion across partitions: the workers' side. `_borders` has the client's.

A *door* is a point with an edge to or from another partition, and a *portal* is a door that stands for its node.
Each partition claims its portals for its own seeds. The client keeps the graph of portals, and grants each partition
the better seeds that reach it from outside. The partition expands with those beside its own, and reports the paths by
which they cross it, so what one round learns runs through all partitions at once. When nothing is left to grant, each
node has the densest seed that reaches it anywhere in the cloud.

A round expands at every step of eps. A later step only opens more edges, so each fact is stated once, as an edge that
opens at the first step where it holds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend, Clusters, Components
from .._base.typing import Array, Bools, Floats, Ints
from ._hardware import fetch, on_host, resident
from ._outcome import Outcome
from ._partition import Partition
from ._tables import pick, stack


class Seeds(NamedTuple):
    """Points, with all that ranks them."""

    id: Ints
    reach: Floats
    point: Floats


class Edges(NamedTuple):
    source: Array
    target: Array
    step: Array  # uint8


class Nodes(NamedTuple):
    """Those of a partition, each with its densest point. Then one of size 0 for each seed that has been granted."""

    size: Array
    group: Array
    id: Array
    reach: Array
    point: Array
    entrance: Array  # the portal at which the seed was granted, or -1
    is_shared: Array  # whether its cluster may go on in another partition


class Doors(NamedTuple):
    point: Array  # rising
    slopes: Array  # a column for each door: its density, then how far that falls to each neighbour, or NaN
    portal: Array  # per node, and one more for the node -1


class Contraction(NamedTuple):
    node: Array  # per point of the graph's groups
    nodes: Nodes
    edges: Edges
    doors: Doors
    portals: Array = None  # the nodes of those that the client knows, in its order
    seed: Array = None  # from the last expansion, with a row of nodes for each step
    tallied: Array = None  # likewise: the sizes that the client has been told


class BorderEdges(NamedTuple):
    source: Array  # the id of a portal
    target: Array
    step: Array
    group: Array


class Terms(NamedTuple):
    groups: Ints
    least: Ints
    n_steps: int


class Claims(NamedTuple):
    """Seeds that reach portals of one partition."""

    seeds: Seeds
    edges: Edges  # from a row of `seeds` to the number of a portal in its partition


class Tally(NamedTuple):
    """What clusters have gained or lost in one partition since its last tally."""

    seed: Ints  # an id
    group: Ints
    size: Ints  # a column for each step


class Findings(NamedTuple):
    claims: Claims  # by the partition's own seeds
    paths: Edges  # from one of its portals to another
    tally: Tally | None  # of the clusters that are large or shared; None before the first grants, which change most


def settle_seeds(partition: Partition, *, terms: Terms, news: Ints | Claims) -> Outcome:
    """`news` is the ids of the portals, the first time, and then what the client grants."""
    backend, partition = partition.open()
    graph = partition.pending
    if isinstance(news, Claims):
        graph, first_new = _admit(backend, graph, resident(backend, news)), len(graph.nodes.size)
    else:
        graph, first_new = graph._replace(portals=graph.node[partition.find(resident(backend, news))]), 0

    clusters = expand(backend, graph.nodes, graph.edges, terms.n_steps)
    winners, is_shared = clusters.seed.take(graph.portals, axis=1), graph.nodes.is_shared.copy()
    is_shared[winners.ravel()] = True
    graph, tally = graph._replace(nodes=graph.nodes._replace(is_shared=is_shared), seed=clusters.seed), None
    if first_new or not len(graph.portals):
        least = partition.per_group(backend, terms.groups, np.minimum(terms.least, len(partition) + 1), np.int32)
        graph, tally = _tally(graph, clusters.size, least)
    claims, paths = _report(backend, graph.nodes, backend.to_host(winners), first_new)
    return Outcome(replace(partition, pending=graph), report=Findings(claims, paths, tally))


def expand(backend: Backend, nodes: Nodes, edges: Edges, n_steps: int) -> Clusters:
    each = backend.xp.arange(len(nodes.size), dtype=np.int32)
    return backend.expand(Components(nodes.size, each, nodes.group, *edges), nodes.point, nodes.reach, n_steps)


def changes(values: Ints) -> Bools:
    """Where the row of a step differs from the one before, and the whole first row."""
    return np.diff(values, axis=0, prepend=-2) != 0


def _admit(backend: Backend, graph: Contraction, grants: Claims) -> Contraction:
    (seed, portal, step), n = grants.edges, len(graph.nodes.size)
    target, zeros = graph.portals[portal], np.zeros_like(portal)
    nodes = Nodes(zeros, graph.nodes.group[target], *pick(grants.seeds, seed), portal, np.ones_like(portal, bool))
    edges = Edges(backend.xp.arange(n, n + len(portal), dtype=np.int32), target, step)
    return graph._replace(nodes=stack([graph.nodes, nodes]), edges=stack([graph.edges, edges]))


def _tally(graph: Contraction, size: Array, least: Array) -> tuple[Contraction, Tally]:
    nodes, before = graph.nodes, graph.tallied
    change = size = np.where(size >= np.where(nodes.is_shared, 0, least[nodes.group]), size, 0)
    if before is not None:
        change = size.copy()
        change[:, : before.shape[1]] -= before
    changed = np.flatnonzero(change.any(axis=0))
    tally = Tally(nodes.id[changed], nodes.group[changed], change.take(changed, axis=1).T)
    return graph._replace(tallied=size), on_host(tally)


def _report(backend: Backend, nodes: Nodes, winners: Ints, first_new: int) -> tuple[Claims, Edges]:
    """What the nodes from `first_new` on have won. `winners` has a row for each step and a column for each portal."""
    step, portal = np.nonzero(changes(winners) & (winners >= first_new))
    node = winners[step, portal]
    won = Edges(fetch(backend, nodes.entrance, node), portal.astype(np.int32), step.astype(np.uint8))
    is_own = won.source < 0
    own, number = np.unique(node[is_own], return_inverse=True)
    seeds = Seeds(*(fetch(backend, column, own) for column in (nodes.id, nodes.reach, nodes.point)))
    claims = Claims(seeds, pick(won, is_own)._replace(source=number.astype(np.int32)))
    return claims, pick(won, ~is_own & (won.source != won.target))
