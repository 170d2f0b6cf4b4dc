"""Inputs on which density clusterers are known to go wrong: repeated rows, weights, islands, backgrounds and chance."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from benchmarks import robust_scenes as scenes
from sdc_gpu import SDC, RobustSDC, SuitabilityWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def two_gaussians(n, dim, rng):
    truth = np.arange(n) % 2
    return rng.normal(size=(n, dim)) + 6 * np.outer(truth, np.eye(dim)[0]), truth


@pytest.mark.parametrize(("dim", "step"), [(2, 1), (2, 0.25), (2, 0.02), (1, 0.5), (1, 0.05), (3, 1), (2, [0.1, 0.5])])
def test_rounded_values_keep_their_density(dim, step, rng):
    points, truth = two_gaussians(10_000, dim, rng)
    assert adjusted_rand_score(truth, RobustSDC().fit_predict(np.round(points / step))) > 0.95


@pytest.mark.parametrize("steps", [2, 8, 30])
def test_rounding_makes_no_clusters(steps, rng):
    for points in rng.normal(size=(10_000, 2)), 3 * rng.random((10_000, 2)):
        assert RobustSDC().fit(np.round(points * steps)).n_clusters_ == 1


@pytest.mark.parametrize(("n_sites", "dim"), [(1, 2), (3, 2), (12, 1), (13, 3), (100, 2)])
def test_a_few_much_repeated_rows_are_clusters(n_sites, dim, rng):
    truth = np.repeat(np.arange(n_sites), rng.integers(15, 200, n_sites))
    labels = RobustSDC().fit_predict(rng.random((n_sites, dim))[truth])
    assert labels.min() == 0
    assert adjusted_rand_score(truth, labels) == 1


def test_heavy_rows_leave_the_clusters_around_them_alone(rng):
    points, truth = two_gaussians(2_000, 2, rng)
    heavy = np.repeat([[0, 0], [0.01, 0], [3, 0], [50, 50]], 5_000, axis=0)
    model = RobustSDC().fit(np.vstack([points, heavy]))
    assert adjusted_rand_score(truth, model.labels_[:2_000]) > 0.97
    assert model.n_clusters_ == 3
    assert np.sum(model.labels_ == model.labels_[-1]) == 5_000


def test_a_weight_is_as_many_copies(backend, rng):
    points = two_gaussians(600, 2, rng)[0].round(1)
    weights = rng.integers(0, 4, 600) * (1 + 5 * (points[:, 1] > 0))
    labels = RobustSDC(backend=backend).fit(points, sample_weight=weights).labels_
    assert_array_equal(np.repeat(labels, weights), RobustSDC(backend="numpy").fit_predict(points.repeat(weights, 0)))
    assert labels.max() > 0


@pytest.mark.parametrize("scale", [0.1, 1, 1e6])
def test_weights_shape_the_density(scale, rng):
    points = rng.random((4_000, 2))
    truth = points[:, 0] > 0.5
    model = RobustSDC(assign_noise=True).fit(points, sample_weight=scale * (1 + 5 * truth))
    assert adjusted_rand_score(truth, model.labels_) > 0.9


def test_weights_that_vary_at_random_make_no_clusters(rng):
    assert RobustSDC().fit(rng.random((5_000, 2)), sample_weight=100 * rng.lognormal(size=5_000)).n_clusters_ == 1


def test_sizes_are_weights(rng):
    points = np.vstack([rng.random((100, 2)), rng.random((60, 2)) + 9, rng.random((100, 2)) + 18])
    weights = np.repeat([0.25, 0.5, 0.125], [100, 60, 100])
    assert_array_equal(RobustSDC().fit(points, sample_weight=weights).labels_, np.repeat([1, 0, -1], [100, 60, 100]))


@pytest.mark.parametrize("total", [1, 20, 100])
def test_weights_that_are_too_light_for_the_clusters_get_the_cure(total, rng):
    points = np.repeat(100 * np.eye(10), 100, axis=0) + rng.normal(size=(1_000, 10))
    weights = np.full(1_000, total / 1_000)
    with pytest.warns(
        SuitabilityWarning, match=rf"adds up to only {total}\. .* sample_weight / sample_weight.mean\(\)"
    ):
        RobustSDC().fit(points, sample_weight=weights)
    assert RobustSDC().fit(points, sample_weight=weights / weights.mean()).n_clusters_ == 10


@pytest.mark.filterwarnings("error")
def test_light_weights_that_suffice_get_no_warning(rng):
    assert RobustSDC().fit(two_gaussians(2_000, 2, rng)[0], sample_weight=0.05).n_clusters_ == 2


NO_DATA = {
    "one row": [[-np.finfo(float).max] * 2],
    "one column": [[3, 1e300], [4, 1e300]],
    "several values": [[1e308, -1e308], [-3.4e38, 0], [1e280, 1e290]],
    "most rows": [[np.finfo(float).max, 0]] * 5_000,
}


@pytest.mark.parametrize("rows", NO_DATA.values(), ids=NO_DATA)
def test_a_huge_no_data_value_leaves_the_rest_alone(backend, rows, rng):
    points = two_gaussians(600, 2, rng)[0]
    X = np.vstack([points, rows])
    model, alone = RobustSDC(backend=backend).fit(X), RobustSDC().fit_predict(points)
    assert adjusted_rand_score(alone, model.labels_[:600]) == 1
    assert not np.isin(model.labels_[600:], model.labels_[:600][alone >= 0]).any()
    assert_array_equal(model.predict(X), model.labels_)


def test_a_whole_column_of_no_data_leaves_the_others(rng):
    points, truth = two_gaussians(600, 2, rng)
    assert adjusted_rand_score(truth, RobustSDC().fit_predict(np.column_stack([points, np.full(600, -1e308)]))) > 0.95


def test_the_papers_method_names_the_row_with_a_huge_no_data_value(rng):
    X = np.vstack([[np.nan, 0], rng.random((50, 2)), [0, -np.finfo(float).max], rng.random((50, 2))])
    with pytest.warns(UserWarning, match="NaN") as caught:
        SDC().fit(X)
    assert any("row 51 of X has a coordinate of size 1.798e+308" in str(each.message) for each in caught)


@pytest.mark.parametrize("dim", [1, 2, 8])
def test_islands_of_fewer_points_than_neighbours_are_found(backend, dim, rng):
    truth = np.repeat(np.arange(60), rng.integers(5, 16, 60))
    points = rng.random((60, dim))[truth] * 1e6 + rng.normal(size=(len(truth), dim))
    labels = RobustSDC(backend=backend, min_cluster_size=5).fit_predict(np.vstack([points, rng.random((8, dim)) * 1e6]))
    assert adjusted_rand_score(truth, labels[:-8]) == 1
    assert labels[:-8].min() == 0
    assert_array_equal(labels[-8:], -1)


def test_an_island_of_much_repeated_rows_stays_whole(backend, rng):
    for _ in range(4):
        model = RobustSDC(backend=backend, min_cluster_size=60).fit(
            np.vstack([rng.random((7, 3)), [90] * 3]), sample_weight=10
        )
        assert_array_equal(model.labels_, [0] * 7 + [-1])


@pytest.mark.parametrize("n", [3, 8, 11, 12, 13])
def test_a_row_far_from_a_few_is_noise(n, rng):
    points = np.vstack([rng.normal(size=(n, 2)), [40, 40]])
    assert_array_equal(RobustSDC(min_cluster_size=2).fit_predict(points), [0] * n + [-1])


@pytest.mark.parametrize(("dim", "n_background"), [(2, 150), (2, 600), (2, 3_000), (2, 9_000), (3, 3_000)])
def test_a_background_stays_out_of_the_clusters(dim, n_background, rng):
    blobs = np.repeat(15 * np.eye(3, dim, -1), 1_000, axis=0) + rng.normal(size=(3_000, dim))
    labels = RobustSDC().fit_predict(np.vstack([blobs, rng.uniform(-15, 30, (n_background, dim))]))
    assert adjusted_rand_score(np.arange(3_000) // 1_000, labels[:3_000]) > 0.95
    assert np.isin(labels[3_000:], np.median(labels[:3_000].reshape(3, -1), axis=1)).mean() < 0.2


@pytest.mark.parametrize(("dim", "n_blobs"), [(2, 50), (3, 3), (3, 50), (3, 1_000), (5, 50)])
@pytest.mark.parametrize("width", [0.002, 0.0001])
def test_a_background_around_tight_clusters_is_noise(dim, n_blobs, width, rng):
    truth = np.repeat(np.arange(n_blobs), 200)
    blobs = rng.random((n_blobs, dim))[truth] + rng.normal(0, width, (len(truth), dim))
    labels = RobustSDC().fit_predict(np.vstack([blobs, rng.random((10_000, dim))]))
    assert adjusted_rand_score(truth, labels[: len(truth)]) > 0.95
    assert np.mean(labels[len(truth) :] < 0) > 0.9


def test_a_sparse_cluster_beside_tight_ones_is_no_background(rng):
    tight = np.repeat([[5, 0], [0, 5], [-5, 0]], 300, axis=0) + rng.normal(0, 0.01, (900, 2))
    assert np.mean(RobustSDC().fit_predict(np.vstack([rng.normal(size=(1_000, 2)), tight]))[:1_000] == 0) > 0.95


def test_a_region_with_many_neighbours_takes_little_memory(rng):
    clumps = np.repeat(rng.random((4_000, 2)), 20, axis=0) + rng.normal(0, 1e-4, (80_000, 2))
    points = np.vstack([rng.random((120_000, 2)), clumps])
    tracemalloc.start()
    try:
        RobustSDC(backend="cpu").fit(points)
        assert tracemalloc.get_traced_memory()[1] < 260 * len(points)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(40), marks=pytest.mark.slow)])
def test_flanks_are_no_jumps(seeds):
    counts = [RobustSDC().fit(scenes.rings(20_000, np.random.default_rng(seed))[0]).n_clusters_ for seed in seeds]
    assert sum(count != 2 for count in counts) <= max(len(seeds) // 20, 1)


@pytest.mark.parametrize("dim", [1, 2])
def test_chance_does_not_break_a_curve(dim, rng):
    along = rng.random(120_000)
    assert RobustSDC().fit(np.column_stack([along, along**2])[:, :dim]).n_clusters_ == 1


def test_a_gap_in_a_curve_is_bridged_only_if_chance_explains_it(backend, rng):
    along = np.cumsum(rng.uniform(0.1, 1.9, 3_000))
    along[1_000:] += 15
    along[2_000:] += 60
    assert_array_equal(RobustSDC(backend=backend).fit_predict(along[:, None]), np.repeat([0, 1], [2_000, 1_000]))
