"""Finds the points that are too sparse for the clusters around them: strays, and even backgrounds."""

import numpy as np

from .._backends.protocol.regions import HEIGHT, NAT, TOP, Regions
from .._backends.protocol.robust import HEIGHT_STEP, WIDTH, height_of_ratio
from .._backends.protocol.tuning import NOISE
from .._base.typing import Array, Bools, Ints
from .sample import Sample

_BINS_PER_NAT, _N_BINS = 2, 32  # of a histogram of log density, around a group's mean
_FAR, _ABOVE_ALL = height_of_ratio(NOISE.spacing), 2**30


def drop_noise(sample: Sample, group: Array, groups: Regions, smoothed: Array) -> Array:
    """Returns the groups with -1 for noise."""
    size, rows = sample.backend.to_host(groups.size), sample.backend.to_host(groups.rows[:, : HEIGHT + 1])
    top, height, nat = rows[:, TOP].astype(np.int32), rows[:, HEIGHT].astype(np.int32), rows[:, NAT]
    # A background fills the space, unlike the sparse parts of a scanned surface.
    fills_space = (size >= NOISE.least_floor) & (nat * min(sample.dimension, 3) < NOISE.most_flatness)
    is_background = _find_backgrounds(sample, group, size, height, fills_space)
    # A background may have taken in one of the clusters that lie in it.
    above_background = np.where(top - height > _FAR, (top + height) // 2, _ABOVE_ALL)
    lowest = np.where(is_background, above_background, height - _FAR)
    is_noise = sample.survey.height < sample.spread(lowest, group)
    if fills_space.any():
        width = np.rint(nat / _BINS_PER_NAT / HEIGHT_STEP).astype(np.int32)
        start = height - width * (_N_BINS // 2)
        bins = ((smoothed - sample.spread(start, group)) // sample.spread(width, group)).clip(0, _N_BINS - 1)
        first = np.where(fills_space, fills_space.cumsum() - 1, -1) * _N_BINS
        counts = sample.steps.tally(sample.spread(first, group) + bins, first.max() + _N_BINS, None)
        cut = np.zeros(len(size), np.int32)
        cut[fills_space] = _bins_of_floor(sample.backend.to_host(counts).reshape(-1, _N_BINS))
        if cut.any():
            is_noise |= bins < sample.spread(cut, group)
    return sample.backend.xp.where(is_noise, np.int32(-1), group)


def _find_backgrounds(sample: Sample, group: Array, size: Ints, height: Ints, fills_space: Bools) -> Bools:
    """The groups in which far finer clusters lie, or whose neighbours are to a large part in those."""
    n = len(size)
    if np.ptp(height) <= _FAR:
        return np.zeros(n, bool)
    a, b, n_edges, saddle = sample.find_borders(group, n)
    host, guest = np.where(height[a] < height[b], [a, b], [b, a])
    is_far_finer = height[guest] - height[host] > _FAR
    leans = np.bincount(host, n_edges * is_far_finer, n) > NOISE.leaning_share * WIDTH * size
    # A cluster that lies beside a group is met only by the group's sparse rim.
    is_within = is_far_finer & (saddle >= height[host]) & (size[guest] > WIDTH)
    n_guests, guests_size = (np.bincount(host, is_within * each, n) for each in (1, size[guest]))
    return leans | fills_space & (n_guests >= NOISE.least_guests) & (guests_size >= NOISE.least_hill * size)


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
