"""Tests whether two hills are farther apart than two parts of one convex cluster can be.

Along any line, the halves of a unimodal distribution have means at most sqrt(12) pooled deviations apart, which the
uniform one attains. This uses every point of both hills, so it sees shallower valleys than a local density does.
"""

from collections.abc import Callable

import numpy as np

from .._backends.protocol.tuning import SEPARATION
from .._base.typing import Bools, Floats, Ints
from .graph import total
from .hills import Hills, Saddles, largest_by_chance

Locate = Callable[[Ints], Floats]  # from points to their coordinates


def stand_apart(hills: Hills, hill: Ints, partner: Ints, saddles: Saddles, locate: Locate, sensitivity: float) -> Bools:
    """For each listed hill; `partner` has an entry for every hill."""
    other = partner[hill]
    axis = hills.centre[other] - hills.centre[hill]
    distance = np.sqrt((axis * axis).sum(1))
    axis /= distance[:, None]
    (own, own_across), (far, far_across) = hills.variances(hill, axis), hills.variances(other, axis)
    size = 2 / (1 / hills.size[hill] + 1 / hills.size[other])
    # The bound is for halves. A thin tail can lie farther from the rest.
    odds = np.maximum(hills.size[hill] / hills.size[other], hills.size[other] / hills.size[hill])
    bound = np.sqrt(12 * (own + far) / 2) * np.maximum(odds / 2, 1) ** SEPARATION.tail_power
    score = np.log(distance / bound) / np.sqrt(SEPARATION.ratio_variance / size)
    apart = score * sensitivity > SEPARATION.least_score * largest_by_chance(hills.peers[hill] / size)

    # The bound fails for bent shapes. Their parts are long, or meet far from the line between their centres.
    longest = SEPARATION.most_elongation / np.maximum(1 / hills.nat[hill] - 1, 1)
    apart &= (own < longest * own_across) & (far < longest * far_across) & (hills.nat[hill] < SEPARATION.most_nat)
    if not apart.any():
        return apart
    case = np.full(len(partner), -1)
    case[hill[apart]] = np.flatnonzero(apart)
    (weights, squares), to_border = np.zeros((2, len(hill))), np.zeros_like(axis)
    for near, beyond in ((saddles.a, saddles.b), (saddles.b, saddles.a)):
        rows = np.flatnonzero(case[near] >= 0)
        rows = rows[partner[near[rows]] == beyond[rows]]
        cases, weight = case[near[rows]], saddles.n_edges[rows]
        offset = locate(saddles.point[rows]) - hills.centre[near[rows]]
        along = (offset * axis[cases]).sum(1)
        weights += total(cases, weight, len(hill))
        np.add.at(to_border, cases, weight[:, None] * offset)
        squares += total(cases, weight * ((offset * offset).sum(1) - along * along), len(hill))
    meet_between = squares / weights < (own_across + far_across) / 2
    reach = (to_border * axis).sum(1) / weights
    # An arc lies askew to the line between the centres, and shows its length only towards the border.
    length, width = hills.variances(hill, to_border / np.sqrt((to_border * to_border).sum(1))[:, None])
    return apart & meet_between & (reach > SEPARATION.least_reach * np.sqrt(own)) & (length < longest * width)
