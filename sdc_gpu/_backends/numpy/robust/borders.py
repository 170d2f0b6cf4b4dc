"""Measures both sides of each border between regions, by a walk from it into each."""

import numpy as np

from ...._base.typing import Bools, Floats, Ints
from ...protocol.regions import Cells, Edges
from ...protocol.robust import HEIGHT_STEP, MOST_RISE
from ...protocol.tuning import PROFILES
from .arithmetic import pair_of, per_spacing, total
from .cells import edges_of, first_lowest
from .merging import contract

TERM_ONE = 2.0**16  # keeps sums within 64 bits


def measure(cells: Cells, fitted: Ints, label: Ints, most_edges: int) -> Edges:
    """Each side has the sums over its points of 1, depth, rise, their three products (the last net of noise), and nat.

    Depth and rise are relative to the nearest spot of the border, so that sums from different stretches can be added.
    """
    (start, end, weight), n = edges_of(cells), len(label)
    edges = contract(Edges(pair_of(start, end)[start < end], weight[start < end, None], len(start) // 2), label)
    if not edges.n_edges:
        return edges
    crossing = first_lowest(start, np.where(label[start] != label[end], -weight, np.inf), n)
    opposite = np.where(crossing < 0, np.arange(n), end[crossing])
    reference = (fitted + fitted[opposite]) // 2
    seen, foot, depth = _walk_inward(cells, label, crossing >= 0, per_spacing(reference))
    own, beyond, size = label[foot], label[opposite[foot]], cells.size[seen]
    side, n_sides = 2 * np.searchsorted(edges.pair, pair_of(own, beyond)) + (own > beyond), 2 * edges.n_edges

    # Equal depths on both sides make a curvature cancel.
    mean_depth = total(side, size * depth * TERM_ONE, n_sides) / TERM_ONE / total(side, size, n_sides).clip(1)
    is_near = depth <= PROFILES.reach * np.minimum(mean_depth[side], mean_depth[side ^ 1])
    rise = (cells.height[seen] - reference[foot]).clip(-MOST_RISE, MOST_RISE) * HEIGHT_STEP
    nat = cells.nat[seen] * HEIGHT_STEP
    noise = nat**2 / (size + 4)  # the variance of a cell's height; its points' neighbours add about four
    terms = np.column_stack([np.ones(len(seen)), depth, rise, depth**2, depth * rise, rise**2 - noise, nat])
    sums = total(side, terms * (size * TERM_ONE * is_near)[:, None], n_sides)
    return edges._replace(sums=np.column_stack([edges.sums, sums.reshape(edges.n_edges, -1)]))


def _walk_inward(cells: Cells, label: Ints, on_border: Bools, scale: Floats) -> tuple[Ints, Ints, Floats]:
    """The cells in reach of a border, the border cell that each is reached from, and its depth by that one's scale."""
    (start, end, weight), n = edges_of(cells), len(label)
    # A curve needs more depth for as many points.
    most_depth = np.where(cells.nat * HEIGHT_STEP < PROFILES.curve_nat, 1, PROFILES.most_depth) * PROFILES.most_depth
    across = weight * (label[start] != label[end])
    distance = np.bincount(start, across * cells.length, n) / np.bincount(start, across, n) / 2
    foot, is_reached, is_front, is_seen = np.arange(n), on_border.copy(), on_border, np.zeros(n, bool)
    for step in range(1, PROFILES.most_steps + 1):
        is_front = is_front & (distance * scale[foot] <= most_depth)
        is_seen |= is_front
        if step == PROFILES.most_steps or not is_front.any():
            break
        is_front = (np.bincount(end[is_front[start]], minlength=n) > 0) & ~is_reached
        back = np.flatnonzero(is_front[start] & is_reached[end])
        paths = distance[end[back]] + PROFILES.zigzag * cells.length[back]
        best = first_lowest(start[back], paths, n)[is_front]
        distance[is_front], foot[is_front] = paths[best], foot[end[back[best]]]
        is_reached |= is_front
    return np.flatnonzero(is_seen), foot[is_seen], (distance * scale[foot])[is_seen]
