"""The tasks that reduce each partition to a graph of nodes, and find the edges between those graphs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend, Components, DensityField, EpsRange, Neighbours
from .._base.typing import Array, Floats, Ints
from ._expansion import BorderEdges, Nodes, Seeds
from ._partition import Partition, Setup, Watched, owner_of, per_group, upload
from ._rounds import Outcome
from ._tables import address, distinct, locate, pick, run_starts, spread, stack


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


@dataclass(frozen=True, eq=False)
class Contraction:
    node: Ints  # per point of the graph's groups
    nodes: Nodes
    portal: Ints  # per node, and one more for the node -1
    doors: Ints  # rising
    slopes: Floats  # a column for each door: its density, then how far that falls to each neighbour, or NaN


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
    rows, group, reach = (upload(backend, array) for array in (partition.rows, partition.group, partition.reach[-1]))
    smallest = per_group(backend, level.group, level.smallest[:, -1], n_groups, np.float64)
    density = backend.xp.empty(len(group), np.float64)
    backend.density(rows, group, reach, smallest, partition.setup.power, density)
    sums = backend.to_host(backend.group_sum(rows, group, density, n_groups))
    return Outcome(outbox=outbox, report=sums[level.group])


def contract_partition(
    partition: Partition, requests: list[Watched], reaches: list[Reaches], *, level: Level, n_groups: int, isolate: bool
) -> Outcome:
    """The backend sees no neighbour in another partition, so its edges are right, but some open too late or never.

    Those that end at a point with such a neighbour are added here, and those that cross the border at their end.
    """
    backend, setup, links = partition.open(), partition.setup, partition.links
    is_edge = spread(level.group, True, n_groups, bool)[partition.group[links.row]] & (
        links.column < setup.counts.degree
    )
    links, watched = pick(links, is_edge), stack([pick(partition.watched, slice(0)), *requests])
    weigh = partial(_densities, setup, backend, level, n_groups, isolate)
    on_device = weigh(partition.rows, partition.group, partition.reach)
    components, node = _contract(partition, backend, level, n_groups, on_device)
    density, exits = backend.to_host(on_device), distinct(links.row)

    doors = distinct(np.append(exits, partition.find(watched.id)))
    neighbours = partition.table.take(doors, axis=0)[:, : setup.counts.degree].T
    slopes = np.vstack([density[doors], np.where(neighbours == doors, np.nan, density[doors] - density[neighbours])])
    if len(exits):
        news = stack(reaches)
        reach = tuple(news.reach[locate(news.id, links.target)].T)
        beyond = backend.to_host(weigh(np.arange(len(links.row), dtype=np.int32), partition.group[links.row], reach))
        slopes[1 + links.column, np.searchsorted(doors, links.row)] = density[links.row] - beyond

    source, target = _edges_into(partition, backend, exits, node)
    gap = _gaps(density[source], slopes[:, np.searchsorted(doors, target)])
    late = np.flatnonzero(gap <= level.eps_high[np.searchsorted(level.group, partition.group[source])])
    edges = tuple(map(np.append, components[3:], (node[source[late]], node[target[late]], gap[late])))

    # Any one door of a node stands for it in the border graph.
    ids, portal = partition.ids(doors), np.full(len(components.size) + 1, -1)
    densest: Ints = components.densest
    portal[node[doors]] = ids
    order = np.argsort(ids)
    seeds = Seeds(partition.ids(densest), partition.reach[0].take(densest), partition.points.take(densest, axis=0))
    nodes = Nodes(setup.hardware, components.size, components.group, seeds, edges, (ids[order], node[doors[order]]))
    outbox = address(Arrivals(links.target, portal[node[links.row]], density[links.row]), owner_of(links.target))
    return Outcome(replace(partition, watched=watched, pending=Contraction(node, nodes, portal, doors, slopes)), outbox)


def open_borders(partition: Partition, inbox: list[Arrivals], *, level: Level) -> Outcome:
    """Keep the nodes alone, so that expansions need not load the points. Reports the edges that arrive, or None."""
    contraction = partition.pending
    if not inbox:
        return Outcome(contraction.nodes)
    arrivals = stack(inbox)
    target = partition.find(arrivals.target)
    gap = _gaps(arrivals.density, contraction.slopes.take(np.searchsorted(contraction.doors, target), axis=1))
    edges = BorderEdges(arrivals.portal, contraction.portal[contraction.node[target]], gap, partition.group[target])
    edges = pick(edges, gap <= level.eps_high[np.searchsorted(level.group, edges.group)])

    edges = pick(edges, np.lexsort((edges.target, edges.source)))
    starts = run_starts(edges.source, edges.target)
    return Outcome(contraction.nodes, report=pick(edges, starts)._replace(gap=np.minimum.reduceat(edges.gap, starts)))


def _densities(
    setup: Setup,
    backend: Backend,
    level: Level,
    n_groups: int,
    isolate: bool,
    rows: Ints,
    group: Ints,
    reach: tuple[Floats, ...],
) -> Array:
    """NaN for an isolated point."""
    rows, group, densities = upload(backend, rows), upload(backend, group), []
    for column in range(len(reach) if isolate else 1):
        smallest = per_group(backend, level.group, level.smallest[:, column], n_groups, np.float64)
        densities.append(backend.xp.empty(len(group), np.float64))
        backend.density(rows, group, upload(backend, reach[column]), smallest, setup.power, densities[-1])
    if isolate:
        mean = per_group(backend, level.group, level.mean, n_groups, np.float64)
        backend.isolate(rows, group, densities[-1], mean, setup.noise_threshold, densities[0])
    return densities[0]


def _contract(
    partition: Partition, backend: Backend, level: Level, n_groups: int, density: Array
) -> tuple[Components, Ints]:
    """Returns the graph and the node of each point, on the host."""
    rows, points, group, reach, table = (
        upload(backend, array)
        for array in (partition.rows, partition.points, partition.group, partition.reach[0], partition.table)
    )
    mutual = None if partition.mutual is None else upload(backend, partition.mutual)
    neighbours, node = (
        Neighbours(table, partition.setup.counts.degree, mutual),
        backend.xp.full(len(group), -1, np.int32),
    )
    low, high = (per_group(backend, level.group, eps, n_groups, np.float64) for eps in (level.eps_low, level.eps_high))
    components = backend.contract(
        rows, DensityField(points, neighbours, group, reach, density), EpsRange(low, high), node
    )
    return Components(*map(backend.to_host, components)), backend.to_host(node)


def _edges_into(partition: Partition, backend: Backend, ends: Ints, node: Ints) -> tuple[Ints, Ints]:
    """The edges from another node to the points `ends`."""
    if not len(ends):
        return ends, ends
    is_end = spread(ends, 1, len(partition), np.int32)
    beside = backend.stale(*(upload(backend, array) for array in (partition.rows, partition.table, is_end)))
    rows = distinct(np.append(backend.to_host(beside), ends))
    neighbours = partition.table.take(rows, axis=0)[:, : partition.setup.counts.degree]
    row, column = np.nonzero(node.take(neighbours) != node[rows, None])
    source, target = rows[row], neighbours[row, column]
    kept = np.flatnonzero(is_end[target])
    return source[kept], target[kept]


def _gaps(density: Floats, slopes: Floats) -> Floats:
    """The smallest eps that opens each edge, from the density at its start and the slopes at its end; NaN if none."""
    return np.fmin.reduce(np.abs((density - slopes[0]) - slopes[1:]), axis=0)
