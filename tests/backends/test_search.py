"""Every form of the tree search against an exhaustive one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel import host_tree
from sdc_gpu._fit.scale import QUERY_LIMIT, scale_factors
from tests.clouds import lattice
from tests.paper.reference import squared_distances

RNG = np.random.default_rng(0)
ANGLES = np.linspace(0, 2 * np.pi, 90, endpoint=False)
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
    "a ring and its centre": np.vstack([np.c_[np.cos(ANGLES), np.sin(ANGLES)], [0, 0]]) + 1e3,
    "binary, 12-D": RNG.integers(0, 2, (1500, 12)).astype(float),
    "all equidistant": np.eye(60),
    "70-D": RNG.normal(size=(150, 70)),
    # Seen from the one leaf at the origin, squares overflow float32 from 1e19 on, and coordinates from 1e39.
    "a leaf far from all": np.vstack([RNG.random((16, 3)), RNG.random((144, 3)) * np.logspace(13, 45, 144)[:, None]]),
}


def on_every_backend(test):
    """Each number of columns is a compilation for the device, so it gets those that other tests use too."""
    cases = [
        pytest.param(backend, name, marks=[pytest.mark.gpu] * (backend == "cuda"))
        for backend in ("cpu", "numpy", "cuda")
        for name, cloud in CLOUDS.items()
        if backend != "cuda" or cloud.shape[1] in (2, 3, 70)
    ]
    return pytest.mark.parametrize(("backend", "name"), cases)(test)


@pytest.fixture
def steps(backend):
    return choose_backend(backend, 2)


def distinct(steps, data):
    """The distinct points in the backend's memory, and on the host."""
    data = steps.from_host(data, np.float64)
    points = steps.distinct(data, scale_factors(steps.magnitude(data)))[0]
    return points, steps.to_host(points)


def integers(steps, *arrays):
    return [steps.from_host(array, np.int32) for array in arrays]


def exhaustive(points, queries, allowed, count, padding):
    order = np.lexsort(points.T[::-1])
    squared = np.where(allowed, squared_distances(queries, points), np.inf)[:, order]
    squared = np.pad(squared, ((0, 0), (0, count)), constant_values=np.inf)
    best = np.argsort(squared, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(squared, best, 1) < np.inf, np.pad(order, (0, count))[best], padding)


def check_neighbours(steps, name, widths):
    stored, points = distinct(steps, CLOUDS[name])
    own = np.arange(len(points))[:, None]
    expected = exhaustive(points, points, own != own.T, max(widths), own)
    for width in widths:
        assert_array_equal(steps.to_host(steps.tree(stored).neighbours(width)), expected[:, :width])


@pytest.mark.parametrize("name", CLOUDS)
def test_neighbours(steps, name):
    check_neighbours(steps, name, (1, 6, 7) if steps.name == "cuda" else (1, 6, 7, 12, 20, 128, 140))


@pytest.mark.gpu
@pytest.mark.parametrize("width", [15, 40])
@pytest.mark.parametrize("name", ["one leaf", "cubic lattice at a UTM offset", "ties at float32's margin"])
def test_many_neighbours_on_the_device(name, width):
    check_neighbours(choose_backend("cuda", 1), name, [width])


@pytest.mark.parametrize("lanes", range(3), ids=["plain C++", "128-bit lanes", "256-bit lanes"])
@pytest.mark.parametrize("name", CLOUDS)
def test_neighbours_with_narrower_instructions(name, lanes, monkeypatch):
    monkeypatch.setattr(host_tree, "WIDEST_INSTRUCTIONS", lanes)
    check_neighbours(choose_backend("cpu", 2), name, (1, 6, 7, 12, 20, 128))


@on_every_backend
def test_neighbours_within_groups(steps, name):
    stored, points = distinct(steps, CLOUDS[name])
    rows = np.arange(len(points))
    group = np.random.default_rng(1).geometric(0.3, len(points))  # some groups have one point
    table = steps.xp.empty((len(points), 6), np.int32)
    steps.tree(stored).neighbours_within(*integers(steps, rows, group, np.bincount(group)), table)
    allowed = (group[:, None] == group) & (rows[:, None] != rows)
    assert_array_equal(steps.to_host(table), exhaustive(points, points, allowed, 6, rows[:, None]))


@on_every_backend
def test_nearest_with_the_same_key(steps, name):
    rng = np.random.default_rng(2)
    stored, points = distinct(steps, CLOUDS[name])
    queries = (points[rng.integers(len(points), size=200)] + points[rng.integers(len(points), size=200)]) / 2
    key, query_key = rng.integers(-1, 3, len(points)), rng.integers(0, 4, 200)
    stored_key, stored_query_key = integers(steps, key, query_key)
    found = steps.tree(stored).nearest(stored_key, steps.from_host(queries, np.float64), stored_query_key)
    assert_array_equal(steps.to_host(found), exhaustive(points, queries, query_key[:, None] == key, 1, -1)[:, 0])


@on_every_backend
def test_nearest_to_points_of_the_tree(steps, name):
    rng = np.random.default_rng(5)
    stored, points = distinct(steps, CLOUDS[name])
    key, row_key = rng.integers(-1, 3, len(points)), rng.integers(0, 4, len(points))
    rows = np.flatnonzero(key < 1)
    found = steps.tree(stored).nearest_to(*integers(steps, rows, key, row_key))
    assert_array_equal(steps.to_host(found), exhaustive(points, points[rows], row_key[rows, None] == key, 1, -1)[:, 0])


def test_a_locator_serves_several_threads_at_once(steps):
    stored, points = distinct(steps, CLOUDS["square lattice"])
    queries = (points + np.random.default_rng(4).permutation(points)) / 2
    queries[:3] = [[QUERY_LIMIT, 0], [-QUERY_LIMIT, QUERY_LIMIT], [0, 0]]
    locator = steps.tree(stored).locator()

    def locate(own):
        return own.to_host(locator.nearest(own, own.from_host(queries, np.float64)))

    with ThreadPoolExecutor(4) as threads:
        for found in threads.map(locate, [choose_backend(steps.name, 2) for _ in range(4)]):
            assert_array_equal(found, exhaustive(points, queries, True, 1, -1)[:, 0])


def test_distinct_keeps_one_copy_of_each_row(steps):
    data = np.random.default_rng(3).integers(-14, 14, (30_000, 3)) * np.array([1.0, 0.5, -1.0])  # with -0.0
    data[::2] += 0.0
    points, point_of_row = map(steps.to_host, steps.distinct(steps.from_host(data, np.float64), (2.0, 4.0)))
    assert len(points) == len(np.unique(data + 0.0, axis=0))
    assert_array_equal(points[point_of_row], data * 8)


def test_a_group_may_be_scattered_far_beyond_its_leaves(steps):
    stored, points = distinct(steps, np.geomspace(1, 1e9, 600)[:, None] * [1, 1])
    rows, group = np.arange(len(points)), np.argsort(np.argsort(points[:, 0])) % 150
    table = steps.xp.empty((len(points), 6), np.int32)
    steps.tree(stored).neighbours_within(*integers(steps, rows, group, np.bincount(group)), table)
    allowed = (group[:, None] == group) & (rows[:, None] != rows)
    assert_array_equal(steps.to_host(table), exhaustive(points, points, allowed, 6, rows[:, None]))


def test_no_shape_defeats_the_device_tree(softgpu):
    """A poor split or a search that falls back to float64 gives the right answer too, so only the work shows them."""
    rng, cuda, cpu = np.random.default_rng(6), choose_backend("cuda", 1), choose_backend("cpu", 1)
    cube = rng.random((4913, 3))  # two levels above the tiles, and an odd number of leaves
    shapes = {
        "uniform": cube,
        "outlier": np.vstack([cube[1:], [1e15] * 3]),
        "lattice at an offset": lattice(17, 17, 17) * 0.01 + [512345.67, 5412345.67, 300],
        "heavy tails": rng.lognormal(sigma=5, size=cube.shape),
        "line": np.outer(np.geomspace(1, 1e100, len(cube)), [1, 2, 3]),
    }
    for name, cloud in shapes.items():
        stored, points = distinct(cuda, cloud)
        tree = cuda.tree(stored)
        with softgpu.measure() as usage:
            table = tree.neighbours(6)
        assert_array_equal(table.get(), cpu.tree(points).neighbours(6))
        assert usage.seconds("T4") / len(cloud) < 7e-9, name  # uniform points take 3 ns, and 60 in float64
