"""The per-point steps that every backend provides, and the units that they share with kernels/robust/units.cuh.

A *height* is minus the logarithm of a squared distance, as a non-negative int32. Unlike a log density it assumes no
dimension, and sums of heights do not depend on the order of their terms.
"""

import math
from typing import NamedTuple, Protocol

from ..._base.typing import Array

WIDTH = 12  # neighbours per point
NEAR = 6  # those from which the sharper of the two heights comes
HEIGHT_BITS = 14  # fractional bits of a base-2 logarithm
TOP_HEIGHT = 2047 << HEIGHT_BITS  # of a distance of zero
HEIGHT_STEP = math.log(2) / 2 ** (HEIGHT_BITS + 1)  # one unit of height, as a natural logarithm of distance
MOST_RISE = 2**19  # limits a height relative to its region's root, so that sums of squares fit 64 bits
OFFSET_BITS = 8  # fractional bits of a position relative to a region's root, in units of the root's radius
MOST_OFFSET = 2**17
MOST_COVARIANCE_COLUMNS = 4  # for wider data, regions keep only the trace of their covariance
CERTAIN = 1024  # full confidence in a label


class Survey(NamedTuple):
    """Per point, what follows from its neighbours alone."""

    height: Array  # from the mean squared distance to all WIDTH
    sharp_height: Array  # from the scatter of the NEAR ones about their centroid, which an edge hardly biases
    growth: Array  # how much farther the last is than the inner ones: inversely proportional to the dimension
    lot: Array  # a hash of the coordinates, which stands in for a random number
    mutual: Array  # bit j is set if neighbour j lists the point too


class Contacts(NamedTuple):
    """The pairs of regions that edges join, each once and in any order."""

    pair: Array  # uint64: the lower region number above the higher
    counts: Array  # uint64: the edges between them
    saddle: Array  # uint64: whether the best edge is linked (bit 62), above its lower floor, above its start point


def count_moments(dim: int) -> int:
    """Columns of `PointSteps.moments`."""
    return 4 + dim + (dim * (dim + 1) // 2 if dim <= MOST_COVARIANCE_COLUMNS else 1)


class PointSteps(Protocol):
    """`links` selects each point's edges, by one bit per neighbour. `nat` is the height of a factor e in density."""

    def survey(self) -> Survey: ...

    def cut(self, links: Array, group: Array) -> tuple[Array, Array]:
        """The links that stay within a group, and whether a point has any neighbour outside its own (uint8)."""

    def smooth(self, height: Array, links: Array, rounds: int) -> Array:
        """In each round, replace every height by the mean over the point and its links, rounded down."""

    def scatter(self, lot: Array, links: Array) -> Array:
        """The root that each point reaches by always moving to the nearest link with a higher lot."""

    def climb(self, height: Array, lot: Array, links: Array) -> Array:
        """The root that each point reaches by always moving to its highest link, if that is higher by (height, lot).

        A point with no link considers its nearest neighbour.
        """

    def moments(self, root: Array, region: Array, n_regions: int, height: Array, extra: Array) -> Array:
        """Per region, int64 sums of: 1, rise, rise squared, `extra`, the offsets, and their products.

        Rise and offsets are a point's height and position relative to its root's. Products are those of the lower
        triangle by rows, or for wide data just the sum of squares.
        """

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        """`height - nat * drop[number of links] / CERTAIN`, rounded up and at least 0."""

    def contacts(self, region: Array, n_regions: int, links: Array, floor: Array) -> Contacts:
        """The best edge of a pair is linked if any is, then the highest, then from the smallest point."""

    def settle(
        self, label: Array, level: Array, height: Array, nat: Array, links: Array, pull: float, rounds: int
    ) -> tuple[Array, Array]:
        """Move borders to where they are smooth and, by `pull`, where `height` passes from one side's level to the
        other's. Returns the new labels and levels.

        Each point holds a confidence in its label. In a round it weighs the confidence of its own side, among itself
        and its links, against that of the nearest rival label, and changes sides if it loses.
        """
