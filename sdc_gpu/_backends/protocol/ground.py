"""The steps on every point and every cell that find the ground of a scan.

Lengths are in sides of a cell of the grid at hand, and the third coordinate points up. Cells come in any order, and no
result depends on that order, or on the order of the points.
"""

from typing import NamedTuple, Protocol

from ..._base.typing import Array, Floats

# The cells that touch a cell, as steps along the two level axes.
AROUND = tuple((u, v) for u in (-1, 0, 1) for v in (-1, 0, 1) if u or v)
# What a low weighs in the plane of its own cell, and then in those around it.
NEARNESS = (1.5, *(0.375 if u and v else 0.625 for u, v in AROUND))
# How firmly `refit` holds a plane's height and its slopes.
ANCHOR, STIFFNESS = 0.02, 0.1


class Frame(NamedTuple):
    """On the host. A point p has the coordinates `axes @ (p - origin)`."""

    origin: Floats
    axes: Floats


class Grid(NamedTuple):
    """The occupied cells. Their level coordinates wrap around at 2**31, so that distance costs nothing."""

    cell_of_point: Array  # -1 for a point that is not finite, or beyond 2**48
    lows: Array  # the lowest point of each cell, placed to 1/256 of it; infinitely high where it is not to be used
    tops: Array  # the greatest height in each cell
    around: Array  # the cell at each step of AROUND, or -1


class Lids(NamedTuple):
    """For each cell, the points within some depth of its top. All are 0 for a cell with nothing beneath those."""

    n_inside: Array
    n_beneath: Array
    thickness: Array


class Patches(NamedTuple):
    """For each cell, counts over the patch of smoothly joined cells that it belongs to."""

    size: Array
    drops: Array  # steep steps down to patches of at least three cells, and a 32nd of this one: not into mere holes
    rises: Array  # steep steps up to patches of at least three cells


class GroundSteps(Protocol):
    """A cell's plane is a row of three: the height at the cell's centre, and the slope along each level axis."""

    def sample(self, points: Array, share: float) -> Array:
        """About this share of the finite rows, chosen by a hash of their coordinates."""

    def grid(self, points: Array, frame: Frame) -> Grid: ...

    def lids(self, points: Array, frame: Frame, grid: Grid, depth: float) -> Lids: ...

    def coarser(self, grid: Grid, pit_slope: float) -> Grid:
        """The grid of the lows, with cells twice as wide.

        A low is not used if two of those around it rise more steeply than `pit_slope`, and at most one does not.
        """

    def sum_around(self, grid: Grid, counts: Array) -> Array:
        """For each cell, the sum over those around it of `counts`: whole numbers, as float64."""

    def roughness(self, grid: Grid) -> Array:
        """The root mean square distance of the lows in and around each cell from a plane; infinite for under six."""

    def patches(self, grid: Grid, smooth: Array, gentle: float, steep: float) -> Patches:
        """Cells that touch join across a slope up to `gentle`; up to `steep` if either is `smooth` (uint8)."""

    def inherit(self, grid: Grid, parent: Array, planes: Array) -> Array:
        """The `planes` of the coarser grid, for the cells of this one."""

    def weigh(self, grid: Grid, planes: Array, reach: Array, depth: float) -> Array:
        """1 for a low on its cell's plane, falling to 0 at its `reach` above it and at `depth` times that below."""

    def refit(self, grid: Grid, planes: Array, weights: Array) -> Array:
        """Fit each plane to the weighted lows in and around its cell. What they leave open stays as it is."""

    def heights(self, points: Array, frame: Frame, cell_of_point: Array, planes: Array) -> Array:
        """The height of each point above its cell's plane. It is not finite where either is missing."""
