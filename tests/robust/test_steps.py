"""Labels hide most faults of a step, so the kernels are also compared with NumPy bit by bit.

Each backend numbers regions in its own way, so they are compared by their roots.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel import rounds
from sdc_gpu._backends.kernel.robust import points as kernel_points
from sdc_gpu._backends.numpy.robust import NumpySteps
from sdc_gpu._backends.numpy.robust.arithmetic import ends_of, per_spacing, rough_exp, rough_log
from sdc_gpu._backends.numpy.robust.merging import pool, shape_of
from sdc_gpu._backends.protocol.regions import HEIGHT, HEIGHT_VARIANCE, NAT, SPREAD, Groups, Limits, Scale
from sdc_gpu._backends.protocol.robust import HEIGHT_STEP, NAT_OF_A_LINE, WIDTH, Evidence, height_of, log_distance
from sdc_gpu._base.containers import to_numpy
from sdc_gpu._base.progress import Progress
from sdc_gpu._fit.index import index_points
from sdc_gpu._robust.neighbours import take_sample

NUMPY = choose_backend("numpy", 1)
LIMITS = Limits(sensitivity=1.5, least_size=15, least_mass=20)


def make_points(dim):
    rows = np.random.default_rng(0).normal(size=(8_000 if dim < 4 else 2_000, dim))
    rows[::3, 0] += 4
    rows[::7] /= 30
    return NUMPY.distinct(np.round(rows * 3_000 / dim**2), (1.0, 1.0))[0]


def by_root(regions, *more):
    order = np.argsort(to_numpy(regions.root))
    return [to_numpy(column)[order] for column in (*regions, *more)]


def by_pair(root, pair, *columns):
    """Also says of each pair whether its first region has the smaller root."""
    pair = to_numpy(pair)
    a, b = (to_numpy(root)[end] for end in ends_of(pair[pair != 0]))
    order = np.lexsort((np.maximum(a, b), np.minimum(a, b)))
    columns = (to_numpy(column).view(np.int64)[pair != 0][order] for column in columns)
    return (a < b)[order], np.sort([a, b], axis=0).T[order], *columns


def on_points(steps, points, xp):
    survey = steps.survey()
    group, nat = (points[:, 0] > 0).astype(np.int32) + (survey.lot % 50 == 0), survey.nat + 5_000
    near, components = steps.connect(survey, 20_000)
    links, lowered = steps.lower_rims(survey.mutual, group, survey.height, survey.sharp_height, nat)
    (within, height), weights = (
        steps.smooth(near, group, survey.height, 3),
        steps.cap_weights(1.0 + survey.lot % 999, 4.0),
    )
    yield from (*survey, near, links, lowered, height, weights, steps.mean_weights(weights, 0, 6, 900.0))
    yield from (column[to_numpy(components.label)] for column in components[1:])
    yield from (within, *steps.gaps(survey.lot % 200_000))
    for label, root in (steps.scatter(survey.lot, links), steps.climb(height, survey.lot, links, near)):
        yield root[label]
    yield steps.tally(group - 1, 2, survey.lot.astype(np.int64))
    yield steps.floors(height, links, nat, xp.arange(WIDTH + 1, dtype=np.int32) * 99)
    yield from steps.settle(group, height, Evidence(survey.sharp_height, nat, 0.4), survey.mutual, 9)
    ends, spots = steps.loose_ends(group, xp.asarray([0, 0.7, 1.1]))
    yield from (column[xp.argsort(ends)] for column in (ends, spots))
    steps.bridge(ends, (ends + 13) % len(points), survey.mutual)
    yield from (survey.mutual, *steps.survey())


def on_cells(steps, points, xp):
    survey = steps.survey()
    lot, least_nat = survey.lot >> 24, NAT_OF_A_LINE // points.shape[1]  # few different lots, so that roots tie
    trees, jumps = steps.scatter(lot, survey.mutual), steps.jumps(lot)
    regions = steps.describe(trees, survey.height, survey.nat, False)
    cells, edges = jumps.connect(
        steps.contacts(trees.label, len(trees.root), steps.connect(survey, 80_000)[0]), regions
    )
    smoothed, nat = jumps.smooth(cells, least_nat)
    parent = jumps.downhill(cells, smoothed)
    yield from by_root(regions, cells.centre, cells.height, cells.nat, smoothed, nat, trees.root[parent])
    yield from by_pair(trees.root, edges.pair, edges.sums)[1:]

    label, regions, most_edges = jumps.merge_while_flat(regions, edges, parent)
    fitted = jumps.fit_heights(cells, label, regions)
    yield from (*by_root(regions), fitted[trees.label])
    for most_contrast in (0.3, np.inf):
        edges = jumps.measure(cells, fitted, label, most_edges)
        is_in_order, ends, sums = by_pair(regions.root, edges.pair, edges.sums)
        if edges.n_edges:
            yield from (ends, sums[:, 0], np.where(is_in_order[:, None], sums[:, 1:], np.roll(sums[:, 1:], 7, axis=1)))
            part, regions, most_edges = jumps.merge_unless_jumps(regions, edges, LIMITS, most_contrast)
            label = part[label]
            yield from (*by_root(regions), regions.root[label][trees.label])


def on_hills(steps, points, xp):
    survey = steps.survey()
    lot, near = survey.lot >> 24, steps.connect(survey, 80_000)[0]
    nat = xp.full(len(points), NAT_OF_A_LINE // points.shape[1], np.int32)
    basins, group = steps.climb(survey.height, lot, survey.mutual, near), (points[:, 0] > 0).astype(np.int32)
    hills = steps.describe(basins, survey.height, nat, True)
    contacts = steps.contacts(basins.label, len(basins.root), near, (survey.mutual, survey.height))
    yield from (*by_root(hills), *by_pair(basins.root, *contacts)[1:])
    groups, on_grid = Groups(group, steps.tally(group, 2, None)), (points[:, 0] > 9_000).view(np.uint8)
    label, hills, _ = steps.valleys(lot).merge_hills(hills, contacts, groups, on_grid, LIMITS, Scale(2, is_last=False))
    yield from (*by_root(hills), hills.root[label][basins.label])


@pytest.mark.parametrize("most_alone", [0, 300, 10**9])
@pytest.mark.parametrize("run", [on_points, on_cells, on_hills])
@pytest.mark.parametrize(
    ("name", "dim"), [*(("cpu", dim) for dim in (1, 2, 3, 4, 9)), pytest.param("cuda", 3, marks=pytest.mark.gpu)]
)
def test_kernels_equal_numpy(monkeypatch, name, dim, run, most_alone):
    monkeypatch.setitem(rounds._MOST_ALONE, name, most_alone)
    monkeypatch.setattr(kernel_points, "_SLOTS_PER_REGION", 1)  # so that the table of contacts has to grow
    backend, points = choose_backend(name, 3), make_points(dim)
    table, xp = NUMPY.tree(points).neighbours(WIDTH), backend.xp
    found = run(backend.robust_steps(xp.asarray(points), xp.array(table)), xp.asarray(points), xp)
    with np.errstate(all="ignore"):
        for number, (own, expected) in enumerate(zip(found, run(NumpySteps(points, table), points, np), strict=True)):
            assert_array_equal(to_numpy(own), expected, f"result {number}")


@pytest.mark.parametrize("name", ["cpu", "numpy"])
@pytest.mark.parametrize("kind", ["a curve", "a grid"])
def test_links_stay_mutual_when_neighbours_are_replaced(name, kind):
    rng = np.random.default_rng(0)
    if kind == "a curve":
        X = np.cumsum(np.where(np.arange(3_000) % 26 == 13, 15, rng.exponential(size=3_000)))[:, None]
    else:
        X = rng.normal(0, 2, (10_000, 2)).round()
    indexed = index_points(X, name, "tree", 1, Progress())
    sample = take_sample(indexed, 15)
    assert (sample.table != indexed.search.neighbours(WIDTH)).any()
    start, column = np.nonzero(sample.survey.mutual[:, None] >> np.arange(WIDTH) & 1)
    edges = set(zip(start, sample.table[start, column], strict=True))
    assert edges == {(end, start) for start, end in edges}


def test_rough_functions_are_good_to_a_thousandth():
    distance = np.geomspace(1e-150, 1e130, 10_000)
    assert_allclose(log_distance(height_of(distance**2)), np.log(distance), atol=1e-4)
    assert_allclose(per_spacing(height_of(distance**2)) * distance, 1, rtol=1e-3)
    assert_allclose(rough_log(distance), np.log(distance), atol=1e-3)
    assert_allclose(rough_exp(np.log(distance)), distance, rtol=1e-3)


def test_merged_regions_have_the_moments_of_their_points():
    points = NUMPY.distinct(np.random.default_rng(0).random((500, 3)) + 1e6, (1.0, 1.0))[0]
    steps = NumpySteps(points, NUMPY.tree(points).neighbours(WIDTH))
    survey = steps.survey()
    trees = steps.scatter(survey.lot, survey.mutual)
    label, parts = pool(steps.describe(trees, survey.height, survey.nat, True), 3, np.arange(len(trees.root)) % 3)
    members, (centre, _, covariance) = label[trees.label] == 1, shape_of(parts.rows, 3)
    assert parts.size[1] == members.sum()
    assert_allclose(centre[1], points[members].mean(0), rtol=0, atol=1e-4)
    assert_allclose(covariance[1], np.cov(points[members].T, bias=True), atol=3e-5)
    assert_allclose(parts.rows[1, HEIGHT], survey.height[members].mean(), rtol=0, atol=2)
    expected = [log_distance(survey.height[members]).var(), np.trace(covariance[1]), survey.nat[members].mean()]
    assert_allclose(parts.rows[1, [HEIGHT_VARIANCE, SPREAD, NAT]] / [1, 1, HEIGHT_STEP], expected, rtol=1e-4)
