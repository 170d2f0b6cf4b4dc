"""Keeps the borders across which density jumps.

On each side of a border, level is regressed on depth, with one slope for both. A smooth density makes the two lines
meet, however steep it is; the step between them is the paper's second differential, averaged along the border.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .._base.forests import follow
from .._base.typing import Bools, Floats, Ints
from .cells import Cells
from .graph import Graph, total
from .plateaus import propose_plateaus

_SMOOTHING_ROUNDS = 4
_LEAST_SCORE = 3.5  # standard errors
_LEAST_JUMP = 0.37  # in log density, as measured; the blur of the estimate makes that a true ratio of about 1.7
_LEAST_SIDE = 100  # points; fewer cannot tell a step from a slope
_MOST_DEPTH = 20.0  # spacings
_HORIZON = 2  # times that depth
# The share of what the slope explains that counts as an error: per spacing, and at most or if it opposes the step.
_SLOPE_ERROR, _MOST_SLOPE_ERROR = 0.025, 0.3
_LEAST_MISFIT, _WIDE_GAP = 0.6, 15.0  # the share of unusual roughness that does: at least, and where it reaches 1
_USUAL_ROUGHNESS, _BLUR = 0.25, 0.17  # on plateaus, and what a true jump adds per unit
_USUAL_SLOPE = 0.02  # of log density per spacing; steadies the order of merges, and has no say in the test
_LEVEL_CONTRAST = 0.6  # sides that surely differ by less may merge over however short a border
_MAIN_SHARE = 0.25  # of a region's border
_TINY = 1e-9  # keeps a side without cells finite
_BORDER_CELL_WEIGHT = 0.5  # they blend both sides
# Borders are measured afresh before each of these, and those of a lower contrast may then go.
_CONTRAST_LIMITS = (0.3, 0.6, 1.2, np.inf, np.inf)


class _Profiles(NamedTuple):
    """Per edge between regions, in log density and spacings."""

    difference: Floats  # between the means of the sides
    variance: Floats  # of that
    gap: Floats  # between their mean depths
    slope: Floats
    leverage: Floats  # one over the variance of the slope
    roughness: Floats  # the variance about the lines, beyond noise


def split_at_jumps(cells: Cells, sensitivity: float, min_cluster_size: int) -> Ints:
    """A label per cell."""
    smoothed = cells.smooth(cells.level, _SMOOTHING_ROUNDS)
    label, is_measured = propose_plateaus(cells, smoothed), False
    for limit in _CONTRAST_LIMITS:
        if not is_measured:
            graph = cells.graph.contracted(label)
            if not len(graph.start):
                break
            sums, is_measured = _measure_sides(cells, smoothed, label, graph), True
        size, allowed = total(label, cells.size), 0.1
        merged: Ints = np.arange(graph.n_nodes)
        while len(graph.start):
            contrast, may_merge = _judge(graph, sums, size, sensitivity, max(min_cluster_size, _LEAST_SIDE))
            may_merge &= contrast <= limit
            if not may_merge.any():
                break
            allowed = max(allowed, 1.2 * contrast[may_merge].min())
            step = graph.stars(np.where(may_merge & (contrast <= allowed), contrast, np.inf), size)
            coarser, start, end = graph.contracted(step), step[graph.start], step[graph.end]
            kept = start != end
            side = coarser.find(start[kept], end[kept])
            sums = np.array([total(side, row[kept]) for row in sums])
            graph, size, merged, is_measured = coarser, total(step, size), step[merged], False
        label = merged[label]
    return label


def _measure_sides(cells: Cells, smoothed: Floats, label: Ints, regions: Graph) -> Floats:
    """For the start's side of each edge between regions: the weighted sums of 1, depth, level, their three
    products (the last net of noise), and nat. Depth and level are relative to the nearest spot of the border, so that
    sums from different stretches can be added.
    """
    is_crossing = label[cells.graph.start] != label[cells.graph.end]
    crossing = cells.graph.where(is_crossing)
    opposite = crossing.cheapest_neighbour(-crossing.weight)
    on_border = opposite != np.arange(len(label))
    reference = (smoothed + smoothed[opposite]) / 2
    most_depth = _MOST_DEPTH ** np.maximum(2 * cells.nat, 1)  # a curve needs more depth for as many points
    # Without a horizon, a short border in a large cloud would cost a walk through all of it.
    horizon = _HORIZON * most_depth.max() * np.exp(-reference)
    distance, foot = _distance_to_border(cells, crossing, cells.length[is_crossing], horizon[on_border].max())

    seen = np.flatnonzero(distance <= horizon[foot])
    foot, size = foot[seen], cells.size[seen]
    side, n_sides = regions.find(label[foot], label[opposite[foot]]), len(regions.start)
    depth = np.exp(np.log(distance[seen]) + reference[foot])
    level = cells.level[seen] - reference[foot]

    # Equal depths on both sides make a curvature cancel.
    reach = 2.5 * total(side, size * depth, n_sides) / np.maximum(total(side, size, n_sides), 1)
    reach, nat = np.minimum(reach, reach[regions.find(regions.end, regions.start)]), cells.nat[seen]
    is_near = depth <= np.minimum(reach[side], most_depth[seen])
    weight = size * is_near * np.where(on_border[seen], _BORDER_CELL_WEIGHT, 1)
    noise = nat**2 / (size + 4)  # the variance of a cell's level; its points' neighbours add about four
    terms = (1, depth, level, depth * depth, depth * level, level * level - noise, nat)
    return np.array([total(side, weight * term, n_sides) for term in terms])


def _distance_to_border(cells: Cells, crossing: Graph, crossing_length: Floats, limit: float) -> tuple[Floats, Ints]:
    """Along the graph, or infinite beyond `limit`; and the border cell at which that path starts."""
    graph, n_cells, across = cells.graph, cells.graph.n_nodes, crossing.sum(crossing.weight)
    on_border = across > 0
    sources, n_edges = np.flatnonzero(on_border), len(graph.start)
    # One more node has an edge to each border cell, and no other path may enter one.
    lengths = np.empty(n_edges + len(sources))
    np.multiply(cells.length, 0.9, out=lengths[:n_edges])  # paths from centre to centre zigzag by a tenth
    lengths[:n_edges][on_border[graph.end]] = np.inf
    lengths[n_edges:] = crossing.sum(crossing.weight * crossing_length)[sources] / across[sources] / 2
    ends = np.concatenate([graph.end, sources], dtype=np.int32)
    starts = np.append(cells.weights.indptr, len(ends)).astype(np.int32)
    paths = csr_array((lengths, ends, starts), shape=(n_cells + 1, n_cells + 1))
    distance, previous = (row[:-1] for row in dijkstra(paths, indices=n_cells, return_predecessors=True, limit=limit))
    return distance, follow(np.where((previous < 0) | on_border, np.arange(n_cells), previous))


def _fit_profiles(sums: Floats, back: Ints) -> _Profiles:
    weight, depths, levels, depth_squares, products, level_squares, nats = sums
    weight = weight + _TINY
    depth, level, both = depths / weight, levels / weight, weight + weight[back]
    nat = (nats + nats[back] + _TINY) / both
    leverage, trend = np.maximum(depth_squares - depths * depth, _TINY), products - depths * level
    leverage, trend = leverage + leverage[back], (trend - trend[back]) / nat
    variation = (level_squares - levels * level) / nat**2
    return _Profiles(
        difference=(level - level[back]) / nat,
        variance=1 / weight + 1 / weight[back],  # the mean log density of m random points has the variance 1 / m
        gap=depth + depth[back],
        slope=trend / leverage,
        leverage=leverage,
        roughness=(variation + variation[back] - trend**2 / leverage) / both,
    )


def _is_jump(profiles: _Profiles, sensitivity: float) -> Bools:
    difference, variance, gap, slope, leverage, roughness = profiles
    explained = slope * gap * np.sign(difference)
    jump = np.abs(difference) - np.maximum(explained, 0)
    # Where straight lines are a poor model, as around a peak, their step proves little.
    bias = explained * np.where(explained < 0, _MOST_SLOPE_ERROR, np.minimum(_SLOPE_ERROR * gap, _MOST_SLOPE_ERROR))
    unusual = np.maximum(roughness - _USUAL_ROUGHNESS**2 - (_BLUR * difference) ** 2, 0)
    misfit = np.clip(gap / _WIDE_GAP, _LEAST_MISFIT, 1) ** 2 * unusual
    error = np.sqrt(variance + gap**2 / leverage + bias**2 + misfit)
    return jump * sensitivity > np.maximum(_LEAST_SCORE * error, _LEAST_JUMP)


def _judge(graph: Graph, sums: Floats, size: Floats, sensitivity: float, least_size: int) -> tuple[Floats, Bools]:
    """Per edge between regions: a contrast by which to order merges, and whether it may merge at all."""
    back = graph.find(graph.end, graph.start)
    difference, variance, gap, slope, leverage, _ = profiles = _fit_profiles(sums, back)
    is_jump = _is_jump(profiles, sensitivity) & (np.minimum(size[graph.start], size[graph.end]) >= least_size)
    steadied = leverage + _USUAL_SLOPE**-2
    contrast, doubt = np.abs(difference - slope * gap * leverage / steadied), np.sqrt(variance + gap**2 / steadied)
    # A touch at a corner is too short to pass the test, which is no reason to merge.
    share = graph.weight / graph.sum(graph.weight)[graph.start]
    is_main = (share > _MAIN_SHARE) | (graph.cheapest(-share)[graph.start] == np.arange(len(share)))
    is_level = np.minimum(contrast + 2 * doubt, np.abs(difference) + 2 * np.sqrt(variance)) < _LEVEL_CONTRAST
    return contrast + 0.3 * doubt, ~is_jump & (is_main | is_main[back] | is_level)
