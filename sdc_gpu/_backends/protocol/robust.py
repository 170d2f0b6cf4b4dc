"""The per-point steps that every backend provides, and the units that they share with kernels/robust/units.cuh.

A *height* is minus the logarithm of a squared distance, as a non-negative int32. Unlike a log density it assumes no
dimension, and sums of heights do not depend on the order of their terms.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.typing import Array, Floats
from .regions import Contacts, JumpSteps, MergeSteps, Regions, ValleySteps

WIDTH = 12  # neighbours per point
NEAR = 6  # those from which the sharper of the two heights comes
HEIGHT_BITS = 14  # fractional bits of a base-2 logarithm
TOP_HEIGHT = 2047 << HEIGHT_BITS  # of a distance of zero
HEIGHT_STEP = math.log(2) / 2 ** (HEIGHT_BITS + 1)  # one unit of height, as a natural logarithm of distance
MOST_RISE = 2**19  # limits a height relative to its region's root, so that sums of squares fit 64 bits
OFFSET_BITS = 8  # fractional bits of a position relative to a region's root, in units of the root's radius
MOST_OFFSET = 2**17
CERTAIN = 1024  # full confidence in a label
LEAST_GAP = 52_000  # the height of a factor of just over 3 in distance: a gap wider than the points within it
SPIKE_RANK = 4  # a weight is capped by that of this heaviest neighbour, so that a few spikes cannot support each other
# The expected `Survey.growth` on a randomly sampled line: the logarithm of the ratio between the distances to
# neighbours j + 1 and j has the mean 1 / (j * dimension).
GROWTH_ON_A_LINE = sum(1 / j for inner in range(2, WIDTH) for j in range(inner, WIDTH)) / HEIGHT_STEP
_UNIT_HEIGHT = 1024 << HEIGHT_BITS  # of a distance of 1


def to_level(height: Array) -> Floats:
    """A *level* is a height as a real number: minus the natural logarithm of a distance."""
    return (height - _UNIT_HEIGHT) * HEIGHT_STEP


def to_height(level: Array) -> Array:
    return (level * (1 / HEIGHT_STEP) + (_UNIT_HEIGHT + 0.5)).astype(np.int32)


def height_of(squared_distance: Array) -> Array:
    """The exponent's bits, and a cubic in the mantissa's: unlike `log`, this rounds alike everywhere."""
    one = 1 << HEIGHT_BITS
    bits = (squared_distance.view(np.int64) >> (52 - HEIGHT_BITS)).astype(np.int32)
    part = bits & (one - 1)
    bend = (part * (one - part) >> HEIGHT_BITS) * (6929 - (2608 * part >> HEIGHT_BITS)) >> HEIGHT_BITS
    return TOP_HEIGHT - bits - bend


class Survey(NamedTuple):
    """Per point, what follows from its neighbours alone."""

    height: Array  # from the mean squared distance to all WIDTH
    sharp_height: Array  # from the scatter of the NEAR ones about their centroid, which an edge hardly biases
    growth: Array  # how much farther the last is than the inner ones: inversely proportional to the dimension
    lot: Array  # a hash of the coordinates, which stands in for a random number
    mutual: Array  # bit j is set if neighbour j lists the point too
    gaps: Array  # bit j is set if the j nearest, from 1 on, are far nearer than the next
    has_tie: Array  # 1 if two neighbours are equally far, as on a grid


class Evidence(NamedTuple):
    """What a point's own density says of its side of a border."""

    height: Array
    nat: Array
    pull: float


class Layer(NamedTuple):
    """Per point, what `describe` pools."""

    root: Array
    height: Array
    extra: Array


class PointSteps(Protocol):
    """`links` selects each point's edges, by one bit per neighbour. `nat` is the height of a factor e in density."""

    merging: MergeSteps
    jumps: JumpSteps
    valleys: ValleySteps

    def survey(self, least_gap: int) -> Survey:
        """Heights fall at a gap after j neighbours by over LEAST_GAP and over `least_gap // j`."""

    def cap_weights(self, weights: Array, factor: float) -> Array:
        """Each weight, but at most `factor` times the SPIKE_RANK-th largest of its neighbours'."""

    def mean_weights(self, weights: Array, first: int, last: int, enough: float) -> Array:
        """`height_of` the mean weight of neighbours `first` to `last`, where 0 is the point itself, or of as many of
        them as weigh `enough`.
        """

    def tally(self, key: Array, n_keys: int, mass: Array | None) -> Array:
        """Per key, the int64 sum of its points' masses, or their number. Negative keys are left out."""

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

    def describe(self, layer: Layer, lot: Array, has_shape: bool) -> tuple[Array, Array, Regions]:
        """The region of each point, the root of each region, and the regions, whose mass is their size.

        They are numbered by the top 32 bits of their root's first coordinate, then by its lot, then lexicographically.
        Their NAT is the mean of `extra`. Without a shape, all their variances are zero.
        """

    def floors(self, height: Array, links: Array, nat: Array, drop: Array) -> Array:
        """`height - nat * drop[number of links] / CERTAIN`, rounded up and at least 0."""

    def contacts(self, region: Array, n_regions: int, links: Array, floor: Array | None) -> Contacts:
        """The best edge of a pair is linked if any is, then the highest, then from the smallest point.

        Without floors, the saddles mean nothing.
        """

    def settle(self, label: Array, level: Array, evidence: Evidence, links: Array, rounds: int) -> tuple[Array, Array]:
        """Move borders to where they are smooth and, by `pull`, where `height` passes from one side's level to the
        other's. Returns the new labels and levels.

        Each point holds a confidence in its label. In a round it weighs the confidence of its own side, among itself
        and its links, against that of the nearest rival label, and changes sides if it loses.
        """
