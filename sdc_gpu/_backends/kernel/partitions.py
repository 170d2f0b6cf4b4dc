"""Drives kernels/index/partitions.cu."""

import numpy as np

from ..._base.typing import Array, Floats
from ..protocol.partitions import Splits
from .runtime import Runtime, collect


class KernelPartitionSteps:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def locate_cells(self, data: Array, factors: tuple[float, float], splits: Splits) -> Array:
        runtime = self._runtime
        cell, tree = runtime.xp.empty(len(data), np.int32), [runtime.from_host(array, array.dtype) for array in splits]
        runtime.launch("locate_cells", len(data), data, data.shape[1], *factors, *tree, cell)
        return cell

    def first_rows(self, point_of_row: Array, n_points: int) -> Array:
        first = self._runtime.xp.full(n_points, len(point_of_row), np.int32)
        self._runtime.launch("first_rows", len(point_of_row), point_of_row, first)
        return first

    def near_walls(self, points: Array, rows: Array, nearest: Array, box: Floats) -> Array:
        corners = (self._runtime.from_host(corner, np.float64) for corner in box)
        arguments = (rows, nearest, nearest.shape[1], points, points.shape[1], *corners)
        return collect(self._runtime, "list_near_walls", len(rows), *arguments)
