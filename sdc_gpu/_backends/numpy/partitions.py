"""The steps for partitions, in vectorised NumPy."""

import numpy as np

from ..._base.typing import Array, Floats
from ..protocol.partitions import Splits
from .search import squared_distances


class NumpyPartitionSteps:
    def locate_cells(self, data: Array, factors: tuple[float, float], splits: Splits) -> Array:
        cell = np.zeros(len(data), np.int32)
        while len(rows := np.flatnonzero(cell >= 0)):
            at = cell[rows]
            is_above = data[rows, splits.axis[at]] * factors[0] * factors[1] >= splits.value[at]
            cell[rows] = splits.sides[at, is_above.view(np.uint8)]
        return ~cell

    def first_rows(self, point_of_row: Array, n_points: int) -> Array:
        first = np.full(n_points, len(point_of_row), np.int32)
        np.minimum.at(first, point_of_row, np.arange(len(point_of_row), dtype=np.int32))
        return first

    def near_walls(self, points: Array, rows: Array, nearest: Array, box: Floats) -> Array:
        own = points[rows]
        room = np.minimum(own - box[0], box[1] - own).min(axis=1)
        squared = squared_distances(own, points, nearest[:, -1:])[:, 0]
        return np.flatnonzero((nearest[:, -1] == rows) | (room * room <= squared))
