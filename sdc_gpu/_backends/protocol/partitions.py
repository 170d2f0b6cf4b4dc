"""The steps on every point that a cloud spread over several workers needs beside the others."""

from typing import NamedTuple, Protocol

from ..._base.typing import Array, Floats, Ints


class Splits(NamedTuple):
    """A k-d tree on the host, root first."""

    axis: Ints
    value: Floats
    sides: Ints  # two per split: another split, or ~cell


class PartitionSteps(Protocol):
    def locate_cells(self, data: Array, factors: tuple[float, float], splits: Splits) -> Array:
        """The cell of each row, once scaled."""

    def first_rows(self, point_of_row: Array, n_points: int) -> Array:
        """The first row of each point."""

    def near_walls(self, points: Array, rows: Array, nearest: Array, box: Floats) -> Array:
        """The positions in `rows` whose ball, out to the last of their `nearest`, touches a wall of the box.

        Rounding is monotonic, so no point behind a wall comes out nearer than the wall.
        """
