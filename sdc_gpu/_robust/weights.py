"""Brings weights into the density: that of the distinct points, times their mean weight nearby."""

import math

import numpy as np

from .._backends.protocol.robust import HEIGHT_STEP, MOST_RISE, NAT_OF_A_LINE, NEAR, TOP_HEIGHT, WIDTH
from .._backends.protocol.tuning import WEIGHTS
from .._base.typing import Array, Floats
from .sample import Sample, Spacing, Weights

_GAIN_ONE = 2**24


def with_weights(sample: Sample, spacing: Spacing, weights: Array) -> Sample:
    """Copies are no independent evidence, so tests go on counting distinct points. One nat for a whole component keeps
    the scale of the weights out of the differences between heights.
    """
    xp, survey, (component, size, nat) = sample.backend.xp, sample.survey, sample.components
    capped = sample.steps.cap_weights(weights, WEIGHTS.spike)
    is_full = capped >= WEIGHTS.full_count
    # On a grid, weights are counts of rounded values, and a large count is precise without its neighbours.
    is_grid = 2 * sample.sum_per_component(spacing.has_tie) > size
    is_grid &= sample.sum_per_component(is_full) >= WEIGHTS.full_share * size
    on_grid = sample.spread(is_grid, component) > 0

    nat = nat.clip(NAT_OF_A_LINE // sample.dimension, NAT_OF_A_LINE) * HEIGHT_STEP
    trust = 1 if is_grid.all() else np.where(is_grid, 1, _predictability(sample, capped))
    # Heights measure squared distances.
    gain = sample.spread(2 * nat * trust * _GAIN_ONE, component) * (1 / _GAIN_ONE)

    def raised(height: Array, last: int) -> Array:
        excess = _excess(sample, capped, (0, last, math.inf))
        if is_grid.any():
            excess = xp.where(on_grid, _excess(sample, capped, (0, last, WEIGHTS.precise_count)), excess)
        return (height + (gain * excess).astype(np.int32)).clip(0, TOP_HEIGHT)

    survey = survey._replace(height=raised(survey.height, WIDTH), sharp_height=raised(survey.sharp_height, NEAR))
    if is_grid.any():  # a point before a gap keeps its neighbours, since they may be an island
        _keep_adjacent(sample.points, sample.table, xp.flatnonzero(is_full & on_grid & (spacing.gaps == 0)))
        survey = survey._replace(mutual=survey.mutual & sample.steps.survey().mutual)
    # All weights together are at most 2 ** 53, so sums of masses fit 63 bits.
    unit = 2.0 ** max(min(math.frexp(float(weights.max()) * len(weights))[1], 53) - 61, -900)
    masses = Weights(xp.ceil(weights / unit).astype(np.int64), unit, weights > capped)
    return sample._replace(survey=survey, on_grid=on_grid.view(np.uint8), weights=masses)


def _excess(sample: Sample, weights: Array, span: tuple[int, int, float]) -> Array:
    """The logarithm of the mean weight of a span of neighbours, less its mean over the component."""
    lightness = sample.steps.mean_weights(weights, *span)
    mean = sample.spread(sample.sum_per_component(lightness) // sample.components.size, sample.components.label)
    return (mean - lightness).clip(-MOST_RISE, MOST_RISE)


def _predictability(sample: Sample, weights: Array) -> Floats:
    """How far its neighbours predict a point's weight, from 0 to 1. Weights that vary at random only add noise."""
    own, others = (_excess(sample, weights, span) >> 4 for span in ((0, 0, math.inf), (1, WIDTH, math.inf)))
    products, squares = sample.sum_per_component(own * others), sample.sum_per_component(others * others)
    return (products / squares.clip(1)).clip(0, 1)


def _keep_adjacent(points: Array, table: Array, rows: Array) -> None:
    """On a coarse grid, neighbours reach across whole valleys. In these rows, each that lies behind a nearer one gives
    way to that one.
    """
    others = table[rows]
    offsets = [points[column] - points[rows] for column in others.T]
    for column in range(1, WIDTH):
        for nearer in reversed(range(column)):
            is_behind = _dot(offsets[column] - offsets[nearer], offsets[nearer]) > 0
            others[:, column] += is_behind * (others[:, nearer] - others[:, column])
    table[rows] = others


def _dot(a: Array, b: Array) -> Array:
    """Added in column order, so that every backend rounds alike."""
    return sum(a[:, axis] * b[:, axis] for axis in range(a.shape[1]))
