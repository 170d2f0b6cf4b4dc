"""From the points to the rows of their regions, through integer moments that no order of summing changes."""

import numpy as np

from ...._base.typing import Floats, Ints
from ...protocol.regions import HEIGHT, HEIGHT_VARIANCE, NAT, SPREAD, TOP, Regions, count_shaped, row_width
from ...protocol.robust import HEIGHT_STEP, MOST_OFFSET, MOST_RISE, OFFSET_BITS
from .arithmetic import exponent_of
from .merging import shape_of


def _offset_step(top: Ints) -> Floats:
    return np.ldexp(1.0, -OFFSET_BITS - exponent_of(top))


def moments_of(offsets: Floats, rise: Ints, nat: Ints, top: Ints, has_shape: bool) -> Ints:
    """Per point: 1, nat, its rise and offsets from its root, whose height is `top`, and for a shape their products."""
    dim, rise = offsets.shape[1], rise.clip(-MOST_RISE, MOST_RISE).astype(np.int64)
    exact = np.clip(offsets.T * (1 / _offset_step(top)), -MOST_OFFSET, MOST_OFFSET)
    steps = (exact + (MOST_OFFSET + 0.5)).astype(np.int64) - MOST_OFFSET
    terms = [np.ones_like(rise), nat, rise, *steps]
    if has_shape:
        products = [steps[i] * steps[j] for i in range(count_shaped(dim)) for j in range(i + 1)]
        terms += [rise * rise, *(products or [(steps * steps).sum(0) // dim])]
    return np.array(terms).T


def regions_from(sums: Ints, root: Ints, origin: Floats, top: Ints) -> Regions:
    """From the sums of their points' moments, and the position and height of their roots."""
    (n, dim), step, size = origin.shape, _offset_step(top), np.ascontiguousarray(sums[:, 0])
    means = sums * (1 / size)[:, None]
    rows, offsets, products = np.zeros((n, row_width(dim))), means.T[3 : 3 + dim], means.T[4 + dim :]
    centre, _, covariance = shape_of(rows, dim)
    rows[:, TOP], rows[:, NAT], rows[:, HEIGHT] = top, means[:, 1] * HEIGHT_STEP, top + np.trunc(means[:, 2])
    centre[:] = origin + (offsets * step).T
    if len(products):
        rows[:, HEIGHT_VARIANCE] = (means[:, 3 + dim] - means[:, 2] ** 2) * np.square(HEIGHT_STEP)
        spread = 0 if count_shaped(dim) else products[0] * dim
        for i in range(dim):
            for j, product in enumerate(products[i * (i + 1) // 2 :][: i + 1] if count_shaped(dim) else ()):
                covariance[:, i, j] = covariance[:, j, i] = (product - offsets[i] * offsets[j]) * step * step
                spread = spread + product * (i == j)
            spread = spread - offsets[i] ** 2
        rows[:, SPREAD] = spread * step * step
    return Regions(root, size, size, rows)
