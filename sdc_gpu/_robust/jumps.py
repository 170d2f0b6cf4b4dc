"""Keeps the borders across which density jumps.

On each side of a border, level is regressed on depth, with one slope for both. A smooth density makes the two lines
meet, however steep it is; the step between them is the paper's second differential, averaged along the border.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .._backends.protocol.tuning import CELLS, CONTRAST_LIMITS, JUMPS, PROFILES
from .._base.forests import follow
from .._base.typing import Bools, Floats, Ints
from .cells import Cells
from .graph import Graph, total
from .plateaus import propose_plateaus
from .settings import Settings

_TINY = 1e-9  # keeps a side without cells finite


class _Profiles(NamedTuple):
    """Per edge between regions, in log density and spacings."""

    difference: Floats  # between the means of the sides
    variance: Floats  # of that
    gap: Floats  # between their mean depths
    slope: Floats
    leverage: Floats  # one over the variance of the slope
    flank: Floats  # the slope of the sparser side alone, towards the border and less its doubt
    roughness: Floats  # the variance about the lines, beyond noise


def split_at_jumps(cells: Cells, settings: Settings) -> Ints:
    """A label per cell."""
    smoothed = cells.smooth(cells.level, CELLS.smoothing_rounds)
    label, is_measured = propose_plateaus(cells, smoothed), False
    for limit in CONTRAST_LIMITS:
        if not is_measured:
            graph = cells.graph.contracted(label)
            if not len(graph.start):
                break
            sums, is_measured = _measure_sides(cells, smoothed, label, graph), True
        size, mass, allowed = total(label, cells.size), total(label, cells.mass), JUMPS.first_contrast
        merged: Ints = np.arange(graph.n_nodes)
        while len(graph.start):
            is_large = (size >= JUMPS.least_side) & (mass >= settings.min_cluster_size)
            contrast, may_merge = _judge(graph, sums, is_large, settings.sensitivity)
            may_merge &= contrast <= limit
            if not may_merge.any():
                break
            allowed = max(allowed, JUMPS.contrast_growth * contrast[may_merge].min())
            step = graph.stars(np.where(may_merge & (contrast <= allowed), contrast, np.inf), size)
            coarser, start, end = graph.contracted(step), step[graph.start], step[graph.end]
            kept = start != end
            side = coarser.find(start[kept], end[kept])
            sums = np.array([total(side, row[kept]) for row in sums])
            graph, size, merged, is_measured = coarser, total(step, size), step[merged], False
            mass = total(step, mass)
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
    most_depth = PROFILES.most_depth ** np.maximum(2 * cells.nat, 1)  # a curve needs more depth for as many points
    # Without a horizon, a short border in a large cloud would cost a walk through all of it.
    horizon = PROFILES.horizon * most_depth.max() * np.exp(-reference)
    distance, foot = _distance_to_border(
        cells, on_border, crossing, cells.length[is_crossing], horizon[on_border].max()
    )

    seen = np.flatnonzero(distance <= horizon[foot])
    foot, size = foot[seen], cells.size[seen]
    side, n_sides = regions.find(label[foot], label[opposite[foot]]), len(regions.start)
    depth = np.exp(np.log(distance[seen]) + reference[foot])
    level = cells.level[seen] - reference[foot]

    # Equal depths on both sides make a curvature cancel.
    reach = PROFILES.reach * total(side, size * depth, n_sides) / np.maximum(total(side, size, n_sides), 1)
    reach, nat = np.minimum(reach, reach[regions.find(regions.end, regions.start)]), cells.nat[seen]
    is_near = depth <= np.minimum(reach[side], most_depth[seen])
    weight = size * is_near * np.where(on_border[seen], PROFILES.border_weight, 1)
    noise = nat**2 / (size + 4)  # the variance of a cell's level; its points' neighbours add about four
    terms = (1, depth, level, depth * depth, depth * level, level * level - noise, nat)
    return np.array([total(side, weight * term, n_sides) for term in terms])


def _distance_to_border(
    cells: Cells, on_border: Bools, crossing: Graph, crossing_length: Floats, limit: float
) -> tuple[Floats, Ints]:
    """Along the graph, or infinite beyond `limit`; and the border cell at which that path starts."""
    graph, n_cells, across = cells.graph, cells.graph.n_nodes, crossing.sum(crossing.weight)
    sources, n_edges = np.flatnonzero(on_border), len(graph.start)
    # One more node has an edge to each border cell, and no other path may enter one.
    lengths = np.empty(n_edges + len(sources))
    np.multiply(cells.length, PROFILES.zigzag, out=lengths[:n_edges])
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
    flank = -trend / nat / leverage - JUMPS.blurred_slope - JUMPS.flank_doubt / np.sqrt(leverage)
    leverage, trend = leverage + leverage[back], (trend - trend[back]) / nat
    variation = (level_squares - levels * level) / nat**2
    return _Profiles(
        difference=(level - level[back]) / nat,
        variance=1 / weight + 1 / weight[back],  # the mean log density of m random points has the variance 1 / m
        gap=depth + depth[back],
        slope=trend / leverage,
        leverage=leverage,
        flank=np.where(level < level[back], flank, flank[back]),
        roughness=(variation + variation[back] - trend**2 / leverage) / both,
    )


def _is_jump(profiles: _Profiles, sensitivity: float) -> Bools:
    difference, variance, gap, slope, leverage, flank, roughness = profiles
    explained = slope * gap * np.sign(difference)
    jump = np.abs(difference) - np.maximum(np.maximum(explained, flank * gap), 0)
    # Where straight lines are a poor model, as around a peak, their step proves little.
    bias = explained * np.where(
        explained < 0, JUMPS.most_slope_error, np.minimum(JUMPS.slope_error * gap, JUMPS.most_slope_error)
    )
    unusual = np.maximum(roughness - JUMPS.usual_roughness**2 - (JUMPS.blur * difference) ** 2, 0)
    misfit = np.clip(gap / JUMPS.wide_gap, JUMPS.least_misfit, 1) ** 2 * unusual
    error = np.sqrt(variance + gap**2 / leverage + bias**2 + misfit)
    return jump * sensitivity > np.maximum(JUMPS.least_score * error, JUMPS.least_jump)


def _judge(graph: Graph, sums: Floats, is_large: Bools, sensitivity: float) -> tuple[Floats, Bools]:
    """Per edge between regions: a contrast by which to order merges, and whether it may merge at all."""
    back = graph.find(graph.end, graph.start)
    difference, variance, gap, slope, leverage, *_ = profiles = _fit_profiles(sums, back)
    is_jump = _is_jump(profiles, sensitivity) & is_large[graph.start] & is_large[graph.end]
    steadied = leverage + JUMPS.usual_slope**-2
    contrast, doubt = np.abs(difference - slope * gap * leverage / steadied), np.sqrt(variance + gap**2 / steadied)
    # A touch at a corner is too short to pass the test, which is no reason to merge.
    share = graph.weight / graph.sum(graph.weight)[graph.start]
    is_main = (share > JUMPS.main_share) | (graph.cheapest(-share)[graph.start] == np.arange(len(share)))
    is_level = np.minimum(contrast + 2 * doubt, np.abs(difference) + 2 * np.sqrt(variance)) < JUMPS.level_contrast
    return contrast + JUMPS.doubt_share * doubt, ~is_jump & (is_main | is_main[back] | is_level)
