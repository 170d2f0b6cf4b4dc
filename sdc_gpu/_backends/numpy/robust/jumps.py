"""Measures both sides of each border, and tests whether density jumps across it.

On each side, level is regressed on depth, with one slope for both. A smooth density makes the two lines meet, however
steep it is; the step between them is the paper's second differential, averaged along the border.
"""

from typing import NamedTuple

import numpy as np

from ...._base.typing import Bools, Floats, Ints
from ...protocol.regions import Cells, Edges, Limits, Regions
from ...protocol.tuning import JUMPS, PROFILES
from .arithmetic import choose, cost_of, ends_of, pair_of, rough_exp, rough_log, total
from .cells import connect, diffuse, downhill, edges_of, first_lowest, fit_planes, steepness
from .merging import contract

__all__ = ["connect", "crossings", "diffuse", "downhill", "fit_planes", "judge", "measure", "steepness"]

_TERM_ONE, _MOST_LEVEL = 2.0**16, 64  # keep sums within 64 bits
_TINY, _LEAST_LEVERAGE = 1e-9, 0.01  # keep a side of few cells finite


def crossings(cells: Cells, label: Ints) -> Ints:
    start, end, weight = edges_of(cells)
    best = first_lowest(start, np.where(label[start] != label[end], -weight, np.inf), len(label))
    return np.where(best < 0, -1, best - cells.first[:-1])


def measure(cells: Cells, smoothed: Floats, label: Ints, n_edges: int, n_steps: int) -> Edges:
    """Each side has the weighted sums of 1, depth, level, their three products (the last net of noise), and nat. Depth
    and level are relative to the nearest spot of the border, so that sums from different stretches can be added.
    """
    edges, crossing = contract(cells.edges, label), crossings(cells, label)
    # A curve needs more depth for as many points.
    most_depth = rough_exp(rough_log(np.array(PROFILES.most_depth)) * np.maximum(2 * cells.nat, 1))
    opposite = np.where(
        crossing < 0, np.arange(len(label)), edges_of(cells)[1][(cells.first[:-1] + crossing) * (crossing >= 0)]
    )
    reference = (smoothed + smoothed[opposite]) / 2
    seen, foot, depth = _walk_inward(
        cells, label, crossing >= 0, rough_exp(reference), PROFILES.horizon * most_depth, n_steps
    )
    own, beyond, size = label[foot], label[opposite[foot]], cells.size[seen]
    side = 2 * np.searchsorted(edges.pair, pair_of(own, beyond)) + (own > beyond)

    # Equal depths on both sides make a curvature cancel.
    mean_depth = total(side, size * depth * _TERM_ONE, 2 * n_edges) / _TERM_ONE / total(side, size, 2 * n_edges).clip(1)
    is_near = (depth <= most_depth[seen]) & (
        depth <= PROFILES.reach * np.minimum(mean_depth[side], mean_depth[side ^ 1])
    )
    weight = size * np.where(seen == foot, PROFILES.border_weight, 1) * _TERM_ONE * is_near
    level, nat = (cells.level[seen] - reference[foot]).clip(-_MOST_LEVEL, _MOST_LEVEL), cells.nat[seen]
    noise = nat**2 / (size + 4)  # the variance of a cell's level; its points' neighbours add about four
    terms = np.column_stack([np.ones(len(seen)), depth, level, depth**2, depth * level, level**2 - noise, nat])
    sums = total(side, terms * weight[:, None], 2 * n_edges)
    return Edges(edges.pair, np.column_stack([edges.sums, sums.reshape(n_edges, -1)]))


def _walk_inward(
    cells: Cells, label: Ints, on_border: Bools, per_spacing: Floats, horizon: Floats, n_steps: int
) -> tuple[Ints, Ints, Floats]:
    """The cells within their `horizon` of a border, the border cell that each is reached from, and its depth in that
    one's spacings. Without a horizon, a short border in a large cloud would cost a walk through all of it.
    """
    (start, end, weight), n = edges_of(cells), len(label)
    across = weight * (label[start] != label[end])
    distance = np.bincount(start, across * cells.length, n) / np.bincount(start, across, n) / 2
    foot, is_reached, is_front, is_seen = np.arange(n), on_border.copy(), on_border, np.zeros(n, bool)
    for step in range(1, n_steps + 1):
        is_front = is_front & (distance * per_spacing[foot] <= horizon)
        is_seen |= is_front
        if step == n_steps or not is_front.any():
            break
        is_front = (np.bincount(end[is_front[start]], minlength=n) > 0) & ~is_reached
        back = np.flatnonzero(is_front[start] & is_reached[end])
        paths = distance[end[back]] + PROFILES.zigzag * cells.length[back]
        best = first_lowest(start[back], paths, n)[is_front]
        distance[is_front], foot[is_front] = paths[best], foot[end[back[best]]]
        is_reached |= is_front
    return np.flatnonzero(is_seen), foot[is_seen], (distance * per_spacing[foot])[is_seen]


class _Profiles(NamedTuple):
    """Per edge between regions, in log density and spacings."""

    difference: Floats  # between the means of the sides
    variance: Floats  # of that
    gap: Floats  # between their mean depths
    slope: Floats
    leverage: Floats  # one over the variance of the slope
    flank: Floats  # the slope of the sparser side alone, towards the border, less its doubt and blur
    roughness: Floats  # the variance about the lines, beyond noise


def _fit_profiles(sums: Ints) -> _Profiles:
    # Each of these has one row for each side.
    weight, depths, levels, depth_squares, products, level_squares, nats = sums[:, 1:].reshape(-1, 2, 7).T / _TERM_ONE
    weight = weight + _TINY
    depth, level, both = depths / weight, levels / weight, weight.sum(0)
    leverages, trends = np.maximum(depth_squares - depths * depth, _LEAST_LEVERAGE), products - depths * level
    per_nat = both / (nats.sum(0) + _TINY)
    leverage, trend = leverages.sum(0), (trends[0] - trends[1]) * per_nat
    flanks = -trends * per_nat / leverages - JUMPS.blurred_slope - JUMPS.flank_doubt / np.sqrt(leverages)
    return _Profiles(
        difference=(level[0] - level[1]) * per_nat,
        variance=(1 / weight).sum(0),  # the mean log density of m random points has the variance 1 / m
        gap=depth.sum(0),
        slope=trend / leverage,
        leverage=leverage,
        flank=np.where(level[0] < level[1], *flanks),
        roughness=((level_squares - levels * level).sum(0) * per_nat**2 - trend * (trend / leverage)) / both,
    )


def _is_jump(profiles: _Profiles, sensitivity: float) -> Bools:
    difference, variance, gap, slope, leverage, flank, roughness = profiles
    explained = np.where(difference < 0, -slope, slope) * gap
    # The flank of a hill goes on falling behind its border, and a plateau does not.
    jump = np.abs(difference) - np.maximum(np.maximum(explained, flank * gap), 0)
    # Where straight lines are a poor model, as around a peak, their step proves little.
    share = np.where(explained < 0, JUMPS.most_slope_error, np.minimum(JUMPS.slope_error * gap, JUMPS.most_slope_error))
    unusual = np.maximum(roughness - np.square(JUMPS.usual_roughness) - (JUMPS.blur * difference) ** 2, 0)
    misfit = np.clip(gap / JUMPS.wide_gap, JUMPS.least_misfit, 1) ** 2 * unusual
    error = np.sqrt(variance + gap**2 / leverage + (explained * share) ** 2 + misfit)
    return jump * sensitivity > np.maximum(JUMPS.least_score * error, JUMPS.least_jump)


def judge(regions: Regions, edges: Edges, limits: Limits) -> Ints:
    ends, weight, n = np.array(ends_of(edges.pair)), edges.sums[:, 0], len(regions.size)
    difference, variance, gap, slope, leverage, *_ = profiles = _fit_profiles(edges.sums)
    is_large = (regions.size >= JUMPS.least_side) & (regions.mass >= limits.least_mass)
    is_jump = _is_jump(profiles, limits.sensitivity) & is_large[ends].all(0)
    steadied = leverage + 1 / np.square(JUMPS.usual_slope)
    contrast, doubt = np.abs(difference - slope * gap * leverage / steadied), np.sqrt(variance + gap**2 / steadied)
    # A touch at a corner is too short to pass the test, which is no reason to merge.
    around, heaviest = total(ends.ravel(), np.tile(weight, 2), n), np.zeros(n, np.int64)
    np.maximum.at(heaviest, ends.ravel(), np.tile(weight, 2))
    is_main = ((weight > JUMPS.main_share * around[ends]) | (weight == heaviest[ends])).any(0)
    is_level = np.minimum(contrast + 2 * doubt, np.abs(difference) + 2 * np.sqrt(variance)) < JUMPS.level_contrast
    may_merge = ~is_jump & (is_main | is_level)
    return choose(edges.pair[may_merge], cost_of(contrast + JUMPS.doubt_share * doubt)[may_merge], n)
