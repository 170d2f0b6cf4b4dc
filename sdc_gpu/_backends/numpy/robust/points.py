"""The per-point steps in vectorised NumPy. Points are in lexicographic order, so an index settles a tie."""

import functools

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...._base.forests import follow
from ...._base.typing import Array
from ...protocol.regions import Contacts, JumpSteps, Regions, ValleySteps
from ...protocol.robust import (
    ALL_LINKS,
    CENTRING,
    CERTAIN,
    LATTICE_TIES,
    LEAST_GAP,
    NEAR,
    SPIKE_RANK,
    WIDTH,
    Components,
    Evidence,
    Survey,
    Trees,
    height_of,
)
from ...protocol.tuning import CURVES
from ..search import squared_distances
from .arithmetic import across, exponent_of, total
from .describe import moments_of, regions_from
from .jumps import NumpyJumps
from .valleys import NumpyValleys

_BITS = (1 << np.arange(WIDTH)).astype(np.int32)
_BLOCK = 2**15  # rows at a time, which keeps the temporaries small


def _draw_lots(squares: Array) -> Array:
    with np.errstate(invalid="ignore"):  # if they underflow they tie, and the lot is not used
        ratio = (squares[:, 0] + squares[:, 4] + squares[:, 8]) / squares[:, -1]
        return ((ratio * (331.7 * 2**31)).astype(np.int64) & 2**31 - 1).astype(np.int32)


def _hash_positions(points: Array, height: Array) -> Array:
    state = np.zeros(len(points), np.uint64)
    with np.errstate(over="ignore", under="ignore"):
        scaled = points * np.ldexp(1.0, exponent_of(height))[:, None]
    for column in scaled.view(np.uint64).T:
        state ^= column
        state = (state ^ (state >> 32)) * 0x9E3779B97F4A7C15
    return ((state ^ (state >> 29)) * 0xBF58476D1CE4E5B9 >> 33).astype(np.int32)


def _unpack(links: Array) -> Array:
    return (links[:, None] & _BITS) != 0


def _pack(chosen: Array) -> Array:
    return (chosen * _BITS).sum(1, dtype=np.int32)


class NumpySteps:
    def __init__(self, points: Array, table: Array) -> None:
        self._points, self._table = points, table
        self._rows = np.arange(len(points), dtype=np.int32)

    def _blocks(self, rows: Array) -> list[Array]:
        return np.array_split(rows, len(rows) // _BLOCK + 1)

    def _linked(self, links: Array, rows: Array) -> Array:
        """Rows of the table, with the point itself in place of each neighbour that is not linked."""
        return np.where(_unpack(links[rows]), self._table[rows], rows[:, None])

    def survey(self) -> Survey:
        return Survey(*map(np.concatenate, zip(*map(self._survey_rows, self._blocks(self._rows)), strict=True)))

    def _survey_rows(self, rows: Array) -> Survey:
        own, others = self._points[rows], self._table[rows]
        squares = squared_distances(own, self._points, others)
        sums = np.cumsum(squares, axis=1)  # unlike `sum`, this adds strictly from the left
        lean = np.zeros(len(rows))
        for axis in range(own.shape[1]):
            shift = np.cumsum(self._points[:, axis][others[:, :NEAR]] - own[:, axis, None], axis=1)[:, -1]
            lean += shift * shift
        scatter = np.abs(sums[:, NEAR - 1] - lean / (NEAR + 1))
        heights = height_of(squares)
        nat = (heights[:, 1:-1] - heights[:, -1:]).sum(1, dtype=np.int32) >> 3
        mutual = _pack((self._table[others] == rows[:, None, None]).any(2))
        height, sharp_height = height_of(sums[:, -1] / WIDTH), height_of(scatter / NEAR)
        on_lattice = (-np.diff(heights, axis=1) <= 1).sum(1) >= LATTICE_TIES
        lot = np.where(on_lattice, _hash_positions(own, height), _draw_lots(squares))
        return Survey(height, sharp_height, nat, lot, mutual)

    def jumps(self, lot: Array) -> JumpSteps:
        return NumpyJumps(self._points.shape[1])

    def valleys(self, lot: Array) -> ValleySteps:
        return NumpyValleys(self._points)

    def connect(self, survey: Survey, far_rise: int) -> tuple[Array, Components]:
        near, n = (
            survey.mutual | _pack(survey.height[self._table] - survey.height[:, None] <= far_rise),
            len(self._rows),
        )
        start, column = np.nonzero(_unpack(near))
        graph = coo_array((np.ones(len(start), bool), (start, self._table[start, column])), (n, n))
        count, label = connected_components(graph, directed=False)
        size = np.bincount(label)
        return near, Components(label, size, total(label, survey.nat, count) // size)

    def gaps(self, least_gap: Array) -> tuple[Array, Array]:
        gaps, has_tie = np.empty((2, len(self._rows)), np.int32)
        for rows in self._blocks(self._rows):
            falls = -np.diff(height_of(squared_distances(self._points[rows], self._points, self._table[rows])), axis=1)
            is_gap = falls > np.maximum(least_gap[rows, None] // np.arange(1, WIDTH), LEAST_GAP)
            gaps[rows], has_tie[rows] = (is_gap * _BITS[1:]).sum(1), (falls <= 1).any(1)
        return gaps, has_tie

    def _ahead(self, rows: Array) -> Array:
        return self._points[rows] - self._points[self._table[rows, -1]]

    def loose_ends(self, component: Array, reach: Array) -> tuple[Array, Array]:
        points, ends = self._points, self._rows[reach[component] > 0]
        for column in self._table.T[:-1]:
            ends = ends[across((points[ends] - points[column[ends]]) * self._ahead(ends)) > 0]
        return ends, points[ends] + reach[component[ends], None] * self._ahead(ends)

    def bridge(self, ends: Array, found: Array, mutual: Array) -> None:
        gap, ahead = self._points[found] - self._points[ends], self._ahead(ends)
        continues = (across(gap * ahead) > 0) & _is_along(gap, ahead) & _is_along(gap, self._ahead(found))
        ends, behind = ends[continues], self._table[ends[continues], -1]
        mutual[ends] &= ALL_LINKS >> 1
        np.bitwise_and.at(mutual, behind, ~_pack(self._table[behind] == ends[:, None]))
        self._table[ends, -1] = found[continues]

    def cap_weights(self, weights: Array, factor: float) -> Array:
        support = [np.sort(weights[self._table[rows]], axis=1)[:, -SPIKE_RANK] for rows in self._blocks(self._rows)]
        return np.minimum(weights, factor * np.concatenate(support))

    def mean_weights(self, weights: Array, first: int, last: int, enough: float) -> Array:
        sums, counts = np.zeros((2, len(weights)))
        for column in [self._rows, *self._table.T][first : last + 1]:
            counts += sums < enough
            sums += (sums < enough) * weights[column]
        return height_of(sums / counts)

    def tally(self, key: Array, n_keys: int, mass: Array | None) -> Array:
        sums, kept = np.zeros(n_keys, np.int64), key >= 0
        np.add.at(sums, key[kept], 1 if mass is None else mass[kept])
        return sums

    def _cut(self, links: Array, group: Array) -> Array:
        return links & _pack(group[self._table] == group[:, None])

    def lower_rims(
        self, links: Array, group: Array, height: Array, side_height: Array, nat: Array
    ) -> tuple[Array, Array]:
        inside = self._cut(np.full_like(links, ALL_LINKS), group)
        lowered = np.minimum(height, side_height - nat * 3 // 5 - CENTRING).clip(0)
        return links & inside, np.where(inside == ALL_LINKS, height, lowered)

    def smooth(self, links: Array, group: Array, height: Array, rounds: int) -> tuple[Array, Array]:
        links = self._cut(links, group)
        chosen = _unpack(links)
        count = chosen.sum(1, dtype=np.int32) + 1
        columns = np.where(chosen, self._table, len(height)).T.copy()
        for _ in range(rounds):
            padded = np.append(height, np.int32(0))
            height = sum((padded.take(column) for column in columns), height) // count
        return links, height

    def scatter(self, lot: Array, links: Array) -> Trees:
        higher = (lot[self._table] > lot[:, None]) & _unpack(links)
        return self._trees(np.where(higher.any(1), self._table[self._rows, higher.argmax(1)], self._rows), lot)

    def climb(self, height: Array, lot: Array, links: Array, near: Array) -> Trees:
        rank, links = height.astype(np.int64) << 32 | lot, np.where(links, links, near & 1)
        parents = []
        for rows in self._blocks(self._rows):
            choices = np.column_stack([rows, self._linked(links, rows)])
            parents.append(choices[np.arange(len(rows)), rank[choices].argmax(1)])
        return self._trees(np.concatenate(parents), lot)

    def _trees(self, parent: Array, lot: Array) -> Trees:
        """In the order that settles ties between regions."""
        roots = self._rows[parent == self._rows]
        roots = roots[np.argsort(lot[roots], kind="stable")]
        number = np.empty_like(self._rows)
        number[roots] = np.arange(len(roots))
        return Trees(number[follow(parent)], roots)

    def describe(self, trees: Trees, height: Array, nat: Array, has_shape: bool) -> Regions:
        def sums(rows: Array) -> Array:
            roots = trees.root[trees.label[rows]]
            offsets, rise = self._points[rows] - self._points[roots], height[rows] - height[roots]
            moments = moments_of(offsets, rise, nat[rows], height[roots], has_shape)
            return total(trees.label[rows], moments, len(trees.root))

        totals = functools.reduce(np.add, map(sums, self._blocks(self._rows)))
        return regions_from(totals, trees.root, self._points[trees.root], height[trees.root])

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        fall = nat.astype(np.int64) * drop[_unpack(links).sum(1)] // CERTAIN
        return np.maximum(height - fall, 0).astype(np.int32)

    def contacts(
        self, region: Array, n_regions: int, edges: Array, passes: tuple[Array, Array] | None = None
    ) -> Contacts:
        parts, (links, floor) = [], passes or (edges, edges)
        for rows in self._blocks(self._rows):
            row, column = np.nonzero((region[self._table[rows]] != region[rows, None]) & _unpack(edges[rows]))
            start = rows[row]
            end, linked = self._table[start, column], (links[start] >> column & 1).astype(np.int64)
            a, b = region[start].astype(np.int64), region[end].astype(np.int64)
            lower = np.minimum(floor[start], floor[end]).astype(np.int64)
            saddle = linked << 62 | lower << 32 | (0xFFFFFFFF - start.astype(np.int64))
            parts.append(_reduce_pairs(np.minimum(a, b) << 32 | np.maximum(a, b), np.ones_like(a), saddle))
        pair, counts, saddle = _reduce_pairs(*map(np.concatenate, zip(*parts, strict=True)))
        return Contacts(pair.view(np.uint64), counts.view(np.uint64), (saddle ^ 0xFFFFFFFF).view(np.uint64))

    def settle(
        self, label: Array, side_height: Array, evidence: Evidence, links: Array, rounds: int
    ) -> tuple[Array, Array]:
        height, nat, pull = evidence
        state = np.stack([label, np.full_like(label, CERTAIN), side_height])
        awake = self._rows[self._cut(links, label) != links]
        for _ in range(rounds):
            updated, wakes = state.copy(), np.zeros(len(label), bool)
            for rows in self._blocks(awake):
                others = np.column_stack([rows, self._linked(links, rows)])
                heard = np.column_stack([np.ones(len(rows), bool), _unpack(links[rows])])
                updated[:, rows], has_rival = _vote(state[:, others], heard, height[rows], nat[rows], pull)
                wakes[others[has_rival | (state[1, rows] < CERTAIN) | (updated[1, rows] < CERTAIN)]] = True
            state, awake = updated, self._rows[wakes]
        return state[0].copy(), state[2].copy()


def _is_along(a: Array, b: Array) -> Array:
    """In either direction."""
    return abs(across(a * b)) > CURVES.least_cosine * np.sqrt(across(a * a)) * np.sqrt(across(b * b))


def _reduce_pairs(pair: Array, counts: Array, saddle: Array) -> tuple[Array, Array, Array]:
    order = np.argsort(pair)
    starts = np.flatnonzero(np.diff(pair[order], prepend=-1))
    return pair[order[starts]], np.add.reduceat(counts[order], starts), np.maximum.reduceat(saddle[order], starts)


def _vote(states: Array, heard: Array, height: Array, nat: Array, pull: float) -> tuple[Array, Array]:
    """One round of `settle`. Each row of `states` starts with the point's own. Also says who has a rival."""
    labels, confidences, levels = states
    own = heard & (labels == labels[:, :1])
    rival_label = labels[np.arange(len(labels)), (heard & ~own).argmax(1)]
    rival = heard & ~own & (labels == rival_label[:, None])
    has_rival = rival.any(1)
    own_level, rival_level = ((levels * side).sum(1) // np.maximum(side.sum(1), 1) for side in (own, rival))
    contrast = np.clip((own_level - rival_level) / nat, -1, 1)
    middle = (own_level + rival_level) // 2 + np.abs(own_level - rival_level) // 8
    evidence = pull * CERTAIN * contrast * np.clip((height - middle) / nat, -1.5, 1.5)
    lead = ((confidences * own).sum(1) - (confidences * rival).sum(1)) / heard.sum(1) + evidence * has_rival
    level = np.where(has_rival, np.where(lead < 0, rival_level, own_level), levels[:, 0])
    confidence = np.minimum(np.abs(lead) * 1.05, CERTAIN).astype(np.int32)
    return np.stack([np.where(lead < 0, rival_label, labels[:, 0]), confidence, level]), has_rival
