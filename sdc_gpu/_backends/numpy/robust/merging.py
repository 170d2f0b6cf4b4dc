"""Merges regions, and the edges between them."""

import numpy as np

from ...._base.forests import follow
from ...._base.typing import Array, Floats, Ints
from ...protocol.regions import CENTRE, LEVEL, LEVEL_VARIANCE, SPREAD, TOP, Edges, Regions, count_shaped
from .arithmetic import NO_CHOICE, cost_of, ends_of, pair_of, partners_in, total

_MOMENT_ONE = 2.0**40


def summarise(choices: Ints) -> tuple[float, float] | None:
    costs = choices[choices < NO_CHOICE] >> 32
    if not len(costs):
        return None
    return tuple((np.array([costs.min(), costs.sum() // len(costs)]) << 32).view(np.float64).tolist())


def stars(choices: Ints, limit: float, size: Ints) -> Ints:
    region = np.arange(len(size))
    choice = np.where(choices >> 32 <= cost_of(np.array(limit)), partners_in(choices), region)
    is_larger = (size > size[choice]) | ((size == size[choice]) & (region <= choice))
    is_centre = (choice[choice] == region) & is_larger
    return np.where(is_centre[choice], choice, region)


def shape_of(rows: Floats, dim: int) -> tuple[Floats, Floats, Floats]:
    """Views of the centres, and of the covariances of position with level and with itself."""
    n, shaped = len(rows), count_shaped(dim)
    centre, cross, covariance = np.split(rows[:, CENTRE:], [dim, dim + shaped], axis=1)
    return centre, cross, covariance.reshape(n, shaped, shaped)


def merge(regions: Regions, parent: Ints) -> tuple[Ints, Regions]:
    root = follow(parent)
    is_root = root == np.arange(len(root))
    label, n_parts = (np.cumsum(is_root, dtype=np.int32) - 1)[root], int(is_root.sum())
    size, mass = (total(label, column, n_parts) for column in (regions.size, regions.mass))
    rows = regions.rows[is_root]
    members = np.flatnonzero(regions.size < size[label])
    if len(members):
        parts, part = np.unique(label[members], return_inverse=True)
        share = regions.size[members] / size[label[members]]
        rows[parts] = _pool(regions.rows[members], share, part, rows[parts], regions.dim)
    return label, Regions(size, mass, rows, regions.dim)


def _pool(rows: Floats, share: Floats, part: Ints, origin: Floats, dim: int) -> Floats:
    """Moments are averaged relative to each part's `origin`, in units of the power of two above its extent."""
    shaped, (top, extent) = count_shaped(dim), np.zeros((2, len(origin)))
    centre, cross, covariance = shape_of(rows, dim)
    shift, rise = centre - shape_of(origin, dim)[0][part], rows[:, LEVEL] - origin[part, LEVEL]
    np.maximum.at(top, part, rows[:, TOP])
    np.maximum.at(extent, part, np.maximum(np.sqrt(rows[:, SPREAD].clip(0)), np.abs(shift).max(1)))
    step = np.ldexp(1.0, np.maximum((extent.view(np.int64) >> 52) - 1022, -500))

    scale = 1 / step[part]
    shift *= scale[:, None]
    cross[:] = cross * scale[:, None] + shift[:, :shaped] * rise[:, None]
    covariance[:] = covariance * scale[:, None, None] * scale[:, None, None] + _outer(shift[:, :shaped])
    rows[:, SPREAD] = sum(shift.T * shift.T, rows[:, SPREAD] * scale * scale)
    rows[:, TOP], rows[:, LEVEL], centre[:] = 0, rise, shift
    rows[:, LEVEL_VARIANCE] += rise * rise
    means = total(part, rows * (share * _MOMENT_ONE)[:, None], len(origin)) / _MOMENT_ONE

    means = np.ascontiguousarray(means)
    (shift, cross, covariance), rise = shape_of(means, dim), means[:, LEVEL]
    cross[:] = (cross - shift[:, :shaped] * rise[:, None]) * step[:, None]
    covariance[:] = (covariance - _outer(shift[:, :shaped])) * step[:, None, None] * step[:, None, None]
    means[:, SPREAD] = sum(-shift.T * shift.T, means[:, SPREAD]) * step * step
    means[:, LEVEL_VARIANCE] -= rise * rise
    shift[:] = shape_of(origin, dim)[0] + shift * step[:, None]
    means[:, TOP], means[:, LEVEL] = top, origin[:, LEVEL] + rise
    return means


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None]


def contract(edges: Edges, label: Array) -> Edges:
    a, b = (label[end] for end in ends_of(edges.pair))
    kept, per_side = np.flatnonzero(a != b), edges.sums.shape[1] // 2
    pair, target = np.unique(pair_of(a[kept], b[kept]), return_inverse=True)
    sums = edges.sums[kept].view(np.int64)
    is_flipped = (a > b)[kept]
    sums[is_flipped, 1:] = np.roll(sums[is_flipped, 1:], per_side, axis=1)
    return Edges(pair, total(target, sums, len(pair)))
