"""From the points to their sample: neighbours, the components that they connect, and bridges over gaps in curves.

Whatever is a figure of many points is taken over one component, so that nothing else in the cloud can change it.
"""

import numpy as np

from .._backends.protocol.robust import HEIGHT_STEP, NAT_OF_A_LINE, WIDTH, height_of_ratio
from .._backends.protocol.tuning import CURVES, ISLANDS, NOISE
from .._base.typing import Ints
from .._fit.index import IndexedPoints
from .sample import Sample, Spacing
from .weights import with_weights


def take_sample(indexed: IndexedPoints, min_cluster_size: int) -> Sample:
    backend, points, dimension = indexed.backend, indexed.points, indexed.source.dimension
    n, table = len(points), indexed.search.neighbours(WIDTH)
    if 1 < n <= WIDTH:
        table[:, n - 1 :] = table[:, n - 2 : n - 1].copy()
    steps = backend.robust_steps(points, table)
    survey, weights, far_rise = steps.survey(), indexed.weights(), height_of_ratio(NOISE.spacing)
    near, components = steps.connect(survey, far_rise)
    sample = Sample(backend, steps, points, dimension, table, survey, near, components, backend.xp.zeros(n, np.uint8))
    if weights is None and min_cluster_size > WIDTH:
        _bridge_gaps(indexed, sample)
        return sample

    spacing = Spacing(*steps.gaps(sample.spread(_least_gap(components.size, dimension), components.label)))
    sample, has_ends = sample._replace(spacing=spacing), _bridge_gaps(indexed, sample)
    if weights is None:
        return sample
    # Heights on both sides of a bridge must be raised alike.
    bridged = steps.connect(survey, far_rise)[1] if has_ends else components
    return with_weights(sample._replace(components=bridged), spacing, weights)._replace(components=components)


def _least_gap(n_points: Ints, dimension: int) -> Ints:
    """In a random sample, neighbour j + 1 is over r times as far as neighbour j with the chance r ** -(j * dimension).

    A cloud may be a surface in a wider space, so no more than two dimensions are assumed.
    """
    log_trials = np.log(n_points.clip(ISLANDS.least_trials))
    return np.rint((log_trials + ISLANDS.rarity) / min(dimension, 2) / HEIGHT_STEP).astype(np.int32)


def _bridge_gaps(indexed: IndexedPoints, sample: Sample) -> bool:
    """On a randomly sampled curve, chance opens gaps that no neighbours span. So each loose end lists a point ahead of
    it in place of its farthest neighbour. Says whether there were any.
    """
    backend, (component, size, nat) = sample.backend, sample.components
    is_curve = (size > WIDTH) & ((nat >= CURVES.least_nat * NAT_OF_A_LINE) | (sample.dimension == 1))
    if not is_curve.any():
        return False
    # A gap exceeds t times the spans of the neighbours on both of its sides with the chance (1 + t) ** -(2 * WIDTH).
    reach = np.where(is_curve, (size / CURVES.chance) ** (1 / (2 * WIDTH)) - 1, 0)
    # The ball around each spot touches its end, and is 2 * reach spans wide.
    ends, spots = sample.steps.loose_ends(component, backend.from_host(reach, np.float64))
    if len(ends):
        keys = backend.xp.zeros(len(sample.points), np.int32)
        sample.steps.bridge(ends, indexed.search.nearest(keys, spots, keys[: len(ends)]), sample.survey.mutual)
    return len(ends) > 0
