"""Every form of the tree search against an exhaustive one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel import KernelBackend
from sdc_gpu._backends.kernel.host import HostRuntime
from sdc_gpu._backends.kernel.tree import TreeSearch
from sdc_gpu._backends.numpy import NumpyBackend
from sdc_gpu._fit.scale import scale_factors
from tests.clouds import lattice
from tests.paper.reference import squared_distances

RNG = np.random.default_rng(0)
CLOUDS = {
    "one point": np.zeros((1, 2)),
    "one leaf": RNG.random((16, 3)),
    "a leaf and a point": RNG.random((17, 2)),
    "line": RNG.integers(0, 900, (500, 1)) * 0.1,
    "square lattice": lattice(23, 25) * 0.1,
    "cubic lattice at a UTM offset": lattice(8, 9, 10) * 0.01 + [512345.67, 5412345.67, 300],
    "near ties": lattice(24, 24) + RNG.normal(scale=1e-7, size=(576, 2)),
    "ties at float32's margin": lattice(8, 8, 9) + RNG.normal(scale=1e-4, size=(576, 3)),
    "many scales": RNG.normal(size=(700, 3)) * 10.0 ** RNG.integers(-20, 20, (700, 1)),
    "tight pairs": np.repeat(RNG.random((80, 2)), 8, axis=0) + RNG.normal(scale=1e-9, size=(640, 2)),
    "far outliers": np.vstack([RNG.random((1200, 3)), [[1e15, 0, 0], [0, -1e30, 0], [3e38, 3e38, 3e38]]]),
    "squares that underflow": np.vstack([RNG.random((300, 2)) * 1e-200, RNG.random((20, 2)) * 1e100]),
    "binary, 12-D": RNG.integers(0, 2, (1500, 12)).astype(float),
    "all equidistant": np.eye(60),
    "70-D": RNG.normal(size=(150, 70)),
}


@pytest.fixture(params=["numpy", "device forms", "plain C++", "128-bit lanes", "256-bit lanes", "512-bit lanes"])
def any_backend(request, monkeypatch):
    if request.param == "numpy":
        return NumpyBackend(2)
    monkeypatch.setattr(TreeSearch, "widest_instructions", max(request.param_index - 2, 0))
    return KernelBackend(HostRuntime(2, has_host_kernels=request.param != "device forms"))


@pytest.fixture(params=["numpy", "device forms", "cpu"])
def keyed_backend(request):
    if request.param == "numpy":
        return NumpyBackend(2)
    return KernelBackend(HostRuntime(2, has_host_kernels=request.param == "cpu"))


def distinct(backend, data):
    data = np.ascontiguousarray(data)
    return backend.distinct(data, scale_factors(backend.magnitude(data)))[0]


def exhaustive(points, queries, allowed, count, padding):
    order = np.lexsort(points.T[::-1])
    squared = np.where(allowed, squared_distances(queries, points), np.inf)[:, order]
    squared = np.pad(squared, ((0, 0), (0, count)), constant_values=np.inf)
    best = np.argsort(squared, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(squared, best, 1) < np.inf, np.pad(order, (0, count))[best], padding)


@pytest.mark.parametrize("name", CLOUDS)
def test_neighbours(any_backend, name):
    points = distinct(any_backend, CLOUDS[name])
    own = np.arange(len(points))[:, None]
    expected = exhaustive(points, points, own != own.T, 140, own)
    for width in (1, 6, 7, 20, 128, 140):
        assert_array_equal(any_backend.tree(points).neighbours(width), expected[:, :width])


@pytest.mark.parametrize("name", CLOUDS)
def test_neighbours_within_groups(keyed_backend, name):
    points = distinct(keyed_backend, CLOUDS[name])
    rows = np.arange(len(points), dtype=np.int32)
    group = np.random.default_rng(1).geometric(0.3, len(points)).astype(np.int32)  # some groups have one point
    table = np.empty((len(points), 6), np.int32)
    keyed_backend.tree(points).neighbours_within(rows, group, np.bincount(group).astype(np.int32), table)
    allowed = (group[:, None] == group) & (rows[:, None] != rows)
    assert_array_equal(table, exhaustive(points, points, allowed, 6, rows[:, None]))


@pytest.mark.parametrize("name", CLOUDS)
def test_nearest_with_the_same_key(keyed_backend, name):
    rng = np.random.default_rng(2)
    points = distinct(keyed_backend, CLOUDS[name])
    queries = (points[rng.integers(len(points), size=200)] + points[rng.integers(len(points), size=200)]) / 2
    key, query_key = rng.integers(-1, 3, len(points), np.int32), rng.integers(0, 4, 200, np.int32)
    expected = exhaustive(points, queries, query_key[:, None] == key, 1, -1)[:, 0]
    assert_array_equal(keyed_backend.tree(points).nearest(key, queries, query_key), expected)


def test_a_locator_serves_several_threads_at_once(keyed_backend):
    points = distinct(keyed_backend, CLOUDS["square lattice"])
    queries = (points + points[::-1][np.random.default_rng(4).permutation(len(points))]) / 2
    locator = keyed_backend.tree(points).locator()
    backends = [choose_backend(keyed_backend.name, 2) for _ in range(4)]
    with ThreadPoolExecutor(4) as threads:
        for found in threads.map(lambda own: locator.nearest(own, queries), backends):
            assert_array_equal(found, exhaustive(points, queries, True, 1, -1)[:, 0])


def test_distinct_keeps_one_copy_of_each_row(keyed_backend):
    data = np.random.default_rng(3).integers(-20, 20, (50_000, 3)) * np.array([1.0, 0.5, -1.0])  # with -0.0
    data[::2] += 0.0
    points, point_of_row = keyed_backend.distinct(data, (2.0, 4.0))
    assert len(points) == len(np.unique(data + 0.0, axis=0))
    assert_array_equal(points[point_of_row], data * 8)
