"""A fine cluster depends only on the points connected to it, and only through their distances."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from benchmarks import robust_scenes as scenes
from benchmarks.robust_stability import CHANGES, agreements
from sdc_gpu import RobustSDC
from tests.clouds import lattice

RNG = np.random.default_rng(0)
ALONG = np.cumsum(RNG.exponential(size=3_000) + 16 * (np.arange(3_000) % 500 == 0))
CLOUDS = {
    "jumps": scenes.target(4_000, RNG)[0],
    "valleys": scenes.blobs(2_000, RNG)[0],
    "lattices": scenes.lattices(3_000, RNG, jitter=0)[0],
    "a curve with gaps": np.column_stack([ALONG, ALONG]) / 3_000,
    "repeated rows": scenes.target(6_000, RNG)[0].round(2),
    "counts on a grid": (scenes.blobs(8_000, RNG)[0] * 2).round(),
    "islands": np.repeat(RNG.random((80, 2)), 7, axis=0) + RNG.normal(0, 1e-3, (560, 2)),
}
OTHERS = {
    "a row": [[1e5, 0]],
    "a few rows": RNG.normal(-1e9, 1e7, (7, 2)),
    "a no-data value": [[0.5, -np.finfo(float).max]],
    "a cloud": RNG.normal(1e4, 30, (3_000, 2)),
    "a curve": np.outer(RNG.random(9_000), [1, 2]) + 1e3,
    "a grid of counts": np.repeat(lattice(70, 70), 9, axis=0) - 1e4,
}


def assert_same_clusters(found, expected):
    assert_array_equal(found < 0, expected < 0)
    assert adjusted_rand_score(found, expected) == 1


@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.parametrize("name", CLOUDS)
def test_what_lies_far_away_changes_no_fine_cluster(name, other):
    # With a high sensitivity many verdicts are close, so the least change would show.
    model, points = RobustSDC(sensitivity=2, min_cluster_size=5), CLOUDS[name]
    alone, strength = model.fit(points).labels_, model.probabilities_
    assert model.n_clusters_ > 1
    model.fit(np.vstack([points, OTHERS[other]]))
    assert_same_clusters(model.labels_[: len(points)], alone)
    assert_array_equal(model.probabilities_[: len(points)], strength)


def test_a_large_cloud_far_away_does_not_change_the_cells_of_a_small_one():
    model, points = RobustSDC(sensitivity=2), CLOUDS["jumps"]
    together = model.fit_predict(np.vstack([points, np.random.default_rng(1).random((120_000, 2)) + 50]))
    assert_same_clusters(together[: len(points)], model.fit_predict(points))


def test_each_component_has_the_figures_of_its_own_weights(backend):
    rng, points = np.random.default_rng(1), CLOUDS["jumps"][:1_500]
    weights, model = 1 + 4.0 * (points[:, 0] > 0.5), RobustSDC(sensitivity=2, backend=backend, output_type="numpy")
    alone = model.fit(points, sample_weight=weights).labels_
    model.fit(
        np.vstack([points, rng.random((1_500, 2)) + 50]), sample_weight=np.append(weights, rng.lognormal(9, 1, 1_500))
    )
    assert_same_clusters(model.labels_[: len(points)], alone)


def test_a_cluster_is_cut_into_the_same_pieces_whatever_else_there_is():
    points = CLOUDS["valleys"]
    alone, together = (RobustSDC().fit(X)._row_pieces for X in (points, np.vstack([points, OTHERS["a cloud"]])))
    assert_same_clusters(together[: len(points)], alone)


@pytest.mark.parametrize("change", ["shifted", "in feet", "turned"])
def test_a_change_of_frame_keeps_the_borders(change):
    points = scenes.terrain(20_000, np.random.default_rng(0))[0] - [512_000, 5_403_000, 0]
    assert agreements(RobustSDC().fit_predict, points, [change], [0])[change][0] > 0.995


def test_real_scans_keep_their_clusters(data_dir):
    paths = sorted((data_dir / "scans").glob("street-*.npz"))
    found = [agreements(RobustSDC().fit_predict, np.load(path)["points"].astype(float), CHANGES, [0]) for path in paths]
    scores = {change: np.array([each[change] for each in found]) for change in CHANGES}
    assert scores.pop("1% of rows dropped").mean() > 0.93
    assert scores.pop("a far row").min() == scores.pop("a distant cloud").min() == 1
    assert min(map(np.min, scores.values())) > 0.98
