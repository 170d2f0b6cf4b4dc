"""The tasks that reduce each partition to a graph of nodes, and find the edges between those graphs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend, Components, Neighbours
from .._typing import Array, Floats, Ints
from ._expansion import BorderEdges, Nodes, Seeds
from ._partition import Links, Partition, Watched, owner_of, per_group, select, upload
from ._rounds import Outcome
from ._tables import address, locate, pick, spread, stack


class Level(NamedTuple):
    """One row for each group of a graph, with what is known of the whole group."""

    group: Ints
    eps_low: Floats
    eps_high: Floats
    smallest: Floats  # a column for each of `Partition.reach`
    mean: Floats  # of the density in the noise test


class Reaches(NamedTuple):
    id: Ints
    reach: Floats  # a column for each of `Partition.reach`


class Arrivals(NamedTuple):
    """Edges that cross a border, sent to the partition where they end, which knows how they go on."""

    target: Ints  # an id
    portal: Ints  # of the source
    density: Floats  # of the source


class Entrances(NamedTuple):
    """The points at which such edges may end."""

    id: Ints
    portal: Ints
    group: Ints
    density: Floats
    onward: Floats  # the densities of the neighbours, or NaN


@dataclass(frozen=True, eq=False)
class Contraction:
    node: Ints  # per point of the graph's groups
    nodes: Nodes
    entrances: Entrances


def share_reach(partition: Partition, requests: list[Watched], *, level: Level | None, n_groups: int) -> Outcome:
    """Send the reach of watched points. With a `level`, report the sums of density for its noise test."""
    outbox = {}
    for request in requests:
        points = partition.find(request.id)
        reach = np.column_stack([column[points] for column in partition.reach])
        outbox[int(request.watcher[0])] = Reaches(request.id, reach)
    if level is None:
        return Outcome(outbox=outbox)
    backend = partition.open()
    group, reach = upload(backend, partition.group), upload(backend, partition.reach[-1])
    rows = select(backend, group, level.group, n_groups)
    smallest = per_group(backend, level.group, level.smallest[:, -1], n_groups, np.float64)
    density = backend.xp.empty(len(group), np.float64)
    backend.density(rows, group, reach, smallest, partition.setup.power, density)
    sums = backend.to_host(backend.group_sum(rows, group, density, n_groups))
    return Outcome(outbox=outbox, report=sums[level.group])


def contract_partition(
    partition: Partition, requests: list[Watched], reaches: list[Reaches], *, level: Level, n_groups: int, isolate: bool
) -> Outcome:
    backend, n, degree = partition.open(), len(partition), partition.setup.counts.degree
    links = partition.links
    links = pick(links, spread(level.group, True, n_groups, bool)[partition.group[links.row]] & (links.column < degree))
    partition = replace(partition, watched=stack([pick(partition.watched, slice(0)), *requests]))
    padded = _with_ghosts(partition, links, reaches)
    components, node, density = _contract(padded, backend, level, n_groups, isolate)

    # Each ghost is a node with no edges.
    is_own = components.densest < n
    number = np.append(np.cumsum(is_own, dtype=np.int32) - 1, np.int32(-1))
    node, densest = number[node[:n]], components.densest[is_own]
    entrances = np.unique(partition.find(partition.watched.id))
    doors = np.union1d(links.row, entrances)
    doors = doors[node[doors] >= 0]
    nodes = Nodes(
        hardware=partition.setup.hardware,
        size=components.size[is_own],
        group=components.group[is_own],
        densest=Seeds(partition.ids(densest), partition.reach[0][densest], partition.points[densest]),
        edges=(number[components.source], number[components.target], components.gap),
        doors=(partition.ids(doors), node[doors]),
    )
    # Any one door of a node stands for it in the border graph.
    portal = np.full(len(densest) + 1, -1)
    portal[node[doors]] = partition.ids(doors)

    neighbours = padded.table[entrances, :degree]
    onward = np.where(neighbours == entrances[:, None], np.nan, density[neighbours])
    ends = Entrances(
        partition.ids(entrances), portal[node[entrances]], partition.group[entrances], density[entrances], onward
    )
    outbox = address(Arrivals(links.target, portal[node[links.row]], density[links.row]), owner_of(links.target))
    return Outcome(replace(partition, pending=Contraction(node, nodes, ends)), outbox)


def open_borders(partition: Partition, inbox: list[Arrivals], *, level: Level) -> Outcome:
    """Keep the nodes alone, so that expansions need not load the points. Reports the edges that arrive, or None."""
    nodes, entrances = partition.pending.nodes, partition.pending.entrances
    if not inbox:
        return Outcome(nodes)
    arrivals = stack(inbox)
    ends = pick(entrances, locate(entrances.id, arrivals.target))
    inward = arrivals.density - ends.density
    gap = np.fmin.reduce(np.abs(inward[:, None] - (ends.density[:, None] - ends.onward)), axis=1)
    edges = BorderEdges(arrivals.portal, ends.portal, gap, ends.group)
    edges = pick(edges, gap <= level.eps_high[np.searchsorted(level.group, ends.group)])

    edges = pick(edges, np.lexsort((edges.gap, edges.target, edges.source)))
    is_first = (np.diff(edges.source, prepend=-1) != 0) | (np.diff(edges.target, prepend=-1) != 0)
    return Outcome(nodes, report=pick(edges, is_first))


def _with_ghosts(partition: Partition, links: Links, reaches: list[Reaches]) -> Partition:
    """Append the targets of the links. With no neighbours of their own, they lend their density and open no edge."""
    if not len(links.row):
        return partition
    ids, first, ghost = np.unique(links.target, return_index=True, return_inverse=True)
    news, n = stack(reaches), len(partition)
    themselves = np.arange(n, n + len(ids), dtype=np.int32)[:, None].repeat(partition.table.shape[1], axis=1)
    table = np.concatenate([partition.table, themselves])
    table[links.row, links.column] = n + ghost
    return replace(
        partition,
        points=np.concatenate([partition.points, np.zeros((len(ids), partition.points.shape[1]))]),
        group=np.append(partition.group, partition.group[links.row[first]]),
        table=table,
        reach=tuple(map(np.append, partition.reach, news.reach[locate(news.id, ids)].T)),
    )


def _contract(
    partition: Partition, backend: Backend, level: Level, n_groups: int, isolate: bool
) -> tuple[Components, Ints, Floats]:
    """Returns the graph, and the node and the density of each point, on the host."""
    setup, xp = partition.setup, backend.xp
    points, group, table = (upload(backend, array) for array in (partition.points, partition.group, partition.table))
    rows = select(backend, group, level.group, n_groups)

    def whole_group(values: Floats) -> Array:
        return per_group(backend, level.group, values, n_groups, np.float64)

    reach = [upload(backend, column) for column in partition.reach[: None if isolate else 1]]
    densities = [xp.empty(len(group), np.float64) for _ in reach]
    for column, smallest, out in zip(reach, level.smallest.T, densities, strict=False):
        backend.density(rows, group, column, whole_group(smallest), setup.power, out)
    if isolate:
        backend.isolate(rows, group, densities[-1], whole_group(level.mean), setup.noise_threshold, densities[0])

    neighbours = Neighbours(table, setup.counts.degree, backend.mark_mutual(None, table, setup.counts.degree, None))
    low, high, node = whole_group(level.eps_low), whole_group(level.eps_high), xp.full(len(group), -1, np.int32)
    components = backend.contract(rows, points, neighbours, group, reach[0], densities[0], low, high, node)
    return Components(*map(backend.to_host, components)), backend.to_host(node), backend.to_host(densities[0])
