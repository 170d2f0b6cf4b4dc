"""What every stage knows of the points: their neighbours, their weights, and the density that both imply."""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.regions import Regions
from .._backends.protocol.robust import (
    GROWTH_ON_A_LINE,
    HEIGHT_STEP,
    MOST_RISE,
    NEAR,
    TOP_HEIGHT,
    WIDTH,
    Layer,
    PointSteps,
    Survey,
)
from .._backends.protocol.tuning import CURVES, ISLANDS, WEIGHTS
from .._base.typing import Array, Floats, Ints
from .._fit.index import IndexedPoints
from .neighbours import bridge_gaps, keep_adjacent


class Weights(NamedTuple):
    mass: Array  # int64, so that sums do not depend on their order: each weight in units, rounded up
    unit: float  # a power of two below 1, which keeps whole numbers exact
    is_spike: Array  # a point that outweighs its neighbours by far
    is_grid: bool  # whether the points are spots of a grid, many of them with many rows


class Sample(NamedTuple):
    backend: Backend
    steps: PointSteps
    points: Array
    dimension: int  # of the space
    is_curve: bool  # whether the cloud has about one dimension
    table: Array  # WIDTH neighbours; if there are too few, the farthest repeats
    survey: Survey  # its heights include the weights
    weights: Weights | None  # None if all are 1

    def weigh(self, group: Array, n_groups: int) -> Floats:
        """The weight of each group, on the host. Points of group -1 are left out."""
        mass, unit = (self.weights.mass, self.weights.unit) if self.weights else (None, 1.0)
        return self.backend.to_host(self.steps.tally(group, n_groups, mass)) * unit

    def describe(self, layer: Layer, *, has_shape: bool) -> tuple[Array, Array, Regions]:
        """The region of each point, the root of each region, and the regions with their masses."""
        region, roots, regions = self.steps.describe(layer, self.survey.lot, has_shape)
        if self.weights:
            regions = regions._replace(mass=self.steps.tally(region, len(roots), self.weights.mass))
        return region, roots, regions

    def to_mass(self, weight: int) -> int:
        return min(math.ceil(weight / self.weights.unit), 2**62) if self.weights else weight

    def spread(self, values: Ints | Floats, group: Array) -> Array:
        """From one integer per group, on the host, to one per point."""
        return self.backend.take(self.backend.from_host(values, np.int32), group)


def take_sample(indexed: IndexedPoints) -> Sample:
    backend, points, dimension = indexed.backend, indexed.points, indexed.source.dimension
    n, table = len(points), indexed.search.neighbours(WIDTH)
    if 1 < n <= WIDTH:
        table[:, n - 1 :] = table[:, n - 2 : n - 1].copy()
    steps = backend.robust_steps(points, table)
    survey = steps.survey(_least_gap(n, dimension))
    nat = min(max(_total(survey.growth) / n / GROWTH_ON_A_LINE, 1 / dimension), 1)
    is_curve = nat >= CURVES.least_nat
    if is_curve and n > WIDTH:
        bridge_gaps(indexed, table, survey.mutual)
    sample, weights = Sample(backend, steps, points, dimension, is_curve, table, survey, None), indexed.weights()
    return sample if weights is None else _with_weights(sample, weights, nat)


def _least_gap(n_points: int, dimension: int) -> int:
    """In a random sample, neighbour j + 1 is over r times as far as neighbour j with the chance r ** -(j * dimension).

    A cloud may be a surface in a wider space, so no more than two dimensions are assumed.
    """
    return round((math.log(n_points) + ISLANDS.rarity) / min(dimension, 2) / HEIGHT_STEP)


def _with_weights(sample: Sample, weights: Array, nat: float) -> Sample:
    """Density is that of the distinct points, times their mean weight nearby.

    Copies are no independent evidence, so tests go on counting distinct points. One `nat` for the whole cloud keeps
    the scale of the weights out of the differences between heights.
    """
    xp, steps, survey, n = sample.backend.xp, sample.steps, sample.survey, len(weights)
    capped = steps.cap_weights(weights, WEIGHTS.spike)

    def excess(first: int, last: int, enough: float = math.inf) -> Array:
        """The logarithm of the mean weight of those neighbours, less its mean over the cloud."""
        lightness = steps.mean_weights(capped, first, last, enough)
        return (_total(lightness) // n - lightness).clip(-MOST_RISE, MOST_RISE)

    is_full = capped >= WEIGHTS.full_count
    is_grid = 2 * _total(survey.has_tie) > n and _total(is_full) >= WEIGHTS.full_share * n
    if is_grid:  # weights are counts of rounded values, and a large count is precise without its neighbours
        trust, enough = 1.0, WEIGHTS.precise_count
    else:  # weights that vary at random would only add noise, so they count as far as neighbours predict them
        own, others = ((excess(*span) >> 4).astype(np.int64) for span in ((0, 0), (1, WIDTH)))
        trust, enough = min(max(_total(own * others) / max(_total(others * others), 1), 0), 1), math.inf
    gain = 2 * nat * trust  # heights measure squared distances
    height, sharp_height = (
        (height + (gain * excess(0, last, enough)).astype(np.int32)).clip(0, TOP_HEIGHT)
        for height, last in ((survey.height, WIDTH), (survey.sharp_height, NEAR))
    )
    if is_grid:
        keep_adjacent(sample.points, sample.table, xp.flatnonzero(is_full))
    # All weights together are at most 2 ** 53, so sums of masses fit 63 bits.
    unit = 2.0 ** max(min(math.frexp(float(weights.max()) * n)[1], 53) - 61, -900)
    return sample._replace(
        survey=survey._replace(height=height, sharp_height=sharp_height),
        weights=Weights(xp.ceil(weights / unit).astype(np.int64), unit, weights > capped, is_grid),
    )


def _total(values: Array) -> int:
    return int(values.sum(dtype=np.int64))
