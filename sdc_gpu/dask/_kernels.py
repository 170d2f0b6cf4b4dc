"""Launches kernels/partitions.cu, with the same in NumPy for the backend that has no kernels."""

import numpy as np

from .._backends.kernel import KernelBackend
from .._backends.kernel.runtime import collect
from .._backends.numpy.search import squared_distances
from .._backends.protocol import Backend
from .._typing import Array, Floats
from ._cells import Cells


def locate_cells(backend: Backend, data: Array, factors: tuple[float, float], cells: Cells) -> Array:
    """The cell of each row, once scaled."""
    cell = backend.xp.zeros(len(data), np.int32)
    if cells.count == 1:
        return cell
    axis, value, following = cells.flatten()
    if isinstance(backend, KernelBackend):
        splits = (backend.from_host(array, array.dtype) for array in (axis, value, following))
        backend.runtime.launch("locate_cells", len(data), data, data.shape[1], *factors, *splits, cell)
        return cell
    while len(rows := np.flatnonzero(cell >= 0)):
        at = cell[rows]
        cell[rows] = following[at, (data[rows, axis[at]] * factors[0] * factors[1] >= value[at]).view(np.uint8)]
    return ~cell


def first_rows(backend: Backend, point_of_row: Array, n_points: int) -> Array:
    """The first row of each point."""
    first = backend.xp.full(n_points, len(point_of_row), np.int32)
    if isinstance(backend, KernelBackend):
        backend.runtime.launch("first_rows", len(point_of_row), point_of_row, first)
    else:
        np.minimum.at(first, point_of_row, np.arange(len(point_of_row), dtype=np.int32))
    return first


def near_walls(backend: Backend, points: Array, rows: Array, nearest: Array, box: Floats) -> Array:
    """The positions in `rows` whose ball, out to the last of their `nearest`, touches a wall of the box.

    Rounding is monotonic, so no point behind a wall comes out nearer than the wall.
    """
    low, high = (backend.from_host(corner, np.float64) for corner in box)
    if isinstance(backend, KernelBackend):
        arguments = (rows, nearest, nearest.shape[1], points, points.shape[1], low, high)
        return collect(backend.runtime, "list_near_walls", len(rows), *arguments)
    own = points[rows]
    room = np.minimum(own - low, high - own).min(axis=1)
    return np.flatnonzero(
        (nearest[:, -1] == rows) | (room * room <= squared_distances(own, points, nearest[:, -1:])[:, 0])
    )
