"""Labels hide most faults of a step, so the kernels are also compared with NumPy number by number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel.robust import KernelSteps
from sdc_gpu._backends.numpy.robust import NumpySteps
from sdc_gpu._backends.protocol.robust import WIDTH, height_of, to_level
from sdc_gpu._robust.regions import describe, find_borders

NUMPY = choose_backend("numpy", 1)


@pytest.fixture(params=[1, 2, 3, 4, 9])
def points(request):
    rows = np.random.default_rng(0).normal(size=(20_000 if request.param < 4 else 2_000, request.param))
    return NUMPY.distinct(np.round(rows * 300 / request.param**2), (1.0, 1.0))[0]


def run_every_step(steps, points):
    survey = steps.survey(60_000)
    group, nat = (points[:, 0] > 0).astype(np.int32) + (survey.lot % 50 == 0), survey.growth // 10 + 5_000
    links, on_rim = steps.cut(survey.mutual, group)
    height = steps.smooth(survey.height, links, 3)
    basins = describe(NUMPY, steps, points, steps.climb(height, survey.lot, links), height, nat)
    floor = steps.floors(height, links, nat, np.arange(WIDTH + 1, dtype=np.int32) * 99)
    borders = find_borders(NUMPY, steps, basins, links, floor)
    settled = steps.settle(group, height, survey.sharp_height, nat, survey.mutual, 0.4, 9)
    weights = steps.cap_weights(1.01 ** (survey.lot % 999), 4.0)
    weighed = weights, steps.mean_weights(weights, 0, 6, 900.0), steps.tally(group - 1, 2, survey.lot.astype(np.int64))
    return [*weighed, *survey, on_rim, steps.scatter(survey.lot, links), *basins, *borders, *settled]


def test_kernels_equal_numpy(points):
    table = NUMPY.tree(points).neighbours(WIDTH)
    kernels = KernelSteps(choose_backend("cpu", 3).runtime, points, table)
    kernels._slots_per_region = 1  # so that the table of contacts has to grow
    found, expected = (run_every_step(steps, points) for steps in (kernels, NumpySteps(points, table)))
    for pair in zip(found, expected, strict=True):
        assert_array_equal(*pair)


def test_heights_are_logarithms():
    distance = np.geomspace(1e-150, 1e130, 10_000)
    assert_allclose(to_level(height_of(distance**2)), -np.log(distance), atol=1e-3)


def test_regions_have_the_moments_of_their_points():
    points = NUMPY.distinct(np.random.default_rng(0).random((500, 3)) + 1e6, (1.0, 1.0))[0]
    steps = NumpySteps(points, NUMPY.tree(points).neighbours(WIDTH))
    survey = steps.survey(60_000)
    regions = describe(NUMPY, steps, points, steps.scatter(survey.lot, survey.mutual), survey.height, survey.growth)
    largest = regions.size.argmax()
    members = regions.of_point == largest
    assert_allclose(regions.centre[largest], points[members].mean(0), rtol=0, atol=1e-3)
    assert_allclose(regions.covariance[largest], np.cov(points[members].T, bias=True), atol=3e-4)
    assert_allclose(regions.level_variance[largest], to_level(survey.height[members]).var())
