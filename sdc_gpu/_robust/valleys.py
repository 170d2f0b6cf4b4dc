"""Keeps the borders along which density dips: each hill merges over its highest saddle unless a test objects."""

import numpy as np

from .._backends.protocol.tuning import VALLEYS
from .._base.typing import Bools, Floats, Ints
from .graph import number_trees, total
from .hills import Hills, Saddles, largest_by_chance, noise_of
from .regions import Borders
from .separation import Locate, stand_apart
from .settings import Settings


def split_at_valleys(
    hills: Hills, group: Ints, borders: Borders, locate: Locate, rounds: int, settings: Settings, is_grid: bool
) -> Ints:
    """A label per basin. Only a part that is too small to stand alone leaves its `group`."""
    saddles, n_rounds = _find_saddles(hills, group, borders), 0
    label: Ints = np.arange(len(group))
    sensitivity, least = settings
    least_points = 1 if is_grid else min(least, VALLEYS.least_points)
    while True:
        is_small = (hills.mass < least) | (hills.size < least_points)
        is_open = saddles.a != saddles.b
        outer = np.flatnonzero(saddles.level == -np.inf)
        is_open[outer] &= is_small[saddles.a[outer]] | is_small[saddles.b[outer]]
        if not is_open.all():
            saddles = saddles.take(np.flatnonzero(is_open))
        if not len(saddles.a):
            return label
        hill, (partner, saddle_level) = np.arange(len(hills.size)), saddles.highest(len(hills.size))
        is_shallow, is_doubtful = _weigh_dips(hills, saddles, (partner, saddle_level), rounds, sensitivity, is_grid)
        moves = (partner != hill) & (is_small | is_shallow)

        doubtful = np.flatnonzero(moves & is_doubtful & ~is_small)
        other = partner[doubtful]
        moves[doubtful] = is_small[other] | ~stand_apart(hills, doubtful, partner, saddles, locate, sensitivity)
        if n_rounds < VALLEYS.patient_rounds:  # a partner that is about to grow is not yet the one to compare with
            moves[doubtful[moves[other] & (partner[other] != doubtful)]] = False
        if not moves.any():
            return label
        parent = np.where(moves, partner, hill)
        step = number_trees(np.where(parent[parent] == hill, np.minimum(parent, hill), parent))
        label, hills, n_rounds = step[label], hills.pooled(step), n_rounds + 1
        saddles = saddles._replace(a=step[saddles.a], b=step[saddles.b])


def _find_saddles(hills: Hills, group: Ints, borders: Borders) -> Saddles:
    a, b = borders.lower, borders.upper
    # A gap is itself evidence, but not on a curve, where gaps arise by chance.
    nat = np.maximum(hills.nat[a], hills.nat[b])
    level = borders.saddle_level - VALLEYS.gap_dip * ~borders.is_linked * nat * (1 - nat)
    is_inside = group[a] == group[b]
    # Levels stay within 1,024 of zero.
    rank = ((np.where(is_inside, 1024, 3072) - level) * 2**16).astype(np.int64) << 32
    return Saddles(a, b, np.where(is_inside, level, -np.inf), borders.n_edges * is_inside, borders.saddle_point, rank)


def _weigh_dips(
    hills: Hills, saddles: Saddles, highest: tuple[Ints, Floats], rounds: int, sensitivity: float, is_grid: bool
) -> tuple[Bools, Bools]:
    """Whether each hill's dip may be chance, and whether the hill still deserves the test of separation."""
    partner, saddle_level = highest
    noise = noise_of(rounds, hills.nat)
    relief = np.sqrt(np.maximum(hills.level_variance / hills.nat**2 - noise**2, 0))
    # The highest point is partly luck. A plateau peaks at its mean, and a Gaussian about one deviation above.
    # That mean is over a sample, which the spots of a grid are not.
    peak = np.minimum(hills.top - noise * hills.nat, np.inf if is_grid else hills.level + relief * hills.nat)
    dip = (peak - saddle_level) / hills.nat
    n_edges = total(saddles.a, saddles.n_edges, len(dip)) + total(saddles.b, saddles.n_edges, len(dip))
    girth = VALLEYS.edges_per_spacing * hills.size ** np.maximum(1 - hills.nat, 0.5)
    has_neck = n_edges < np.clip(VALLEYS.neck_edges, VALLEYS.least_neck_share * girth, VALLEYS.most_neck_share * girth)
    # Noise easily cuts a thin strand, but has to block every passage of a wide border at once.
    passages = _count_passages(saddles, dip > 0, partner, saddle_level - VALLEYS.passage_dip * hills.nat)
    largest = noise * largest_by_chance(hills.peers * noise**2)
    by_chance = VALLEYS.wide_score * largest + VALLEYS.narrow_score * np.hypot(largest, VALLEYS.strand_dip) / np.sqrt(
        passages
    )
    return dip * sensitivity < by_chance, has_neck | (dip > 0) & (relief > VALLEYS.least_relief)


def _count_passages(saddles: Saddles, wanted: Bools, partner: Ints, lowest: Floats) -> Floats:
    """The independent places at which a hill is cut off: all towards its partner, and those above `lowest`."""
    passages = np.zeros(len(partner))
    for near, beyond in ((saddles.a, saddles.b), (saddles.b, saddles.a)):
        rows = np.flatnonzero(wanted[near])
        hill, width = near[rows], saddles.n_edges[rows] / VALLEYS.edges_per_passage
        # Few edges cross a deep valley, but its length shows in the many basins that touch.
        width = np.where(beyond[rows] == partner[hill], width.clip(1), width * (saddles.level[rows] > lowest[hill]))
        passages += total(hill, width, len(partner))
    return passages.clip(1)
