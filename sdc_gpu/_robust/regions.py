"""Turns a partition of the points into host arrays with one row per region, the same for every backend."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.robust import (
    HEIGHT_BITS,
    HEIGHT_STEP,
    MOST_COVARIANCE_COLUMNS,
    OFFSET_BITS,
    PointSteps,
    to_level,
)
from .._base.typing import Array, Bools, Floats, Ints


class Regions(NamedTuple):
    """In the lexicographic order of their roots, so that the backend's order of points leaves no trace."""

    of_point: Array  # in the backend's memory, as is `root`
    root: Array
    size: Floats
    root_level: Floats
    level: Floats  # the mean
    level_variance: Floats
    extra: Floats  # the mean
    centre: Floats
    covariance: Floats  # for wide data a 1 x 1 matrix: the mean variance of a column


class Borders(NamedTuple):
    """Each pair of touching regions once, sorted."""

    lower: Ints
    upper: Ints
    n_edges: Floats
    saddle_level: Floats
    saddle_point: Ints
    is_linked: Bools


def describe(
    backend: Backend, steps: PointSteps, points: Array, root: Array, height: Array, extra: Array, shape: bool = True
) -> Regions:
    """Without `shape`, the covariances are empty."""
    xp, dim = backend.xp, points.shape[1]
    roots = xp.flatnonzero(root == xp.arange(len(root), dtype=np.int32)).astype(np.int32)
    origin = backend.to_host(points[roots])
    order = _lexicographic_order(origin)
    roots, origin = backend.take(roots, backend.from_host(order, np.int32)), origin[order]
    number = xp.empty(len(root), np.int32)
    number[roots] = xp.arange(len(roots), dtype=np.int32)
    of_point = backend.take(number, root)

    sums = backend.to_host(steps.moments(root, of_point, len(roots), height, extra))
    size = sums[:, 0].astype(np.float64)
    rise, rise_squares, mean_extra = (sums[:, column] / size for column in (1, 2, 3))
    offset = sums[:, 4 : 4 + dim] / size[:, None]
    root_height = backend.to_host(backend.take(height, roots))
    step = np.ldexp(1.0, 512 - OFFSET_BITS - (root_height >> (HEIGHT_BITS + 1)))[:, None]
    covariance = _covariance(sums[:, 4 + dim :], size, offset, step) if shape else np.empty((len(size), 0, 0))
    return Regions(
        of_point=of_point,
        root=roots,
        size=size,
        root_level=to_level(root_height),
        level=to_level(root_height + rise),
        level_variance=(rise_squares - rise * rise) * HEIGHT_STEP**2,
        extra=mean_extra,
        centre=origin + offset * step,
        covariance=covariance,
    )


def _covariance(products: Ints, size: Floats, offset: Floats, step: Floats) -> Floats:
    dim = offset.shape[1]
    if dim > MOST_COVARIANCE_COLUMNS:
        covariance = np.maximum(products[:, 0] / size - (offset * offset).mean(1), 0)[:, None, None]
    else:
        covariance = np.empty((len(size), dim, dim))
        for sums, row, column in zip(products.T, *np.tril_indices(dim), strict=True):
            covariance[:, row, column] = covariance[:, column, row] = sums / size - offset[:, row] * offset[:, column]
    covariance *= (step * step)[:, None]
    return covariance


def find_borders(backend: Backend, steps: PointSteps, regions: Regions, links: Array, floor: Array) -> Borders:
    contacts = steps.contacts(regions.of_point, len(regions.size), links, floor)
    pair, counts, saddle = (backend.to_host(array).view(np.int64) for array in contacts)
    del contacts  # so that each sorted array can take the memory of the one before
    order, low = np.argsort(pair), 2**32 - 1
    pair = pair[order]
    counts = counts[order]
    saddle = saddle[order]
    return Borders(
        lower=pair >> 32,
        upper=pair & low,
        n_edges=counts.astype(np.float64),
        saddle_level=to_level(saddle >> 32 & 2**30 - 1),
        saddle_point=saddle & low,
        is_linked=saddle >> 62 > 0,
    )


def _lexicographic_order(rows: Floats) -> Ints:
    order = np.argsort(rows[:, 0])
    return order if np.diff(rows[order, 0]).all() else np.lexsort(rows.T[::-1])
