"""The graph of cells, and the borders that it proposes. `bincount` adds a cell's edges in their order."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...._base.typing import Array, Floats, Ints
from ...protocol.regions import HEIGHT, NAT, Cells, Contacts, Edges, Regions, count_shaped
from ...protocol.robust import HEIGHT_STEP, NAT_OF_A_LINE
from ...protocol.tuning import CELLS
from .arithmetic import ends_of, total
from .merging import shape_of

_HEARD_ONE = 256
_SHORTEST = 2.0**-500  # so that a squared length is never zero


def connect(contacts: Contacts, cells: Regions, dim: int) -> tuple[Cells, Edges]:
    (a, b), weight, n = ends_of(contacts.pair), contacts.counts.view(np.int64), len(cells.size)
    around = total(a, weight, n) + total(b, weight, n)
    is_main = weight >= CELLS.least_share * np.minimum(around[a], around[b])
    piece = connected_components(coo_array((weight[is_main], (a[is_main], b[is_main])), (n, n)), directed=False)[1]
    a, b, weight = (column[is_main | (piece[a] != piece[b])] for column in (a, b, weight))
    pair, centre = np.concatenate([a << 32 | b, b << 32 | a]), shape_of(cells.rows, dim)[0]
    order = np.argsort(pair)
    length = np.maximum(np.sqrt(sum(np.square(column[a] - column[b]) for column in centre.T)), _SHORTEST)
    graph = Cells(
        first=np.searchsorted(pair[order], np.arange(n + 1) << 32),
        end=ends_of(pair[order])[1],
        weight=np.tile(weight, 2)[order],
        length=np.tile(length, 2)[order],
        size=cells.size,
        centre=centre[:, : count_shaped(dim)],
        height=cells.rows[:, HEIGHT].astype(np.int32),
        nat=(cells.rows[:, NAT] * (1 / HEIGHT_STEP)).astype(np.int32),
    )
    return graph, Edges(a << 32 | b, weight[:, None], len(a))


def edges_of(cells: Cells) -> tuple[Ints, Ints, Ints]:
    return np.repeat(np.arange(len(cells.size)), np.diff(cells.first)), cells.end, cells.weight


def first_lowest(start: Ints, cost: Array, n_cells: int) -> Ints:
    """Per cell, the position of its first edge of the lowest cost, or -1 if it has none. `start` is sorted."""
    lowest, best = np.full(n_cells, np.inf), np.full(n_cells, -1)
    np.minimum.at(lowest, start, cost.astype(np.float64))
    edges = np.flatnonzero((cost == lowest[start]) & (cost < np.inf))
    edges = edges[np.diff(start[edges], prepend=-1) > 0]
    best[start[edges]] = edges
    return best


def smooth(cells: Cells, least_nat: int) -> tuple[Ints, Ints]:
    (start, end, weight), own, height, nat = edges_of(cells), CELLS.own_weight * cells.size, cells.height, cells.nat

    def around(terms: Ints) -> Array:
        return np.bincount(start, terms, len(own))

    def quotient(above: Floats, below: Floats) -> Ints:
        return (above.astype(np.float32) / below.astype(np.float32)).astype(np.int32)

    for done in range(CELLS.smoothing_rounds):
        sharpness = np.float32(1 / CELLS.kept_step if done else 0)
        rise = height[end] - height[start]
        step = rise.astype(np.float32) * (sharpness / nat.clip(least_nat, NAT_OF_A_LINE).astype(np.float32))[start]
        heard = weight * (_HEARD_ONE / (1 + step * step)).astype(np.int32)
        height = height + quotient(around(heard * rise), around(heard) + own * _HEARD_ONE)
        nat = quotient(around(weight * nat[end]) + own * nat, around(weight) + own)
    return height, nat


def downhill(cells: Cells, height: Ints) -> Ints:
    (start, end, weight), n = edges_of(cells), len(height)
    steps = (height[start] - height[end]).astype(np.float64), cells.length
    rises, runs = (np.bincount(start, weight * step**2, n) for step in steps)
    steepness = np.sqrt(rises) / np.sqrt(np.where(runs > 0, runs, 1))
    fall = steepness[end] - steepness[start]
    best = first_lowest(start, np.where(fall < 0, fall / cells.length * np.sqrt(weight), np.inf), n)
    return np.where(best < 0, np.arange(n), np.append(end, 0)[best])
