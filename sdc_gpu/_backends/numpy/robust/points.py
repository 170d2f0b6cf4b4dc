"""The per-point steps in vectorised NumPy. Points are in lexicographic order, so an index settles a tie."""

import functools

import numpy as np

from ...._base.forests import follow
from ...._base.typing import Array
from ...protocol.regions import (
    LEVEL,
    LEVEL_VARIANCE,
    NAT,
    SPREAD,
    TOP,
    Contacts,
    JumpSteps,
    MergeSteps,
    Regions,
    ValleySteps,
    count_shaped,
    row_width,
)
from ...protocol.robust import (
    CERTAIN,
    HEIGHT_BITS,
    HEIGHT_STEP,
    LEAST_GAP,
    MOST_OFFSET,
    MOST_RISE,
    NEAR,
    OFFSET_BITS,
    SPIKE_RANK,
    WIDTH,
    Evidence,
    Layer,
    Survey,
    height_of,
    to_level,
)
from ..search import squared_distances
from . import jumps, merging
from .arithmetic import total
from .merging import shape_of
from .valleys import NumpyValleys

_BITS = (1 << np.arange(WIDTH)).astype(np.int32)
_BLOCK = 2**15  # rows at a time, which keeps the temporaries small


def _draw_lots(points: Array) -> Array:
    state = np.zeros(len(points), np.uint64)
    for column in points.view(np.uint64).T:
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
        self.merging: MergeSteps = merging
        self.jumps: JumpSteps = jumps
        self.valleys: ValleySteps = NumpyValleys(points)

    def _blocks(self, rows: Array) -> list[Array]:
        return np.array_split(rows, len(rows) // _BLOCK + 1)

    def _linked(self, links: Array, rows: Array) -> Array:
        """Rows of the table, with the point itself in place of each neighbour that is not linked."""
        return np.where(_unpack(links[rows]), self._table[rows], rows[:, None])

    def survey(self, least_gap: int) -> Survey:
        parts = (self._survey_rows(rows, least_gap) for rows in self._blocks(self._rows))
        return Survey(*map(np.concatenate, zip(*parts, strict=True)))

    def _survey_rows(self, rows: Array, least_gap: int) -> Survey:
        own, others = self._points[rows], self._table[rows]
        squares = squared_distances(own, self._points, others)
        sums = np.cumsum(squares, axis=1)  # unlike `sum`, this adds strictly from the left
        lean = np.zeros(len(rows))
        for axis in range(own.shape[1]):
            shift = np.cumsum(self._points[:, axis][others[:, :NEAR]] - own[:, axis, None], axis=1)[:, -1]
            lean += shift * shift
        scatter = np.abs(sums[:, NEAR - 1] - lean / (NEAR + 1))
        heights = height_of(squares)
        growth = (heights[:, 1:-1] - heights[:, -1:]).sum(1, dtype=np.int32)
        mutual = _pack((self._table[others] == rows[:, None, None]).any(2))
        falls = -np.diff(heights, axis=1)
        is_gap = falls > np.maximum(least_gap // np.arange(1, WIDTH), LEAST_GAP)
        gaps = (is_gap * _BITS[1:]).sum(1, dtype=np.int32)
        height, sharp_height = height_of(sums[:, -1] / WIDTH), height_of(scatter / NEAR)
        return Survey(height, sharp_height, growth, _draw_lots(own), mutual, gaps, (falls <= 1).any(1).astype(np.int32))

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

    def cut(self, links: Array, group: Array) -> tuple[Array, Array]:
        outside = _pack(group[self._table] != group[:, None])
        return links & ~outside, (outside != 0).astype(np.uint8)

    def smooth(self, height: Array, links: Array, rounds: int) -> Array:
        chosen = _unpack(links)
        count = chosen.sum(1, dtype=np.int32) + 1
        columns = np.where(chosen, self._table, len(height)).T.copy()
        for _ in range(rounds):
            padded = np.append(height, np.int32(0))
            height = sum((padded.take(column) for column in columns), height) // count
        return height

    def scatter(self, lot: Array, links: Array) -> Array:
        higher = (lot[self._table] > lot[:, None]) & _unpack(links)
        return follow(np.where(higher.any(1), self._table[self._rows, higher.argmax(1)], self._rows))

    def climb(self, height: Array, lot: Array, links: Array) -> Array:
        rank, links = height.astype(np.int64) << 32 | lot, np.maximum(links, 1)
        parents = []
        for rows in self._blocks(self._rows):
            choices = np.column_stack([rows, self._linked(links, rows)])
            parents.append(choices[np.arange(len(rows)), rank[choices].argmax(1)])
        return follow(np.concatenate(parents))

    def describe(self, layer: Layer, lot: Array, has_shape: bool) -> tuple[Array, Array, Regions]:
        roots = self._rows[layer.root == self._rows]
        bits = self._points[roots, 0].view(np.int64)
        roots = roots[np.lexsort((lot[roots], np.where(bits < 0, ~bits ^ -(2**63), bits) >> 32))]
        number = np.empty_like(self._rows)
        number[roots] = np.arange(len(roots))
        region = number[layer.root]
        blocks = (
            total(region[rows], self._moments(layer, rows, has_shape), len(roots)) for rows in self._blocks(self._rows)
        )
        sums = functools.reduce(np.add, blocks)
        size = np.ascontiguousarray(sums[:, 0])
        rows = _to_rows(sums * (1 / size)[:, None], self._points[roots], layer.height[roots])
        return region, roots, Regions(size, size, rows, self._points.shape[1])

    def _moments(self, layer: Layer, rows: Array, has_shape: bool) -> Array:
        """Integers: 1, `extra`, height and position relative to the root's, and for a shape their products."""
        roots, dim = layer.root[rows], self._points.shape[1]
        rise = np.clip(layer.height[rows] - layer.height[roots], -MOST_RISE, MOST_RISE).astype(np.int64)
        offsets = (self._points[rows] - self._points[roots]).T * (1 / _offset_step(layer.height[roots]))
        offsets = np.clip(offsets, -MOST_OFFSET, MOST_OFFSET).astype(np.int64)
        terms = [np.ones_like(rise), layer.extra[rows], rise, *offsets]
        if has_shape:
            products = [offsets[i] * offsets[j] for i in range(count_shaped(dim)) for j in range(i + 1)]
            terms += [rise * rise, *(products or [(offsets * offsets).sum(0) // dim])]
        return np.array(terms).T

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        fall = nat.astype(np.int64) * drop[_unpack(links).sum(1)] // CERTAIN
        return np.maximum(height - fall, 0).astype(np.int32)

    def contacts(self, region: Array, n_regions: int, links: Array, floor: Array | None) -> Contacts:
        parts, floor = [], links if floor is None else floor
        for rows in self._blocks(self._rows):
            row, column = np.nonzero(region[self._table[rows]] != region[rows, None])
            start = rows[row]
            end, linked = self._table[start, column], (links[start] >> column & 1).astype(np.int64)
            a, b = region[start].astype(np.int64), region[end].astype(np.int64)
            lower = np.minimum(floor[start], floor[end]).astype(np.int64)
            saddle = linked << 62 | lower << 32 | (0xFFFFFFFF - start.astype(np.int64))
            parts.append(_reduce_pairs(np.minimum(a, b) << 32 | np.maximum(a, b), np.ones_like(a), saddle))
        pair, counts, saddle = _reduce_pairs(*map(np.concatenate, zip(*parts, strict=True)))
        return Contacts(pair.view(np.uint64), counts.view(np.uint64), (saddle ^ 0xFFFFFFFF).view(np.uint64))

    def settle(self, label: Array, level: Array, evidence: Evidence, links: Array, rounds: int) -> tuple[Array, Array]:
        height, nat, pull = evidence
        state = np.stack([label, np.full_like(label, CERTAIN), level])
        awake = self._rows[self.cut(links, label)[0] != links]
        for _ in range(rounds):
            updated, wakes = state.copy(), np.zeros(len(label), bool)
            for rows in self._blocks(awake):
                others = np.column_stack([rows, self._linked(links, rows)])
                heard = np.column_stack([np.ones(len(rows), bool), _unpack(links[rows])])
                updated[:, rows], has_rival = _vote(state[:, others], heard, height[rows], nat[rows], pull)
                wakes[others[has_rival | (state[1, rows] < CERTAIN) | (updated[1, rows] < CERTAIN)]] = True
            state, awake = updated, self._rows[wakes]
        return state[0].copy(), state[2].copy()


def _offset_step(root_height: Array) -> Array:
    return np.ldexp(1.0, 512 - OFFSET_BITS - (root_height >> (HEIGHT_BITS + 1)))


def _to_rows(means: Array, origin: Array, top: Array) -> Array:
    """From the means of `_moments` to the rows of regions."""
    (n, dim), step = origin.shape, _offset_step(top)
    rows, offsets, products = np.zeros((n, row_width(dim))), means.T[3 : 3 + dim], means.T[4 + dim :]
    centre, _, covariance = shape_of(rows, dim)
    rows[:, TOP], rows[:, NAT], rows[:, LEVEL] = top, means[:, 1], to_level(top + means[:, 2])
    centre[:] = origin + (offsets * step).T
    if len(products):
        rows[:, LEVEL_VARIANCE] = (means[:, 3 + dim] - means[:, 2] ** 2) * np.square(HEIGHT_STEP)
        spread = 0 if count_shaped(dim) else products[0] * dim
        for i in range(dim):
            for j, product in enumerate(products[i * (i + 1) // 2 :][: i + 1] if count_shaped(dim) else ()):
                covariance[:, i, j] = covariance[:, j, i] = (product - offsets[i] * offsets[j]) * step * step
                spread = spread + product * (i == j)
            spread = spread - offsets[i] ** 2
        rows[:, SPREAD] = spread * step * step
    return rows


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
