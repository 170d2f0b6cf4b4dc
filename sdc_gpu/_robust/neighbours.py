"""Mends the table of neighbours, in place, where they reach too little or too far."""

import numpy as np

from .._backends.protocol.robust import WIDTH
from .._backends.protocol.tuning import CURVES
from .._base.typing import Array
from .._fit.index import IndexedPoints


def bridge_gaps(indexed: IndexedPoints, table: Array, mutual: Array) -> None:
    """On a randomly sampled curve, chance opens gaps that no neighbours span. So each loose end lists a point
    ahead of it in place of its farthest neighbour.
    """
    xp, points = indexed.backend.xp, indexed.points
    ends = xp.arange(len(points), dtype=np.int32)
    ahead = points - points[table[:, -1]]
    for column in range(WIDTH - 1):
        is_behind = _dot(points[ends] - points[table[ends, column]], ahead) > 0
        ends, ahead = ends[is_behind], ahead[is_behind]
    if not len(ends):
        return
    # A gap exceeds t times the spans of the neighbours on both of its sides with the chance (1 + t) ** -(2 * WIDTH).
    reach = (len(points) / CURVES.chance) ** (1 / (2 * WIDTH)) - 1
    # The ball around this spot touches the end, and is 2 * reach spans wide.
    spots, keys = points[ends] + reach * ahead, xp.zeros(len(points), np.int32)
    found = indexed.search.nearest(keys, spots, keys[: len(ends)])
    # What lies there must continue the curve, and not merely pass by.
    gap = points[found] - points[ends]
    is_beyond = (
        (_dot(gap, ahead) > 0) & _is_along(gap, ahead) & _is_along(gap, points[table[found, -1]] - points[found])
    )
    table[ends[is_beyond], -1] = found[is_beyond]
    mutual[ends[is_beyond]] &= (1 << WIDTH - 1) - 1


def keep_adjacent(points: Array, table: Array, rows: Array) -> None:
    """On a coarse grid, neighbours reach across whole valleys. In these rows, each that lies behind a nearer one gives
    way to that one.
    """
    others = table[rows]
    offsets = [points[column] - points[rows] for column in others.T]
    for column in range(1, WIDTH):
        for nearer in reversed(range(column)):
            is_behind = _dot(offsets[column] - offsets[nearer], offsets[nearer]) > 0
            others[:, column] += is_behind * (others[:, nearer] - others[:, column])
    table[rows] = others


def _is_along(a: Array, b: Array) -> Array:
    """In either direction."""
    return abs(_dot(a, b)) > CURVES.least_cosine * np.sqrt(_dot(a, a)) * np.sqrt(_dot(b, b))


def _dot(a: Array, b: Array) -> Array:
    """Added in column order, so that every backend rounds alike."""
    return sum(a[:, axis] * b[:, axis] for axis in range(a.shape[1]))
