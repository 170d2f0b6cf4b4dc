"""Divides space into one box per partition, by splits that a sample of the points chooses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.partitions import Splits
from .._base.typing import Array, Floats

_MOST_IMBALANCE = 0.1  # a split that misses its share of the sample by more than this tries another axis


@dataclass(frozen=True, eq=False)
class Cells:
    """A k-d tree whose leaves, from left to right, are `count` cells. Equal points share a cell."""

    count: int = 1
    axis: int = 0
    value: float = 0.0
    sides: tuple["Cells", ...] = ()  # below the value, and the rest

    def locate(self, backend: Backend, data: Array, factors: tuple[float, float]) -> Array:
        """The cell of each row, once scaled."""
        if self.count == 1:
            return backend.xp.zeros(len(data), np.int32)
        return backend.partition_steps().locate_cells(data, factors, self._flatten())

    def _flatten(self) -> Splits:
        splits, following = [(self, 0)], []
        for node, first in splits:
            for side, start in zip(node.sides, (first, first + node.sides[0].count), strict=True):
                following.append(len(splits) if side.sides else ~start)
                if side.sides:
                    splits.append((side, start))
        axis, value = zip(*((node.axis, node.value) for node, _ in splits), strict=True)
        return Splits(np.array(axis, np.int32), np.array(value), np.array(following, np.int32).reshape(-1, 2))

    @classmethod
    def from_tuple(cls, fields: tuple[Any, ...]) -> "Cells":
        """Undoes `dataclasses.astuple`."""
        count, axis, value, sides = fields
        return cls(count, axis, value, tuple(map(cls.from_tuple, sides)))

    def box(self, cell: int, n_columns: int) -> Floats:
        """The low and the high corner of a cell."""
        box, node = np.full((2, n_columns), [[-np.inf], [np.inf]]), self
        while node.sides:
            is_above = cell >= node.sides[0].count
            box[1 - is_above, node.axis] = node.value
            cell, node = cell - is_above * node.sides[0].count, node.sides[is_above]
        return box

    def reached(
        self, home: int, points: Array, squared: Array, rows: Array, first: int = 0
    ) -> Iterator[tuple[int, Array]]:
        """Each cell but `home`, nearby ones first, with the `rows` whose ball may reach into it, if there are any."""
        if not len(rows):
            return
        if not self.sides:
            if first != home:
                yield first, rows
            return
        middle = first + self.sides[0].count
        offset = points[:, self.axis][rows] - self.value
        crosses = offset * offset <= squared[rows]
        for is_above in (False, True) if home < middle else (True, False):
            near = rows[crosses | ((offset >= 0) == is_above)]
            yield from self.sides[is_above].reached(home, points, squared, near, middle if is_above else first)


def plan_cells(sample: Floats, weights: Floats, count: int) -> Cells:
    """Up to `count` cells of about equal weight. Each holds a point of the sample, so none is empty."""
    if count == 1:
        return Cells()
    low, high = np.quantile(sample, [0.05, 0.95], axis=0)  # outliers must not choose the axis
    best: tuple[float, int, float] | None = None
    for axis in np.argsort(low - high, kind="stable"):
        values, inverse = np.unique(sample[:, axis], return_inverse=True)
        if len(values) > 1:
            misses = np.abs(np.cumsum(np.bincount(inverse, weights))[:-1] / weights.sum() - count // 2 / count)
            split = (float(misses.min()), int(axis), float(values[misses.argmin() + 1]))
            best = min(best or split, split)
            if best[0] <= _MOST_IMBALANCE:
                break
    if best is None:
        return Cells()
    _, axis, value = best
    is_below = sample[:, axis] < value
    share = min(max(round(count * weights[is_below].sum() / weights.sum()), 1), count - 1)
    below = plan_cells(sample[is_below], weights[is_below], share)
    above = plan_cells(sample[~is_below], weights[~is_below], count - below.count)
    return Cells(below.count + above.count, int(axis), value, (below, above))
