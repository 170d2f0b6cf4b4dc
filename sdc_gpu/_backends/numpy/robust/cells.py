"""The graph of cells, and the borders that it proposes. `bincount` adds a cell's edges in their order."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...._base.typing import Array, Floats, Ints
from ...protocol.regions import LEVEL, LEVEL_VARIANCE, NAT, Cells, Contacts, Edges, Regions, count_shaped
from ...protocol.tuning import CELLS, PLATEAUS
from .arithmetic import choose, cost_of, ends_of, rough_exp, total
from .merging import shape_of

_SHORTEST = 2.0**-500  # so that a squared length is never zero


def connect(contacts: Contacts, cells: Regions) -> Cells:
    (a, b), weight, n = ends_of(contacts.pair), contacts.counts.view(np.int64), len(cells.size)
    around = total(a, weight, n) + total(b, weight, n)
    is_main = weight >= CELLS.least_share * np.minimum(around[a], around[b])
    piece = connected_components(coo_array((weight[is_main], (a[is_main], b[is_main])), (n, n)), directed=False)[1]
    a, b, weight = (column[is_main | (piece[a] != piece[b])] for column in (a, b, weight))
    pair = np.concatenate([a << 32 | b, b << 32 | a])
    order = np.argsort(pair)
    edges, centre = Edges(pair[order], np.tile(weight, 2)[order, None]), shape_of(cells.rows, cells.dim)[0]
    length = np.maximum(np.sqrt(sum(np.square(column[a] - column[b]) for column in centre.T)), _SHORTEST)
    first = np.searchsorted(edges.pair, np.arange(n + 1) << 32)
    return Cells(
        first, edges, np.tile(length, 2)[order], cells.size, cells.rows[:, LEVEL].copy(), cells.rows[:, NAT].copy()
    )


def edges_of(cells: Cells) -> tuple[Ints, Ints, Ints]:
    return *ends_of(cells.edges.pair), cells.edges.sums[:, 0]


def first_lowest(start: Ints, cost: Array, n_cells: int) -> Ints:
    """Per cell, the position of its first edge of the lowest cost, or -1 if it has none. `start` is sorted."""
    lowest, best = np.full(n_cells, np.inf), np.full(n_cells, -1)
    np.minimum.at(lowest, start, cost.astype(np.float64))
    edges = np.flatnonzero((cost == lowest[start]) & (cost < np.inf))
    edges = edges[np.diff(start[edges], prepend=-1) > 0]
    best[start[edges]] = edges
    return best


def diffuse(cells: Cells, values: Floats, rounds: int, label: Ints | None = None) -> Floats:
    (start, end, weight), own = edges_of(cells), CELLS.own_weight * cells.size
    heard = (weight if label is None else weight * (label[start] == label[end])).astype(np.float64)
    norm = np.bincount(start, heard, len(own)) + own
    for _ in range(rounds):
        values = (np.bincount(start, heard * values[end], len(own)) + own * values) / norm
    return values


def steepness(cells: Cells, level: Floats) -> Floats:
    start, end, weight = edges_of(cells)
    rises, runs = (
        np.bincount(start, weight * step**2, len(level)) for step in (level[start] - level[end], cells.length)
    )
    return np.sqrt(rises) / np.sqrt(np.where(runs > 0, runs, 1))


def downhill(cells: Cells, values: Floats) -> Ints:
    start, end, weight = edges_of(cells)
    fall = values[end] - values[start]
    best = first_lowest(start, np.where(fall < 0, fall / cells.length * np.sqrt(weight), np.inf), len(values))
    return np.where(best < 0, np.arange(len(values)), np.append(end, 0)[best])


def fit_planes(regions: Regions, edges: Edges) -> Ints:
    (size, _, rows, dim), (a, b) = regions, ends_of(edges.pair)
    (centre, cross, covariance), last = shape_of(rows, dim), count_shaped(dim)
    mean, moments = np.column_stack([centre[:, :last], rows[:, LEVEL]]), np.zeros((len(size), last + 1, last + 1))
    moments[:, :last, :last], moments[:, :last, last], moments[:, last, last] = (
        covariance,
        cross,
        rows[:, LEVEL_VARIANCE],
    )
    share, shift = size[b] / (size[a] + size[b]), mean[b] - mean[a]
    part, between = share[:, None, None], shift[:, :, None] * shift[:, None]
    joint = (1 - part) * (moments[a] + part * between) + part * moments[b]
    together = _residual(joint, mean[a, last] + share * shift[:, last], size[a] + size[b])
    alone, nat = _residual(moments, mean[:, last], size), rows[a, NAT] + share * (rows[b, NAT] - rows[a, NAT])
    misfit = np.maximum(together - alone[a] - alone[b], 0) / nat**2
    cost, fits = (misfit + PLATEAUS.chance_misfit) / edges.sums[:, 0], misfit < PLATEAUS.most_misfit
    return choose(edges.pair[fits], cost_of(cost[fits]), len(size))


def _residual(rest: Floats, level: Floats, size: Ints) -> Floats:
    """The sum of squares that a ridge regression of level on position leaves, by Gaussian elimination of the upper
    triangle of their covariance.
    """
    ridge = rough_exp(-2 * level) / (PLATEAUS.usual_slope * PLATEAUS.usual_slope * size)
    while rest.shape[1] > 1:
        factor = rest[:, 0, 1:] * (1 / (np.abs(rest[:, 0, 0]) + ridge))[:, None]
        rest = rest[:, 1:, 1:] - factor[:, :, None] * rest[:, None, 0, 1:]
    return rest[:, 0, 0] * size
