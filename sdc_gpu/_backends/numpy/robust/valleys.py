"""Tests whether density dips between a hill and the one beyond its highest saddle, or the two stand apart."""

from typing import NamedTuple

import numpy as np

from ...._base.typing import Array, Bools, Floats, Ints
from ...protocol.regions import (
    HEIGHT,
    HEIGHT_VARIANCE,
    LOG_PEERS,
    NAT,
    SPREAD,
    TOP,
    Contacts,
    Groups,
    Limits,
    Merged,
    Regions,
    Scale,
    count_shaped,
)
from ...protocol.robust import HEIGHT_STEP
from ...protocol.tuning import SEPARATION, VALLEYS, log_smoothing
from .arithmetic import NO_CHOICE, across, choose, ends_of, pair_of, partners_in, rough_exp, rough_log, total
from .merging import merge_in_rounds, shape_of

_INNER, _OUTER = 2**26, 2**28  # a saddle's depth is one of these less its height: inside a group, or between two
_BORDER_ONE, _MOST_BORDER_OFFSET = 2.0**20, 64  # keep sums within 64 bits
_LOG_3 = 1.0986


class _Saddles(NamedTuple):
    pair: Ints
    depth: Ints
    n_edges: Ints
    point: Ints


class _Border(NamedTuple):
    """The inner saddles, once from each side."""

    hill: Ints
    faces_partner: Bools
    depth: Ints
    n_edges: Ints
    point: Ints


class _Case(NamedTuple):
    """What else a round's verdicts depend on. The arrays are per hill."""

    is_small: Bools
    is_grid: Bools
    sensitivity: float
    scale: Scale
    is_patient: bool  # whether a hill waits for a partner that is about to grow


class NumpyValleys:
    def __init__(self, points: Array) -> None:
        self._points = points

    def merge_hills(
        self, hills: Regions, contacts: Contacts, groups: Groups, on_grid: Array, limits: Limits, scale: Scale
    ) -> Merged:
        group = groups.label[hills.root]
        hills.rows[:, LOG_PEERS] = rough_log(groups.size[group].astype(np.float64))
        saddles = _rank_saddles(contacts, hills, group)

        def test(number: int, hills: Regions, part: Ints) -> Ints:
            nonlocal saddles
            is_grid = on_grid[hills.root] > 0
            is_small = (hills.mass < limits.least_mass) | (hills.size < limits.least_size) & ~is_grid
            saddles = _carry(saddles, part, is_small)
            case = _Case(is_small, is_grid, limits.sensitivity, scale, is_patient=number < VALLEYS.patient_rounds)
            return self._move(saddles, hills, case)

        return merge_in_rounds(hills, self._points.shape[1], test)

    def _move(self, saddles: _Saddles, hills: Regions, case: _Case) -> Ints:
        """A parent for each hill: the one beyond its highest saddle, unless a test objects."""
        hill, is_small = np.arange(len(hills.size)), case.is_small
        choices = choose(saddles.pair, saddles.depth, len(hill))
        partner, depth = partners_in(choices), choices >> 32
        inner = np.flatnonzero(saddles.depth < 2 * _INNER)
        ends = np.array(ends_of(saddles.pair[inner]))
        columns = (np.tile(column[inner], 2) for column in saddles[1:])
        border = _Border(ends.ravel(), (partner[ends] == ends[::-1]).ravel(), *columns)

        is_shallow, is_doubtful = _weigh_dips(hills, border, partner, depth, case)
        moves = (choices < NO_CHOICE) & (is_small | is_shallow & (depth < 2 * _INNER))
        is_doubtful &= moves & ~is_small
        tested = np.flatnonzero(is_doubtful & ~is_small[partner])
        moves[tested] = ~self._stand_apart(hills, tested, partner[tested], border, case.sensitivity)
        is_mutual = partner[partner] == hill
        waits = moves[partner] & np.where(is_mutual, hill < partner, is_doubtful & case.is_patient)
        return np.where(moves & ~waits, partner, hill)

    def _stand_apart(self, hills: Regions, hill: Ints, other: Ints, border: _Border, sensitivity: float) -> Bools:
        """Whether two hills are farther apart than two parts of one convex cluster can be.

        Along any line, the halves of a unimodal distribution have means at most sqrt(12) pooled deviations apart, which
        the uniform one attains. This uses every point of both hills, so it sees shallower valleys than a density does.
        """
        own, far, dim = hills.rows[hill], hills.rows[other], self._points.shape[1]
        centre = shape_of(own, dim)[0]
        line = shape_of(far, dim)[0] - centre
        squared = across(line * line)
        distance = np.sqrt(squared)
        own_along, far_along = (_variance_along(rows, dim, line * (1 / distance)[:, None]) for rows in (own, far))
        own_across, far_across = own[:, SPREAD] - own_along, far[:, SPREAD] - far_along
        sizes = hills.size[[hill, other]].astype(np.float64)
        size = 2 * sizes[0] * sizes[1] / sum(sizes)
        # The bound is for halves. A thin tail can lie farther from the rest.
        tail = SEPARATION.tail_power * np.maximum(rough_log(sizes.max(0) / sizes.min(0) / 2), 0)
        excess = rough_log(squared / (6 * (own_along + far_along))) / 2 - tail
        score = excess * np.sqrt(size / SEPARATION.ratio_variance)
        apart = score * sensitivity > SEPARATION.least_score * _largest_by_chance(own[:, LOG_PEERS] - rough_log(size))

        # The bound fails for bent shapes. Their parts are long, or meet far from the line between their centres.
        longest = SEPARATION.most_elongation / np.maximum(1 / own[:, NAT] - 1, 1)
        apart &= (own_along < longest * own_across) & (far_along < longest * far_across)
        apart &= own[:, NAT] < SEPARATION.most_nat
        case = np.full(len(hills.size), -1)
        case[hill[apart]] = np.flatnonzero(apart)
        rows = np.flatnonzero(border.faces_partner & (case[border.hill] >= 0))
        case, weight = case[border.hill[rows]], border.n_edges[rows]
        scale = 1 / np.maximum(distance[case, None], 2.0**-500)
        offset = ((self._points[border.point[rows]] - centre[case]) * scale).clip(
            -_MOST_BORDER_OFFSET, _MOST_BORDER_OFFSET
        )
        along = across(offset * (line[case] * scale))
        terms = np.column_stack([along, across(offset * offset) - along * along, offset[:, : count_shaped(dim)]])
        sums = total(case, terms * (weight * _BORDER_ONE)[:, None], len(hill))
        means = sums / _BORDER_ONE / total(case, weight, len(hill))[:, None]
        meet_between = means[:, 1] * squared < (own_across + far_across) / 2
        reaches = means[:, 0] * distance > SEPARATION.least_reach * np.sqrt(own_along)
        # An arc lies askew to the line between the centres, and shows its length only towards the border.
        length = _variance_along(own, dim, means[:, 2:] / np.sqrt(across(means[:, 2:] ** 2))[:, None])
        return apart & meet_between & reaches & (length < longest * (own[:, SPREAD] - length))


def _rank_saddles(contacts: Contacts, hills: Regions, group: Ints) -> _Saddles:
    (a, b), (best, point) = ends_of(contacts.pair), ends_of(contacts.saddle)
    # A gap is itself evidence, but not on a curve, where gaps arise by chance.
    nat = np.maximum(hills.rows[a, NAT], hills.rows[b, NAT])
    gap = (VALLEYS.gap_dip * nat * (1 - nat) * (1 / HEIGHT_STEP)).astype(np.int64)
    height = (best & 2**30 - 1) - gap * (best >> 30 == 0)
    depth = np.where(group[a] == group[b], _INNER, _OUTER) - height
    return _Saddles(contacts.pair, depth, contacts.counts.view(np.int64), point)


def _carry(saddles: _Saddles, label: Ints, is_small: Bools) -> _Saddles:
    """The saddles that stay open once hills have merged by `label`. A pair may repeat."""
    a, b = (label[end] for end in ends_of(saddles.pair))
    kept = np.flatnonzero((a != b) & ((saddles.depth < 2 * _INNER) | is_small[a] | is_small[b]))
    return _Saddles(pair_of(a[kept], b[kept]), *(column[kept] for column in saddles[1:]))


def _largeness(size: Ints) -> Floats:
    return np.maximum(rough_log(size / VALLEYS.large_hill), 0)


def _largest_by_chance(log_trials: Floats) -> Floats:
    """About the largest of that many standard normal values."""
    return np.sqrt(2 * np.maximum(log_trials, _LOG_3))


def _variance_along(rows: Floats, dim: int, direction: Floats) -> Floats:
    if not count_shaped(dim):
        return rows[:, SPREAD] * rows[:, NAT]
    return across((direction[:, :, None] * shape_of(rows, dim)[2] * direction[:, None]).reshape(-1, dim * dim))


def _weigh_dips(hills: Regions, border: _Border, partner: Ints, depth: Ints, case: _Case) -> tuple[Bools, Bools]:
    """Whether each hill's dip may be chance, and whether the hill still deserves the test of separation."""
    rows, nat, n = hills.rows, hills.rows[:, NAT], len(depth)
    log_noise = -np.minimum(1 / nat, 3) / 4 * log_smoothing(case.scale.rounds) - _LOG_3
    noise = rough_exp(log_noise)
    relief = np.sqrt(np.maximum(rows[:, HEIGHT_VARIANCE] * (1 / nat) ** 2 - noise**2, 0))
    # The highest point is partly luck. A plateau peaks at its mean, and a Gaussian about one deviation above. That mean
    # is over a sample, which the spots of a grid are not.
    top, mean = ((rows[:, column] - (_INNER - depth)) * HEIGHT_STEP * (1 / nat) for column in (TOP, HEIGHT))
    dip = np.minimum(top - noise, np.where(case.is_grid, np.inf, mean + relief))

    # Noise easily cuts a thin strand, but has to block every passage of a wide border at once. Few edges cross a deep
    # valley, but its length shows in the many basins that touch the partner.
    is_passage = (border.depth - depth[border.hill]) * HEIGHT_STEP < VALLEYS.passage_dip * nat[border.hill]
    width = np.where(border.faces_partner, border.n_edges.clip(VALLEYS.edges_per_passage), border.n_edges * is_passage)
    passages = total(border.hill, width, n) / VALLEYS.edges_per_passage
    largest = noise * _largest_by_chance(rows[:, LOG_PEERS] + 2 * log_noise)
    narrow = np.sqrt((largest**2 + np.square(VALLEYS.strand_dip)) / passages)
    # Two long hills have many places at which chance may cut them apart.
    narrow_score = VALLEYS.narrow_score + VALLEYS.large_score * _largeness(np.minimum(hills.size, hills.size[partner]))
    # One noisy saddle should not part a large hill, whose valley will show as well after more smoothing.
    deferral = 0 if case.scale.is_last else VALLEYS.large_dip * _largeness(hills.size) * noise**2
    is_shallow = dip * case.sensitivity < VALLEYS.wide_score * largest + narrow_score * narrow + deferral

    girth = VALLEYS.edges_per_spacing * rough_exp(rough_log(hills.size) * np.maximum(1 - nat, 0.5))
    neck = np.clip(VALLEYS.neck_edges, VALLEYS.least_neck_share * girth, VALLEYS.most_neck_share * girth)
    return is_shallow, (total(border.hill, border.n_edges, n) < neck) | (dip > 0) & (relief > VALLEYS.least_relief)
