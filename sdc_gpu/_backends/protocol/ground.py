"""The steps on every point and every cell that find the ground of a scan.

Lengths are in sides of a cell of the grid at hand, and the third coordinate points up. Cells come in any order, and no
result depends on that order, or on the order of the points.
"""

from typing import NamedTuple, Protocol

from ..._base.typing import Array, Floats

# The cells that touch a cell, as steps along the two level axes.
AROUND = tuple((u, v) for u in (-1, 0, 1) for v in (-1, 0, 1) if u or v)
# The trust in a point, as uint8. It moves the surface never, if it lies near it, or always.
IGNORED, POSSIBLE, TRUSTED = range(3)
# On the host, an origin and three axes as rows. A point p has the coordinates `axes @ (p - origin)`.
Frame = Floats


class Grid(NamedTuple):
    """The occupied cells. Their level coordinates wrap around at 2**24, and layers at 2**15, so distance is free."""

    cell_of_point: Array  # -1 for a point that is not finite, or beyond 2**48, or higher or deeper than 2**32
    lows: Array  # the lowest of the most trusted points of each cell, placed to 1/256 of it and 1/4096 in height
    trust: Array  # in each low
    tops: Array  # the greatest height in each cell of a point that is not ignored; far below the low if there is none
    around: Array  # the cell at each step of AROUND, or -1; not for voxels


class Fit(NamedTuple):
    """For each cell."""

    planes: Array  # rows of three: the height at the cell's centre, and the slope along each level axis
    weights: Array  # of its low. A possible one weighs 1 on the plane, and 0 from a `reach` above it


class Rules(NamedTuple):
    reach_per_slope: float = 0.9  # what a plane's slope adds to the reach
    depth: float = 3.0  # a low may lie this many times as far below the plane as above it
    anchor: float = 0.01  # the weight that holds a plane at its height
    stiffness: float = 0.7  # the weight that holds its slopes


RULES = Rules()


class GroundSteps(Protocol):
    def sample(self, points: Array, share: float, corner: Floats, per_step: float) -> Array:
        """About this share of the finite rows, by a hash of their whole steps from the corner; for 0, of their bits."""

    def grid(self, points: Array, frame: Frame, trust: Array, n_cells: int, is_layered: bool = False) -> Grid:
        """Only the speed depends on the estimate `n_cells`. Layered cells are voxels, whose lows are corners."""

    def erode(self, grid: Grid, values: Array, missing: float) -> Array:
        """The least value in and around each cell. An empty cell has the value `missing`."""

    def patches(self, grid: Grid, gentle: float) -> Array:
        """Each cell's patch. Lows that are not ignored join those around across a slope up to `gentle`."""

    def refit(self, grid: Grid, fit: Fit, reach: float) -> Fit:
        """Fit each plane to the weighted lows in and around its cell. What they leave open stays as it is."""

    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        """The height of each point above its cell's plane. It is not finite where either is missing."""
