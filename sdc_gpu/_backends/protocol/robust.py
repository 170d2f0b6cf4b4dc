"""The per-point steps that every backend provides, and the units that they share with kernels/robust/units.cuh.

A *height* is minus the logarithm of a squared distance, as a non-negative int32. Unlike a log density it assumes no
dimension, and sums of heights do not depend on the order of their terms. Scaling by a power of two adds the same whole
number to each, and only their differences decide. A *nat* is the height of a factor e in density, which is inversely
proportional to the dimension that the cloud has there.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.typing import Array, Floats, Ints
from .regions import Contacts, JumpSteps, Regions, ValleySteps

WIDTH = 12  # neighbours per point
ALL_LINKS = 2**WIDTH - 1
NEAR = 6  # those from which the sharper of the two heights comes
HEIGHT_BITS = 14  # fractional bits of a base-2 logarithm
TOP_HEIGHT = 2047 << HEIGHT_BITS  # of a distance of zero
OCTAVE = 2 << HEIGHT_BITS  # the height of a factor 2 in distance
HEIGHT_STEP = math.log(2) / OCTAVE  # one unit of height, as a natural logarithm of distance
MOST_RISE = 2**19  # limits a height relative to its region's root, so that sums of squares fit 64 bits
OFFSET_BITS = 11  # fractional bits of a position relative to a region's root, in units of the root's radius
MOST_OFFSET = 2**19
CERTAIN = 1024  # full confidence in a label
CENTRING = 3546  # sharp heights exceed the others by 0.6 nat for having half the neighbours, and by this for centring
LEAST_GAP = 52_000  # the height of a factor of just over 3 in distance: a gap wider than the points within it
SPIKE_RANK = 4  # a weight is capped by that of this heaviest neighbour, so that a few spikes cannot support each other
LATTICE_TIES = 4  # a point with so many neighbours as far as the one before lies on a lattice
NAT_OF_A_LINE = round(1 / HEIGHT_STEP)
_UNIT_HEIGHT = 1024 << HEIGHT_BITS  # of a distance of 1


def log_distance(height: Array) -> Floats:
    return (_UNIT_HEIGHT - height) * HEIGHT_STEP


def height_of_ratio(ratio: float) -> int:
    """Between two distances."""
    return round(math.log(ratio) / HEIGHT_STEP)


def height_of(squared_distance: Array) -> Array:
    """The exponent's bits, and a polynomial in the mantissa's: unlike `log`, this rounds alike everywhere."""
    one = 1 << HEIGHT_BITS
    bits = (squared_distance.view(np.int64) >> (52 - HEIGHT_BITS)).astype(np.int32)
    part = bits & (one - 1)

    def times_part(factor: Array) -> Array:
        return factor * part >> HEIGHT_BITS

    bend = times_part(one - part) * (7237 - times_part(4359 - times_part(2397 - times_part(721)))) >> HEIGHT_BITS
    return TOP_HEIGHT - bits - bend


class Survey(NamedTuple):
    """Per point, what follows from its neighbours alone.

    The logarithm of the ratio between the distances to neighbours j + 1 and j has the mean 1 / (j * dimension). Summed
    from each inner neighbour to the last, that makes 8 nats.

    A lot stands in for a random number. It comes from the late digits of a ratio of distances, so it stays when the
    cloud is moved, turned or scaled. On a lattice all such ratios are alike, and it is a hash of the position.
    """

    height: Array  # from the mean squared distance to all WIDTH
    sharp_height: Array  # from the scatter of the NEAR ones about their centroid, which an edge hardly biases
    nat: Array
    lot: Array  # of 31 bits
    mutual: Array  # bit j is set if neighbour j lists the point too


class Trees(NamedTuple):
    """A forest of points, numbered in the backend's own way."""

    label: Array  # of each point
    root: Array  # of each tree


class Components(NamedTuple):
    """Sets of points with no near link between them."""

    label: Array
    size: Ints  # on the host, as is the next
    nat: Ints  # the mean


class Evidence(NamedTuple):
    """What a point's own density says of its side of a border."""

    height: Array
    nat: Array
    pull: float


class PointSteps(Protocol):
    """`links` selects each point's edges, by one bit per neighbour."""

    def survey(self) -> Survey: ...

    def jumps(self, lot: Array) -> JumpSteps: ...

    def valleys(self, lot: Array) -> ValleySteps: ...

    def connect(self, survey: Survey, far_rise: int) -> tuple[Array, Components]:
        """The *near* links, which are mutual or rise by at most `far_rise`, and what they connect."""

    def gaps(self, least_gap: Array) -> tuple[Array, Array]:
        """Bit j of the first result is set if heights fall after j neighbours by over LEAST_GAP and `least_gap // j`.

        The second is 1 if two neighbours are equally far, as on a grid.
        """

    def loose_ends(self, component: Array, reach: Array) -> tuple[Array, Array]:
        """The points with all their neighbours on one side, in components whose `reach` is positive; and for each the
        spot ahead of it by `reach` times the way from its farthest neighbour.
        """

    def bridge(self, ends: Array, found: Array, mutual: Array) -> None:
        """Where the point found ahead of an end continues the curve, it replaces the end's farthest neighbour.

        Those two are then no longer `mutual`.
        """

    def cap_weights(self, weights: Array, factor: float) -> Array:
        """Each weight, but at most `factor` times the SPIKE_RANK-th largest of its neighbours'."""

    def mean_weights(self, weights: Array, first: int, last: int, enough: float) -> Array:
        """`height_of` the mean weight of neighbours `first` to `last`, where 0 is the point itself, or of as many of
        them as weigh `enough`.
        """

    def tally(self, key: Array, n_keys: int, mass: Array | None) -> Array:
        """Per key, the int64 sum of its points' masses, or their number. Negative keys are left out."""

    def lower_rims(
        self, links: Array, group: Array, height: Array, side_height: Array, nat: Array
    ) -> tuple[Array, Array]:
        """The links that stay within a group, and the heights. That of a point with a neighbour in another group is at
        most its side's, which is given as a sharp height.
        """

    def smooth(self, links: Array, group: Array, height: Array, rounds: int) -> tuple[Array, Array]:
        """The links that stay within a group, and the heights after one round or more. In each, a height becomes the
        mean over the point and those links, rounded down.
        """

    def scatter(self, lot: Array, links: Array) -> Trees:
        """Each point moves to its nearest link with a higher lot."""

    def climb(self, height: Array, lot: Array, links: Array, near: Array) -> Trees:
        """Each point moves to its highest link, if that is higher by (height, lot).

        A point with no link considers its nearest neighbour, if that is `near`.
        """

    def describe(self, trees: Trees, height: Array, nat: Array, has_shape: bool) -> Regions:
        """Their mass is their size. Without a shape, all their variances are zero."""

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        """`height - nat * drop[number of links] / CERTAIN`, rounded up and at least 0."""

    def contacts(
        self, region: Array, n_regions: int, edges: Array, passes: tuple[Array, Array] | None = None
    ) -> Contacts:
        """Along `edges`, which are links. With `passes`, which are further links and floors, it also finds saddles.

        The best edge of a pair is linked if any is, then the highest, then from the smallest point.
        """

    def settle(
        self, label: Array, side_height: Array, evidence: Evidence, links: Array, rounds: int
    ) -> tuple[Array, Array]:
        """Move borders to where they are smooth and, by `pull`, where a point's height passes from one side's to the
        other's. Returns the new labels and heights of sides.

        Each point holds a confidence in its label. In a round it weighs the confidence of its own side, among itself
        and its links, against that of the nearest rival label, and changes sides if it loses. Links must be mutual,
        since a point is looked at again only if one that lists it has changed.
        """
