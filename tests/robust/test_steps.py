"""Labels hide most faults of a step, so the kernels are also compared with NumPy bit by bit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel.robust import KernelSteps
from sdc_gpu._backends.numpy.robust import NumpySteps
from sdc_gpu._backends.numpy.robust.arithmetic import NO_CHOICE, rough_exp, rough_log
from sdc_gpu._backends.numpy.robust.merging import shape_of
from sdc_gpu._backends.protocol.regions import LEVEL, LEVEL_VARIANCE, LOG_PEERS, NAT, SPREAD, Limits
from sdc_gpu._backends.protocol.robust import HEIGHT_STEP, WIDTH, Evidence, Layer, height_of, to_level

NUMPY = choose_backend("numpy", 1)
LIMITS = Limits(sensitivity=1.5, least_size=15, least_mass=20, is_grid=False)


@pytest.fixture(params=[1, 2, 3, 4, 9])
def points(request):
    rows = np.random.default_rng(0).normal(size=(8_000 if request.param < 4 else 2_000, request.param))
    rows[::3, 0] += 4
    return NUMPY.distinct(np.round(rows * 300 / request.param**2), (1.0, 1.0))[0]


def by_pair(edges):
    order = np.argsort(edges.pair)
    return [column[order].view(np.int64) for column in edges]


def plain(choices):
    return choices if choices.dtype == np.int64 else (~choices).clip(0, NO_CHOICE).view(np.int64)


def on_points(steps, points):
    survey = steps.survey(60_000)
    group, nat = (points[:, 0] > 0).astype(np.int32) + (survey.lot % 50 == 0), survey.growth // 10 + 5_000
    links, on_rim = steps.cut(survey.mutual, group)
    height, weights = steps.smooth(survey.height, links, 3), steps.cap_weights(1.01 ** (survey.lot % 999), 4.0)
    yield from (*survey, links, on_rim, height, weights, steps.mean_weights(weights, 0, 6, 900.0))
    yield from (steps.scatter(survey.lot, links), steps.climb(height, survey.lot, links))
    yield steps.tally(group - 1, 2, survey.lot.astype(np.int64))
    yield steps.floors(height, links, nat, np.arange(WIDTH + 1, dtype=np.int32) * 99)
    yield from steps.settle(group, height, Evidence(survey.sharp_height, nat, 0.4), survey.mutual, 9)


def on_cells(steps, points):
    survey, merging, jumps = steps.survey(60_000), steps.merging, steps.jumps
    # Few different lots, so that the keys of roots tie.
    layer = Layer(steps.scatter(survey.lot, survey.mutual), survey.height, np.full(len(points), 1, np.int32))
    cell, roots, regions = steps.describe(layer, survey.lot % 3, False)
    regions.rows[:, NAT] = 1 / points.shape[1]
    cells = jumps.connect(steps.contacts(cell, len(roots), survey.mutual, survey.height), regions)
    smoothed = jumps.diffuse(cells, cells.level, 3)
    steepness = jumps.steepness(cells, smoothed)
    label, regions = merging.merge(regions, jumps.downhill(cells, steepness))
    edges = merging.contract(cells.edges, label)
    yield from (cell, roots, cells.first, *by_pair(cells.edges), cells.length, smoothed, steepness, label, *regions)
    yield from (plain(jumps.fit_planes(regions, edges)), jumps.crossings(cells, label))
    yield jumps.diffuse(cells, smoothed, 2, label)
    edges = jumps.measure(cells, smoothed, label, len(edges.pair), 5)
    while costs := merging.summarise(choices := jumps.judge(regions, edges, LIMITS)):
        yield from (*by_pair(edges), plain(choices), costs)
        part, regions = merging.merge(regions, merging.stars(choices, costs[1], regions.size))
        edges = merging.contract(edges, part)
    yield from regions


def on_hills(steps, points):
    survey = steps.survey(60_000)
    nat = np.full(len(points), round(1 / points.shape[1] / HEIGHT_STEP), np.int32)
    layer = Layer(steps.climb(survey.height, survey.lot, survey.mutual), survey.height, nat)
    basin, roots, hills = steps.describe(layer, survey.lot, True)
    hills.rows[:, NAT] *= HEIGHT_STEP
    hills.rows[:, LOG_PEERS] = 5
    contacts = steps.contacts(basin, len(roots), survey.mutual, survey.height)
    yield from (*hills, *by_pair(contacts))
    saddles = steps.valleys.saddles(contacts, hills, (points[roots, 0] > 0).astype(np.int32))
    part = np.arange(len(roots), dtype=np.int32)
    for turn in range(6):
        if (saddles := steps.valleys.carry(saddles, part, hills, LIMITS)) is None:
            break
        part, hills = steps.merging.merge(hills, steps.valleys.move(saddles, hills, LIMITS, 2, turn % 2 == 0))
        yield from (part, *hills)


@pytest.mark.parametrize("run", [on_points, on_cells, on_hills])
def test_kernels_equal_numpy(points, run):
    table = NUMPY.tree(points).neighbours(WIDTH)
    kernels = KernelSteps(choose_backend("cpu", 3).runtime, points, table)
    kernels._slots_per_region = 1  # so that the table of contacts has to grow
    with np.errstate(all="ignore"):
        for number, pair in enumerate(zip(run(kernels, points), run(NumpySteps(points, table), points), strict=True)):
            assert_array_equal(*pair, f"result {number}")


def test_rough_functions_are_good_to_a_thousandth():
    distance = np.geomspace(1e-150, 1e130, 10_000)
    assert_allclose(to_level(height_of(distance**2)), -np.log(distance), atol=1e-3)
    assert_allclose(rough_log(distance), np.log(distance), atol=1e-3)
    assert_allclose(rough_exp(np.log(distance)), distance, rtol=1e-3)


def test_merged_regions_have_the_moments_of_their_points():
    points = NUMPY.distinct(np.random.default_rng(0).random((500, 3)) + 1e6, (1.0, 1.0))[0]
    steps = NumpySteps(points, NUMPY.tree(points).neighbours(WIDTH))
    survey = steps.survey(60_000)
    layer = Layer(steps.scatter(survey.lot, survey.mutual), survey.height, survey.lot % 2)
    region, roots, regions = steps.describe(layer, survey.lot, True)
    label, parts = steps.merging.merge(regions, np.arange(len(roots)) % 3)
    members, (centre, _, covariance) = label[region] == 1, shape_of(parts.rows, 3)
    levels = to_level(survey.height[members])
    assert parts.size[1] == members.sum()
    assert_allclose(centre[1], points[members].mean(0), rtol=0, atol=1e-3)
    assert_allclose(covariance[1], np.cov(points[members].T, bias=True), atol=3e-4)
    expected = [levels.mean(), levels.var(), np.trace(covariance[1]), layer.extra[members].mean()]
    assert_allclose(parts.rows[1, [LEVEL, LEVEL_VARIANCE, SPREAD, NAT]], expected)
