import numpy as np
import pytest
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks import robust_scenes as scenes
from sdc_gpu import RobustSDC


def score(points, truth, **parameters):
    return adjusted_rand_score(truth, RobustSDC(assign_noise=True, **parameters).fit_predict(points))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("scene", scenes.WITH_BORDERS)
def test_borders_are_found(scene, rng):
    assert score(*scene(30_000, rng)) > 0.85


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(100), marks=pytest.mark.slow)])
def test_a_jump_across_a_gradient_is_seldom_missed(seeds):
    scores = [score(*scenes.jump_across_gradient(20_000, np.random.default_rng(seed))) for seed in seeds]
    assert sum(each < 0.7 for each in scores) <= max(len(seeds) // 50, 1)


@pytest.mark.parametrize("scene", [scenes.balls, scenes.terrain, scenes.waves])
def test_borders_are_found_in_small_clouds(scene):
    assert np.mean([score(*scene(5_000, np.random.default_rng(seed))) for seed in range(10)]) > 0.8


def test_a_narrow_valley_parts_two_large_clusters(rng):
    points = rng.random((60_000, 2))
    points = points[(abs(points[:, 0] - 0.5) > 0.008) | (rng.random(len(points)) < 0.03)]
    assert score(points, points[:, 0] > 0.5) > 0.95


def test_a_jump_on_a_curve_is_found(rng):
    curves = [np.append(rng.random(1_000), 1 + rng.random(3_000)) for _ in range(20)]
    assert np.mean([score(along[:, None], along > 1) for along in curves]) > 0.85


@pytest.mark.parametrize("scene", [scenes.jump_across_gradient, scenes.terrain])
def test_borders_are_sharp_in_large_clouds(scene, rng):
    assert score(*scene(200_000, rng)) > 0.95


@pytest.mark.parametrize("jitter", [0, 0.1, 0.5])
def test_lattices_are_split_at_any_jitter(jitter, rng):
    assert score(*scenes.lattices(100_000, rng, jitter)) > 0.95


@pytest.mark.parametrize("n", [100, 3_000, 30_000])
@pytest.mark.parametrize("scene", scenes.WITHOUT_BORDERS)
def test_a_smooth_density_is_one_cluster(scene, n, rng):
    assert RobustSDC().fit(scene(n, rng)[0]).n_clusters_ == 1


def test_the_sparse_corner_of_a_slope_is_no_cluster(rng):
    for _ in range(8):
        points = np.log1p(rng.random((10_000, 2)) * np.expm1(2))
        assert RobustSDC().fit(points).n_clusters_ == 1


@pytest.mark.parametrize("dim", [1, 3, 6, 20])
def test_a_gaussian_is_one_cluster_in_any_dimension(dim, rng):
    assert RobustSDC().fit(rng.normal(size=(4_000, dim))).n_clusters_ == 1


@pytest.mark.parametrize("dim", [2, 5, 16])
def test_small_touching_gaussians_are_split(dim, rng):
    truth = np.arange(300) % 2
    assert score(rng.normal(size=(300, dim)) + 5.5 * truth[:, None] / dim**0.5, truth) > 0.9


def test_squares_that_meet_at_a_corner_are_split(rng):
    truth = np.arange(1_000) % 2
    assert score(rng.random((1_000, 2)) + 0.95 * truth[:, None], truth) > 0.9


def test_a_wide_passage_of_equal_density_is_no_border(rng):
    points = rng.random((30_000, 2))
    assert RobustSDC().fit(points[(abs(points[:, 0] - 0.5) > 0.2) | (abs(points[:, 1] - 0.5) < 0.12)]).n_clusters_ == 1


@pytest.mark.parametrize("n", [1_000, 5_000])
def test_bent_clusters_are_not_cut_into_arcs(n):
    assert np.mean([score(*make_moons(n, noise=0.08, random_state=seed)) for seed in range(60)]) > 0.97
    assert np.mean([score(*scenes.rings(n, np.random.default_rng(seed))) for seed in range(60)]) > 0.97


def test_long_bars_in_noise_are_split(rng):
    truth = np.arange(3_000) % 3
    bars = rng.random((3_000, 2)) * [10, 1] + np.outer(truth, [0, 1.6])
    labels = RobustSDC().fit_predict(np.vstack([bars, rng.random((200, 2)) * [10, 4.2]]))
    assert adjusted_rand_score(truth, labels[:3_000]) > 0.95


def test_the_public_suite(data_dir):
    scores = []
    for path in sorted((data_dir / "suite").glob("*.data.gz")):
        labels = RobustSDC(assign_noise=True).fit_predict(np.loadtxt(path))
        truths = [np.loadtxt(file) for file in path.parent.glob(path.name.replace("data", "labels*"))]
        scores.append(max(adjusted_rand_score(truth[truth > 0], labels[truth > 0]) for truth in truths))
    assert np.mean(scores) > 0.8
