"""Divides space into one box per partition, by splits that a sample of the points chooses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Floats, Ints

_MOST_IMBALANCE = 0.1  # a split that misses its share of the sample by more than this tries another axis


@dataclass(frozen=True, eq=False)
class Cells:
    """A k-d tree whose leaves, from left to right, are `count` cells. Equal points share a cell."""

    count: int = 1
    axis: int = 0
    value: float = 0.0
    sides: tuple["Cells", ...] = ()  # below the value, and the rest

    def divide(self, xp: Any, points: Array, rows: Array) -> list[Array]:
        """The `rows` in each cell, in their order."""
        if not self.sides or not len(rows):
            return [rows] * self.count
        is_below = points[:, self.axis][rows] < self.value
        below, above = rows[xp.flatnonzero(is_below)], rows[xp.flatnonzero(~is_below)]
        return self.sides[0].divide(xp, points, below) + self.sides[1].divide(xp, points, above)

    def walls(self, cell: int) -> dict[tuple[int, bool], float]:
        """The sides of a cell that have a cell behind them, by axis and whether they bound it from below."""
        if not self.sides:
            return {}
        is_above = cell >= self.sides[0].count
        return {(self.axis, is_above): self.value} | self.sides[is_above].walls(cell - is_above * self.sides[0].count)

    def reached(self, home: int, points: Floats, radius: Floats, rows: Ints, first: int = 0) -> Iterator[Any]:
        """Each cell but `home`, nearby ones first, with the `rows` whose ball may reach into it, if there are any."""
        if not len(rows):
            return
        if not self.sides:
            if first != home:
                yield first, rows
            return
        middle = first + self.sides[0].count
        offset = points[rows, self.axis] - self.value
        for is_above in (False, True) if home < middle else (True, False):
            near = rows[(-offset if is_above else offset) <= radius[rows]]
            yield from self.sides[is_above].reached(home, points, radius, near, middle if is_above else first)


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
