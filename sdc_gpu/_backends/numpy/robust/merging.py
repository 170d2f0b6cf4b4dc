"""The one loop in which regions merge. They are numbered in the order that settles ties, and keep it as they merge."""

from collections.abc import Callable

import numpy as np

from ...._base.forests import follow
from ...._base.typing import Array, Floats, Ints
from ...protocol.regions import CENTRE, HEIGHT, HEIGHT_VARIANCE, SPREAD, TOP, Edges, Merged, Regions, count_shaped
from ...protocol.robust import HEIGHT_STEP
from .arithmetic import ends_of, pair_of, partners_in, total

_MOMENT_ONE = 2.0**40

# Takes the number of the round, the regions, and the region that each of the last round's has become part of. Gives the
# parent of each region.
Test = Callable[[int, Regions, Ints], Ints]


def merge_in_rounds(
    regions: Regions, dim: int, test: Test, parent: Ints | None = None, least_rounds: int = 1
) -> Merged:
    """`parent` is a forest to start from."""
    label: Ints = np.arange(len(regions.size), dtype=np.int32)
    parent, number = label if parent is None else parent, 0
    while number < least_rounds or (parent != np.arange(len(parent))).any():
        part, regions = pool(regions, dim, parent)
        label, parent, number = part[label], test(number, regions, part), number + 1
    return Merged(label, regions, len(regions.size) * (len(regions.size) - 1) // 2)


def star_test(edges: Edges, choose: Callable[[int, Regions, Edges], Ints]) -> Test:
    """The larger of two regions that choose each other takes in all that choose it. Longer chains would join regions
    that were never compared.
    """

    def test(number: int, regions: Regions, part: Ints) -> Ints:
        nonlocal edges
        edges = contract(edges, part)
        region, size, choice = np.arange(len(regions.size)), regions.size, partners_in(choose(number, regions, edges))
        is_larger = (size > size[choice]) | ((size == size[choice]) & (region <= choice))
        is_centre = (choice[choice] == region) & is_larger
        return np.where(is_centre[choice], choice, region)

    return test


def shape_of(rows: Floats, dim: int) -> tuple[Floats, Floats, Floats]:
    """Views of the centres, and of the covariances of position with height and with itself."""
    n, shaped = len(rows), count_shaped(dim)
    centre, cross, covariance = np.split(rows[:, CENTRE:], [dim, dim + shaped], axis=1)
    return centre, cross, covariance.reshape(n, shaped, shaped)


def pool(regions: Regions, dim: int, parent: Ints) -> tuple[Ints, Regions]:
    """The tree of each region in a forest, and the trees in the order of their roots."""
    root = follow(parent)
    is_root = root == np.arange(len(root))
    label, n_parts = (np.cumsum(is_root, dtype=np.int32) - 1)[root], int(is_root.sum())
    size, mass = (total(label, column, n_parts) for column in (regions.size, regions.mass))
    rows = regions.rows[is_root]
    members = np.flatnonzero(regions.size < size[label])
    if len(members) and rows.size:
        parts, part = np.unique(label[members], return_inverse=True)
        share = regions.size[members] / size[label[members]]
        rows[parts] = _pool_rows(regions.rows[members], share, part, rows[parts], dim)
    return label, Regions(regions.root[is_root], size, mass, rows)


def _pool_rows(rows: Floats, share: Floats, part: Ints, origin: Floats, dim: int) -> Floats:
    """Moments are averaged relative to each part's `origin`, in units of the power of two above its extent."""
    shaped, (top, extent) = count_shaped(dim), np.zeros((2, len(origin)))
    centre, cross, covariance = shape_of(rows, dim)
    shift, rise = centre - shape_of(origin, dim)[0][part], (rows[:, HEIGHT] - origin[part, HEIGHT]) * HEIGHT_STEP
    np.maximum.at(top, part, rows[:, TOP])
    np.maximum.at(extent, part, np.maximum(np.sqrt(rows[:, SPREAD].clip(0)), np.abs(shift).max(1)))
    step = np.ldexp(1.0, np.maximum((extent.view(np.int64) >> 52) - 1022, -500))

    scale = 1 / step[part]
    shift *= scale[:, None]
    cross[:] = cross * scale[:, None] + shift[:, :shaped] * rise[:, None]
    covariance[:] = covariance * scale[:, None, None] * scale[:, None, None] + _outer(shift[:, :shaped])
    rows[:, SPREAD] = sum(shift.T * shift.T, rows[:, SPREAD] * scale * scale)
    rows[:, TOP], rows[:, HEIGHT], centre[:] = 0, rise, shift
    rows[:, HEIGHT_VARIANCE] += rise * rise
    means = total(part, rows * (share * _MOMENT_ONE)[:, None], len(origin)) / _MOMENT_ONE

    means = np.ascontiguousarray(means)
    (shift, cross, covariance), rise = shape_of(means, dim), means[:, HEIGHT]
    cross[:] = (cross - shift[:, :shaped] * rise[:, None]) * step[:, None]
    covariance[:] = (covariance - _outer(shift[:, :shaped])) * step[:, None, None] * step[:, None, None]
    means[:, SPREAD] = sum(-shift.T * shift.T, means[:, SPREAD]) * step * step
    means[:, HEIGHT_VARIANCE] -= rise * rise
    shift[:] = shape_of(origin, dim)[0] + shift * step[:, None]
    means[:, TOP], means[:, HEIGHT] = top, origin[:, HEIGHT] + np.trunc(rise * (1 / HEIGHT_STEP))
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
    return Edges(pair, total(target, sums, len(pair)), len(pair))
