"""The tasks that reduce each partition to a graph of nodes, and find the edges between those graphs."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend, Components, DensityField, Neighbours
from .._base.typing import Array, Floats, Ints
from ._expansion import BorderEdges, Contraction, Doors, Edges, Nodes
from ._hardware import fetch, on_host, unpack
from ._outcome import Outcome
from ._partition import Partition, Watched, owner_of
from ._tables import address, distinct, locate, pick, run_starts, stack


class Level(NamedTuple):
    """One row for each group of a graph, with what is known of the whole group."""

    group: Ints
    eps: Floats  # a column for each step
    smallest: Floats  # a column for each of `Partition.reach`
    mean: Floats  # of the density in the noise test; NaN if there is none


class Reaches(NamedTuple):
    id: Array
    reach: Array  # a column for each of `Partition.reach`


class Arrivals(NamedTuple):
    """Edges that cross a border, sent to the partition where they end, which knows how they go on."""

    target: Array  # an id
    portal: Array  # of the source
    density: Array  # of the source


def share_reach(partition: Partition, requests: list[Watched], *, level: Level | None) -> Outcome:
    """Send the reach of watched points. With a `level`, report the sums of density for its noise test."""
    backend, partition = partition.open()
    watched = unpack(backend, [pick(partition.watched, slice(0)), *requests])
    points = partition.find(watched.id)
    outbox = address(Reaches(watched.id, np.stack([sums[points] for sums in partition.reach], axis=1)), watched.watcher)
    if level is None:
        return Outcome(outbox=outbox)
    rows, group, density = partition.rows, partition.group, backend.xp.empty(len(partition), np.float64)
    smallest = partition.per_group(backend, level.group, level.smallest[:, -1], np.float64)
    backend.density(rows, group, partition.reach[-1], smallest, partition.setup.power, density)
    sums = backend.group_sum(rows, group, density, partition.n_groups)
    return Outcome(outbox=outbox, report=fetch(backend, sums, level.group))


def contract_partition(
    partition: Partition, requests: list[Watched], reaches: list[Reaches], *, level: Level
) -> Outcome:
    """The backend sees no neighbour in another partition, so its edges are right, but some open too late or never.

    Those that end at a point with such a neighbour are added here, and those that cross the border at their end.
    """
    backend, partition = partition.open()
    xp, degree, group, links = backend.xp, partition.setup.counts.degree, partition.group, partition.links
    is_active = partition.per_group(backend, level.group, 1, np.int32)[group[links.row]] > 0
    links = pick(links, is_active & (links.column < degree))
    watched = unpack(backend, [pick(partition.watched, slice(0)), *requests])

    density = _densities(partition, backend, level, _Measured(partition.rows, group, partition.reach))
    eps = partition.per_group(backend, level.group, level.eps, np.float64)
    neighbours, node = Neighbours(partition.table, degree, partition.mutual), xp.full(len(partition), -1, np.int32)
    field = DensityField(partition.points, neighbours, group, partition.reach[0], density)
    components = backend.contract(partition.rows, field, eps, node)

    exits = distinct(links.row)
    doors = distinct(np.concatenate([exits, partition.find(watched.id)]))
    around = partition.table.take(doors, axis=0)[:, :degree].T
    slopes = np.vstack([density[doors], np.where(around == doors, np.nan, density[doors] - density[around])])
    edges = Edges(components.source, components.target, components.step)
    if len(exits):
        news = unpack(backend, reaches)
        reach = tuple(news.reach.take(locate(news.id, links.target), axis=0).T.copy())
        beyond = _Measured(xp.arange(len(links.row), dtype=np.int32), group[links.row], reach)
        falls = density[links.row] - _densities(partition, backend, level, beyond)
        slopes[1 + links.column, np.searchsorted(doors, links.row)] = falls
        source, target = _edges_into(partition, backend, exits, node)
        onward = slopes.take(np.searchsorted(doors, target), axis=1)
        step = _opening_steps(density[source], onward, eps.take(group[source], axis=0))
        edges = stack([edges, pick(Edges(node[source], node[target], step), step < eps.shape[1])])

    # Any one door of a node stands for it in the border graph.
    portal = xp.full(len(components.size) + 1, -1, np.int64)
    portal[node[doors]] = partition.ids(doors)
    contraction = Contraction(node, _nodes(partition, components), edges, Doors(doors, slopes, portal))
    outbox = address(Arrivals(links.target, portal[node[links.row]], density[links.row]), owner_of(links.target))
    return Outcome(replace(partition, watched=watched, pending=contraction), outbox)


def open_borders(partition: Partition, inbox: list[Arrivals], *, level: Level) -> BorderEdges:
    """The edges that arrive and can open, with one for each pair of portals."""
    backend, partition = partition.open()
    arrivals, node, doors = unpack(backend, inbox), partition.pending.node, partition.pending.doors
    target = partition.find(arrivals.target)
    group, onward = partition.group[target], doors.slopes.take(np.searchsorted(doors.point, target), axis=1)
    eps = partition.per_group(backend, level.group, level.eps, np.float64)
    step = _opening_steps(arrivals.density, onward, eps.take(group, axis=0))
    edges = pick(BorderEdges(arrivals.portal, doors.portal[node[target]], step, group), step < eps.shape[1])
    edges = pick(edges, np.lexsort(np.stack([edges.step.astype(np.int64), edges.target, edges.source])))
    return on_host(pick(edges, run_starts(edges.source, edges.target)))


class _Measured(NamedTuple):
    rows: Array
    group: Array
    reach: tuple[Array, ...]


def _densities(partition: Partition, backend: Backend, level: Level, points: _Measured) -> Array:
    """NaN for an isolated point."""
    (rows, group, reach), setup = points, partition.setup
    isolate, densities = not np.isnan(level.mean).any(), []
    for column in range(len(reach) if isolate else 1):
        smallest = partition.per_group(backend, level.group, level.smallest[:, column], np.float64)
        densities.append(backend.xp.empty(len(group), np.float64))
        backend.density(rows, group, reach[column], smallest, setup.power, densities[-1])
    if isolate:
        mean = partition.per_group(backend, level.group, level.mean, np.float64)
        backend.isolate(rows, group, densities[-1], mean, float(setup.parameters.noise_threshold), densities[0])
    return densities[0]


def _nodes(partition: Partition, components: Components) -> Nodes:
    densest = components.densest
    seeds = partition.ids(densest), partition.reach[0][densest], partition.points.take(densest, axis=0)
    return Nodes(components.size, components.group, *seeds, np.full_like(densest, -1), np.zeros_like(densest, bool))


def _edges_into(partition: Partition, backend: Backend, ends: Array, node: Array) -> tuple[Array, Array]:
    """The edges from another node to the points `ends`."""
    is_end = partition.mask(backend, ends)
    rows = distinct(np.concatenate([backend.stale(partition.rows, partition.table, is_end), ends]))
    neighbours = partition.table.take(rows, axis=0)[:, : partition.setup.counts.degree]
    source, target = rows.repeat(neighbours.shape[1]), neighbours.ravel()
    kept = np.flatnonzero((is_end[target] > 0) & (node[source] != node[target]))
    return source[kept], target[kept]


def _opening_steps(density: Array, slopes: Array, eps: Array) -> Array:
    """The first step that opens each edge, from the density at its start, the slopes at its end and its row of eps."""
    gap = functools.reduce(np.fmin, np.abs((density - slopes[0]) - slopes[1:]))  # NaN if it never opens
    return (eps.shape[1] - (gap[:, None] <= eps).sum(axis=1)).astype(np.uint8)
