"""Edge gaps, contraction and expansion with SciPy's graph routines."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..._base.typing import Array
from ..protocol import Clusters, Components, Cut, DensityField
from ..protocol.graph import WHOLE

_BLOCK = 2**16  # edges per step, which keeps the temporaries in cache


def edge_gaps(rows: Array, table: Array, density: Array) -> Array:
    """For each edge a -> b from `rows`, the smallest second differential over b's neighbours; NaN if there is none."""
    slopes = density[:, None] - density[table]
    slopes[table == np.arange(len(table))[:, None]] = np.nan
    onward = np.ascontiguousarray(slopes.T)
    gaps = np.full((len(rows), table.shape[1]), np.nan)
    step = max(_BLOCK // table.shape[1], 1)
    for start in range(0, len(rows), step):
        block, smallest = rows[start : start + step], gaps[start : start + step]
        inward, ends = slopes[block], table[block].astype(np.intp)
        for column in onward:
            np.fmin(smallest, np.abs(inward - column[ends]), out=smallest)
    return gaps


def contract(rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
    (table, degree, _), group, reach = field.neighbours, field.group, field.reach
    node[rows] = -1
    # Work on the given rows alone, renumbered, so that a small level costs little. One more point, which is isolated,
    # stands for all sleepers.
    rows = np.sort(rows)
    local = np.full(len(group), len(rows), np.int32)
    local[rows] = np.arange(len(rows))
    density = np.append(np.zeros(len(rows)) if field.density is None else field.density[rows], np.nan)
    rows = np.append(rows, np.int32(0))
    table, group = local[table[rows, :degree]], group[rows]
    gaps = edge_gaps(np.arange(len(rows)), table, density)

    ladder = group if len(eps) > 1 else np.zeros_like(group)
    is_open = gaps <= eps[ladder, :1]
    starts = np.append(0, np.cumsum(is_open.sum(1)))
    graph = csr_array((np.ones(starts[-1]), table[is_open], starts), shape=(len(rows), len(rows)))
    strong = connected_components(graph, connection="strong")[1]

    alive = np.flatnonzero(~np.isnan(density))
    sizes = np.bincount(strong[alive], minlength=len(rows))
    part = (np.cumsum(sizes > 0, dtype=np.int32) - 1)[strong]
    sizes = sizes[sizes > 0].astype(np.int32)
    node[rows[alive]] = part[alive]

    densest = alive[_first_minimum(part[alive], reach[rows[alive]], len(sizes))]
    source, column = np.nonzero((gaps <= eps[ladder, -1:]) & (part[table] != part[:, None]))
    target = table[source, column]
    step = (eps[ladder[source]] < gaps[source, column, None]).sum(1, dtype=np.uint8)
    return Components(sizes, rows[densest], group[densest], part[source], part[target], step)


def _first_minimum(segment: Array, values: Array, n_segments: int) -> Array:
    smallest = np.full(n_segments, np.inf)
    np.minimum.at(smallest, segment, values)
    winners = np.flatnonzero(values == smallest[segment])
    first = np.full(n_segments, len(values))
    np.minimum.at(first, segment[winners], winners)
    return first


def expand(components: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
    """A start vertex leads to every node at the price of its rank, and open edges are free.

    A node's distance from the start is then the rank of the densest node that reaches it.
    """
    n_nodes = len(components.size)
    by_rank = np.lexsort((*points[components.densest].T[::-1], reach[components.densest])).astype(np.int32)
    order = np.argsort(components.source, kind="stable")
    source, target, opens = (array[order] for array in components[3:])
    clusters = Clusters(np.empty((n_steps, n_nodes), np.int32), np.empty((n_steps, n_nodes), np.int32))
    for step in range(n_steps):
        is_open = opens <= step
        starts = np.concatenate([[0], np.bincount(source[is_open], minlength=n_nodes), [n_nodes]]).cumsum(
            dtype=np.int32
        )
        prices = np.append(np.zeros(is_open.sum()), np.arange(n_nodes))
        graph = csr_array((prices, np.append(target[is_open], by_rank), starts), shape=(n_nodes + 1, n_nodes + 1))
        clusters.seed[step] = by_rank[dijkstra(graph, indices=n_nodes)[:-1].astype(np.intp)]
        clusters.size[step] = np.bincount(clusters.seed[step], components.size, minlength=n_nodes)
    return clusters


def number_large(clusters: Clusters, node_group: Array, cut: Cut) -> Array:
    step = cut.step[node_group]
    cell = np.maximum(step, 0), np.arange(len(step))
    large = np.flatnonzero((step >= 0) & (clusters.size[cell] >= cut.least[node_group]))
    large = large[np.argsort(node_group[large])]
    groups, number = node_group[large], np.full(len(step), -1, np.int32)
    number[large] = cut.first[groups] + np.arange(len(large)) - np.searchsorted(groups, groups)
    return np.where(step == WHOLE, cut.first[node_group], number[clusters.seed[cell]])
