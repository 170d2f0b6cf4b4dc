import doctest
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks import robust_scenes as scenes
from sdc_gpu import RobustSDC
from sdc_gpu._base.containers import to_numpy
from tests.clouds import lattice, random_cloud

RNG = np.random.default_rng(0)
BLOBS = np.vstack([4 * RNG.random((size, 2)) + 30 * row for row, size in enumerate((100, 400, 40))])
TARGET = scenes.target(6_000, RNG)[0]
CLOUDS = {
    **{f"ties {seed}": random_cloud(seed) for seed in range(12)},
    "jumps": TARGET,
    "jumps in 3-D": scenes.terrain(8_000, RNG)[0],
    "valleys": scenes.blobs(2_000, RNG)[0],
    "lattices": scenes.lattices(4_000, RNG, jitter=0)[0],
    "4 columns": RNG.normal(size=(600, 4)) + 3 * (np.arange(600) % 2)[:, None],
    "24 columns": RNG.normal(size=(2_000, 24)) + 1.5 * (np.arange(2_000) % 2)[:, None],
    "far outlier": np.vstack([BLOBS, [1e150, 0]]),
    "distances underflow": np.vstack([BLOBS * 1e-200, [1e200, 0]]),
    "growing gaps": 1.05 ** np.arange(3_000.0)[:, None],
}
each_cloud = pytest.mark.parametrize("points", CLOUDS.values(), ids=CLOUDS)


@parametrize_with_checks([RobustSDC(), RobustSDC(backend="numpy")])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_docstring_example():
    example = doctest.DocTestParser().get_doctest(RobustSDC.__doc__, {}, "RobustSDC", None, 0)
    results = doctest.DocTestRunner().run(example)
    assert results.attempted > results.failed == 0


def assert_same_fit(found, expected, order=slice(None)):
    assert_array_equal(to_numpy(found.labels_), expected.labels_[order])
    assert_array_equal(to_numpy(found.probabilities_), expected.probabilities_[order])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "n_clusters=.* is more than")
        for level in ("auto", 2, expected.n_clusters_ + 20):
            assert_array_equal(to_numpy(found.cut(level).labels_), expected.cut(level).labels_[order])
            assert_array_equal(found.cut(level).hierarchy_, expected.cut(level).hierarchy_)


@each_cloud
@pytest.mark.filterwarnings("error")
def test_backend_order_scale_and_threads_leave_the_fit_unchanged(points):
    order = np.random.default_rng(1).permutation(len(points))
    found = RobustSDC(backend="cpu", n_jobs=3).fit(points[order] * 2.0**-20)
    assert_same_fit(found, RobustSDC(backend="numpy").fit(points), order)


@each_cloud
def test_cuda_gives_the_same_fit(cupy, points):
    found = RobustSDC(backend="cuda", assign_noise=True).fit(cupy.asarray(points))
    assert_same_fit(found, RobustSDC(backend="numpy", assign_noise=True).fit(points))


def test_backends_agree_on_a_cloud_large_enough_for_coarse_cells():
    points = scenes.balls(110_000, np.random.default_rng(2))[0].round(3)
    assert_same_fit(RobustSDC(backend="cpu").fit(points), RobustSDC(backend="numpy").fit(points))


def test_a_fit_on_the_device_makes_few_calls(cupy, softgpu):
    points = cupy.asarray(scenes.terrain(30_000, np.random.default_rng(0))[0])
    with softgpu.measure() as usage:
        RobustSDC(backend="cuda").fit(points)
    assert usage.calls <= 600
    assert usage.round_trips <= 60


def test_clusters_are_numbered_by_falling_size(backend):
    assert_array_equal(RobustSDC(backend=backend).fit_predict(BLOBS), np.repeat([1, 0, 2], [100, 400, 40]))


def test_equal_sizes_are_numbered_by_smallest_point(backend):
    points = np.vstack([lattice(6, 6) + 100, lattice(6, 6)])
    assert_array_equal(RobustSDC(backend=backend).fit_predict(points), np.repeat([1, 0], 36))


def test_a_cloud_that_is_repeated_whole_keeps_its_labels():
    assert_array_equal(RobustSDC().fit_predict(np.vstack([BLOBS] * 3)), np.tile(RobustSDC().fit_predict(BLOBS), 3))


def test_strays_are_noise_unless_assigned(backend):
    points = np.vstack([BLOBS, [-20, -20], [45, 20], [45.1, 20]])
    assert_array_equal(RobustSDC(backend=backend).fit_predict(points)[-3:], -1)
    assert_array_equal(RobustSDC(backend=backend, assign_noise=True).fit_predict(points)[-3:], [1, 0, 0])


def test_a_small_cluster_that_stands_apart_is_noise():
    assert_array_equal(RobustSDC(min_cluster_size=41).fit_predict(BLOBS), np.repeat([1, 0, -1], [100, 400, 40]))


@pytest.mark.parametrize("points", [TARGET, CLOUDS["valleys"]])
def test_a_small_cluster_joins_one_that_it_touches(points):
    sizes = np.bincount(RobustSDC(assign_noise=True).fit_predict(points))
    labels = RobustSDC(min_cluster_size=int(1.2 * sizes.min())).fit_predict(points)
    assert labels.max() + 1 < len(sizes)
    assert np.mean(labels < 0) < 0.02


def test_sensitivity_sets_the_number_of_clusters():
    counts = [RobustSDC(sensitivity=value).fit(TARGET).n_clusters_ for value in (0.1, 1, 4)]
    assert counts[:2] == [1, 3]
    assert counts[2] > 3


@pytest.mark.parametrize("n", [1, 2, 12, 13, 14])
def test_a_few_points_are_one_cluster_or_noise(backend, n):
    assert_array_equal(RobustSDC(backend=backend, min_cluster_size=n).fit_predict(lattice(n, 1)), 0)
    model = RobustSDC(backend=backend, min_cluster_size=n + 1, assign_noise=True).fit(lattice(n, 1))
    assert model.n_clusters_ == 0
    assert_array_equal(model.labels_, -1)


def test_a_pickled_model_predicts_its_labels():
    model = pickle.loads(pickle.dumps(RobustSDC().fit(TARGET)))
    assert_array_equal(model.predict(TARGET), model.labels_)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("n_clusters", 0, ValueError),
        ("n_clusters", "best", ValueError),
        ("n_clusters", 2.0, TypeError),
        ("n_clusters", True, TypeError),
        ("sensitivity", 0, ValueError),
        ("sensitivity", np.nan, ValueError),
        ("sensitivity", "high", TypeError),
        ("min_cluster_size", 0, ValueError),
        ("min_cluster_size", 2.5, TypeError),
        ("assign_noise", "yes", TypeError),
    ],
)
def test_a_bad_parameter_is_named(name, value, error):
    with pytest.raises(error, match=name):
        RobustSDC(**{name: value}).fit(BLOBS)
