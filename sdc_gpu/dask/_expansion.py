"""Expansion across partitions: the workers' side. `_borders` has the client's.

A *door* is a point with an edge to or from another partition, and a *portal* is a door that stands for its node.
Each partition claims its portals for its own seeds. The client keeps the graph of portals, and grants each partition
the better seeds that reach it from outside. The partition expands with those beside its own, and reports the paths by
which they cross it, so what one round learns runs through all partitions at once. When nothing is left to grant, each
node has the densest seed that reaches it anywhere in the cloud.

A round tries several rising values of eps. A larger one only opens more edges, so each fact is stated once, as an edge
that opens at the first of them where it holds.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._backends.protocol import Backend, Components, Expansion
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
    gap: Array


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


class BorderEdges(NamedTuple):
    source: Array  # the id of a portal
    target: Array
    gap: Array
    group: Array


class Trials(NamedTuple):
    groups: Ints
    least: Ints
    eps: Floats  # a row for each trial, with a column for each group. If there are several rows, each has one value.

    def gaps(self, trials: Ints) -> Floats:
        """For edges that open at these trials."""
        return self.eps.min(axis=1)[trials]


class Claims(NamedTuple):
    """Seeds that reach portals of one partition."""

    seeds: Seeds
    edges: Edges  # from a row of `seeds` to the number of a portal in its partition


class Tally(NamedTuple):
    """Clusters, or the parts of them that lie in one partition."""

    seed: Ints  # an id
    group: Ints
    size: Ints  # a column for each trial


class Findings(NamedTuple):
    claims: Claims  # by the partition's own seeds
    paths: Edges  # from one of its portals to another
    tally: Tally  # of the clusters that are large or shared


def settle_seeds(partition: Partition, *, trials: Trials, news: Ints | Claims) -> Outcome:
    """Expand at each trial. `news` is the ids of the portals, the first time, and then what the client grants."""
    backend, partition = partition.open()
    graph = partition.pending
    if isinstance(news, Claims):
        graph, first_new = _admit(graph, resident(backend, news)), len(graph.nodes.size)
    else:
        graph, first_new = graph._replace(portals=graph.node[partition.find(resident(backend, news))]), 0

    nodes, expansion = graph.nodes, expansion_of(backend, graph.nodes, graph.edges)
    weights, is_shared, winners, sizes = nodes.size.astype(np.float64), nodes.is_shared.copy(), [], []
    for eps in trials.eps:
        winner = expansion.seeds(partition.per_group(backend, trials.groups, eps, np.float64))
        sizes.append(_sum_by(winner, weights))
        winners.append(winner[graph.portals])
        is_shared[winners[-1]] = True

    largest = np.stack(sizes).max(axis=0)
    least = partition.per_group(backend, trials.groups, np.minimum(trials.least, len(partition) + 1), np.int32)
    counted = np.flatnonzero((largest >= least[nodes.group]) | (is_shared & (largest > 0)))
    tally = Tally(nodes.id[counted], nodes.group[counted], np.stack([size[counted] for size in sizes], axis=1))
    found = _report(backend, nodes, backend.to_host(np.stack(winners)), first_new, trials)
    graph = graph._replace(nodes=nodes._replace(is_shared=is_shared))
    return Outcome(replace(partition, pending=graph), report=Findings(*found, on_host(tally)))


def expansion_of(backend: Backend, nodes: Any, edges: Edges) -> Expansion:
    """For `nodes` with a group, a reach and a point each."""
    each = backend.xp.arange(len(nodes.group), dtype=np.int32)
    return backend.expansion(
        Components(backend.xp.ones_like(each), each, nodes.group, *edges), nodes.point, nodes.reach
    )


def changes(values: Ints) -> Bools:
    """Where a row of trials differs from the one before, and the whole first row."""
    return np.diff(values, axis=0, prepend=-2) != 0


def _sum_by(winner: Array, weights: Array) -> Array:
    return (np.bincount(winner, weights, len(winner)) if len(winner) else weights).astype(np.int32)


def _admit(graph: Contraction, grants: Claims) -> Contraction:
    seed, portal, gap = grants.edges
    target, zeros = graph.portals[portal], np.zeros_like(portal)
    nodes = Nodes(zeros, graph.nodes.group[target], *pick(grants.seeds, seed), portal, np.ones_like(portal, bool))
    source = np.cumsum(np.ones_like(portal), dtype=np.int32) + (len(graph.nodes.size) - 1)
    return graph._replace(nodes=stack([graph.nodes, nodes]), edges=stack([graph.edges, Edges(source, target, gap)]))


def _report(backend: Backend, nodes: Nodes, winners: Ints, first_new: int, trials: Trials) -> tuple[Claims, Edges]:
    """What the nodes from `first_new` on have won. `winners` has a row for each trial and a column for each portal."""
    trial, portal = np.nonzero(changes(winners) & (winners >= first_new))
    node = winners[trial, portal]
    won = Edges(fetch(backend, nodes.entrance, node), portal.astype(np.int32), trials.gaps(trial))
    is_own = won.source < 0
    own, number = np.unique(node[is_own], return_inverse=True)
    seeds = Seeds(*(fetch(backend, column, own) for column in (nodes.id, nodes.reach, nodes.point)))
    claims = Claims(seeds, pick(won, is_own)._replace(source=number.astype(np.int32)))
    return claims, pick(won, ~is_own & (won.source != won.target))
