"""Finds the points that are too sparse for their group: strays, and an even background around a hill."""

import math

import numpy as np

from .._backends.protocol.regions import LEVEL, NAT, Regions
from .._backends.protocol.robust import HEIGHT_STEP, to_height
from .._backends.protocol.tuning import NOISE
from .._base.typing import Array, Ints
from .sample import Sample

_BINS_PER_NAT, _N_BINS = 2, 32  # of a histogram of log density, around a group's mean


def drop_noise(sample: Sample, group: Array, groups: Regions, smoothed: Array) -> Array:
    """Returns the groups with -1 for noise."""
    size, level, nat = map(sample.backend.to_host, (groups.size, groups.rows[:, LEVEL], groups.rows[:, NAT]))
    is_noise = sample.survey.height < sample.spread(to_height(level - math.log(NOISE.spacing)), group)
    # A background fills the space, unlike the sparse parts of a scanned surface.
    may_have_floor = (size >= NOISE.least_floor) & (nat * min(sample.dimension, 3) < NOISE.most_flatness)
    if may_have_floor.any():
        width = np.rint(nat / _BINS_PER_NAT / HEIGHT_STEP).astype(np.int32)
        lowest = to_height(level) - width * (_N_BINS // 2)
        bins = ((smoothed - sample.spread(lowest, group)) // sample.spread(width, group)).clip(0, _N_BINS - 1)
        first = np.where(may_have_floor, may_have_floor.cumsum() - 1, -1) * _N_BINS
        counts = sample.steps.tally(sample.spread(first, group) + bins, first.max() + _N_BINS, None)
        cut = np.zeros(len(size), np.int32)
        cut[may_have_floor] = _bins_of_floor(sample.backend.to_host(counts).reshape(-1, _N_BINS))
        if cut.any():
            is_noise |= bins < sample.spread(cut, group)
    return sample.backend.xp.where(is_noise, np.int32(-1), group)


def _bins_of_floor(counts: Ints) -> Ints:
    """Per histogram, the number of bins that hold a background.

    One hill or slope has a histogram with one mode, and few points far above it. An even background adds a narrow mode
    below the hill.
    """
    step, size = _BINS_PER_NAT, counts.sum(1, keepdims=True)
    floor, trough = counts[:, : -2 * step], counts[:, step:-step]
    above = counts[:, ::-1].cumsum(1)[:, ::-1][:, 2 * step :]
    is_floor = (
        (floor >= NOISE.floor_contrast * trough + NOISE.least_excess)
        & (above >= np.clip(NOISE.hill_points, NOISE.least_hill * size, NOISE.ample_hill * size))
        & (above >= trough + NOISE.least_excess)
    )
    return np.where(is_floor.any(1), (floor * is_floor).argmax(1) + step, 0)
