"""Tests whether density jumps across a border.

On each side, height is regressed on depth, with one slope for both. A smooth density makes the two lines meet, however
steep it is; the step between them is the paper's second differential, averaged along the border.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...._base.typing import Bools, Floats, Ints
from ...protocol.regions import Cells, Contacts, Edges, Limits, Merged, Regions
from ...protocol.tuning import JUMPS, PLATEAUS
from .arithmetic import choose, cost_of, ends_of, total
from .borders import TERM_ONE, measure
from .cells import connect, downhill, smooth
from .merging import merge_in_rounds, star_test
from .planes import choose_flat, fit_heights

_TINY, _LEAST_LEVERAGE = 1e-9, 0.01  # keep a side of few cells finite


class NumpyJumps:
    smooth, downhill, measure = staticmethod(smooth), staticmethod(downhill), staticmethod(measure)

    def __init__(self, dim: int) -> None:
        self._dim = dim

    def connect(self, contacts: Contacts, cells: Regions) -> tuple[Cells, Edges]:
        return connect(contacts, cells, self._dim)

    def merge_while_flat(self, regions: Regions, edges: Edges, parent: Ints) -> Merged:
        test = star_test(edges, functools.partial(choose_flat, dim=self._dim))
        return merge_in_rounds(regions, self._dim, test, parent, least_rounds=PLATEAUS.n_rungs + 1)

    def fit_heights(self, cells: Cells, label: Ints, planes: Regions) -> Ints:
        return fit_heights(cells, label, planes, self._dim)

    def merge_unless_jumps(self, regions: Regions, edges: Edges, limits: Limits, most_contrast: float) -> Merged:
        test = star_test(edges, lambda _, regions, edges: _choose_faintest(regions, edges, limits, most_contrast))
        return merge_in_rounds(regions._replace(rows=regions.rows[:, :0]), self._dim, test)


class _Profiles(NamedTuple):
    """Per edge between regions, in log density and spacings."""

    difference: Floats  # between the means of the sides
    variance: Floats  # of that
    gap: Floats  # between their mean depths
    slope: Floats
    leverage: Floats  # one over the variance of the slope
    flank: Floats  # the greater slope of one side alone, towards the denser, less its doubt
    roughness: Floats  # the variance about the lines, beyond noise
    nat_change: Floats  # between the sides, as a share


def _fit_profiles(sums: Ints) -> _Profiles:
    # Each of these has one row for each side.
    weight, depths, rises, depth_squares, products, rise_squares, nats = sums[:, 1:].reshape(-1, 2, 7).T / TERM_ONE
    weight = weight + _TINY
    depth, rise, both = depths / weight, rises / weight, weight.sum(0)
    leverages, trends = np.maximum(depth_squares - depths * depth, _LEAST_LEVERAGE), products - depths * rise
    per_nat = both / (nats.sum(0) + _TINY)
    leverage, trend = leverages.sum(0), (trends[0] - trends[1]) * per_nat
    uphill = np.where(rise[0] < rise[1], [[-1], [1]], [[1], [-1]])
    flanks = uphill * trends * per_nat / leverages - JUMPS.flank_doubt / np.sqrt(leverages)
    return _Profiles(
        difference=(rise[0] - rise[1]) * per_nat,
        variance=(1 / weight).sum(0),  # the mean log density of m random points has the variance 1 / m
        gap=depth.sum(0),
        slope=trend / leverage,
        leverage=leverage,
        flank=flanks.max(0),
        roughness=((rise_squares - rises * rise).sum(0) * per_nat**2 - trend * (trend / leverage)) / both,
        nat_change=(nats[0] / weight[0] - nats[1] / weight[1]) * per_nat,
    )


def _is_jump(profiles: _Profiles, smaller_size: Ints, sensitivity: float) -> Bools:
    difference, variance, gap, slope, leverage, flank, roughness, nat_change = profiles
    explained = np.where(difference < 0, -slope, slope) * gap
    # The flank of a hill goes on behind its border, and a plateau does not.
    curved = flank * gap - JUMPS.flank_blur * np.abs(difference)
    jump = np.abs(difference) - np.maximum(np.maximum(explained, curved), 0)
    # Where straight lines are a poor model, as around a peak, their step proves little.
    share = np.where(explained < 0, JUMPS.most_slope_error, np.minimum(JUMPS.slope_error * gap, JUMPS.most_slope_error))
    unusual = np.maximum(roughness - np.square(JUMPS.usual_roughness) - (JUMPS.blur * difference) ** 2, 0)
    dimension_error = JUMPS.nat_error * nat_change * np.minimum(smaller_size / JUMPS.large_side, 1)
    error = np.sqrt(variance + gap**2 / leverage + (explained * share) ** 2 + unusual + dimension_error**2)
    least_jump = JUMPS.least_jump * (1 + (JUMPS.small_side / smaller_size) ** 2)
    return jump * sensitivity > np.maximum(JUMPS.least_score * error, least_jump)


def _choose_faintest(regions: Regions, edges: Edges, limits: Limits, most_contrast: float) -> Ints:
    ends, weight, n = np.array(ends_of(edges.pair)), edges.sums[:, 0], len(regions.size)
    difference, variance, gap, slope, leverage, *_ = profiles = _fit_profiles(edges.sums)
    are_heavy = regions.mass[ends].min(0) >= limits.least_mass
    is_jump = are_heavy & _is_jump(profiles, regions.size[ends].min(0), limits.sensitivity)
    steadied = leverage + 1 / np.square(JUMPS.usual_slope)
    contrast, doubt = np.abs(difference - slope * gap * leverage / steadied), np.sqrt(variance + gap**2 / steadied)
    # A touch at a corner is too short to pass the test, which is no reason to merge.
    around, heaviest = total(ends.ravel(), np.tile(weight, 2), n), np.zeros(n, np.int64)
    np.maximum.at(heaviest, ends.ravel(), np.tile(weight, 2))
    is_main = ((weight > JUMPS.main_share * around[ends]) | (weight == heaviest[ends])).any(0)
    is_level = np.minimum(contrast + 2 * doubt, np.abs(difference) + 2 * np.sqrt(variance)) < JUMPS.level_contrast
    cost = contrast + doubt
    may_merge = ~is_jump & (is_main | is_level) & (cost <= most_contrast)
    return choose(edges.pair[may_merge], cost_of(cost)[may_merge], n)
