import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

from benchmarks.robust_shapes import lumpy_rings, lumpy_spirals
from sdc_gpu import RobustSDC, plot
from sdc_gpu._robust import estimator
from sdc_gpu._robust.hierarchy import gaps, merges
from sdc_gpu._robust.hierarchy.pieces import Contacts, Pieces
from tests.clouds import lattice


def blobs(centres, sizes, seed=0):
    truth = np.repeat(np.arange(len(centres)), sizes)
    centres = np.array(centres, float)
    return centres[truth] + np.random.default_rng(seed).normal(size=(len(truth), centres.shape[1])), truth


# Three far pairs of blobs, and a stray.
PAIRS, BLOB = blobs([[0, 0], [12, 0], [500, 0], [512, 0], [0, 700], [12, 700]], [300, 280, 260, 240, 220, 200])
PAIRS = np.vstack([PAIRS, [-40, 0]])


@pytest.fixture(scope="module")
def model():
    return RobustSDC().fit(PAIRS)


def test_a_number_merges_the_nearest_clusters_and_keeps_the_noise(backend, model):
    merged = RobustSDC(n_clusters=3, backend=backend).fit(PAIRS)
    assert (model.n_clusters_, merged.n_clusters_, merged.labels_[-1]) == (6, 3, -1)
    assert_array_equal(merged.labels_, model.labels_ // 2)
    assert_array_equal(merged.predict([[12, 1], [512, 1], [12, 701]]), [0, 1, 2])


def test_assigned_noise_follows_its_cluster_at_every_level(backend):
    fine = RobustSDC(assign_noise=True, backend=backend).fit(PAIRS)
    assert_array_equal(fine.labels_, [*BLOB, 0])
    assert_array_equal(fine.cut(3).labels_, [*BLOB // 2, 0])
    assert fine.probabilities_[-1] == 0


def test_levels_are_nested_and_numbered_by_falling_size(model):
    levels = [model.cut(count).labels_ for count in range(1, 12)]
    assert_array_equal(levels[5], model.labels_)
    for count, (coarse, fine) in enumerate(pairwise(levels), 2):
        assert len(np.unique(np.column_stack([coarse, fine])[fine >= 0], axis=0)) == fine.max() + 1 == count
        assert (np.diff(np.bincount(fine[fine >= 0])) <= 0).all()


@pytest.mark.parametrize("n_clusters", [None, "auto", 2, 9])
def test_a_cut_equals_a_fit_without_searching_or_changing_the_model(monkeypatch, n_clusters):
    expected, first = RobustSDC(n_clusters=n_clusters).fit(PAIRS), RobustSDC(n_clusters=4).fit(PAIRS)
    first.predict(PAIRS[:1])
    monkeypatch.delattr(estimator, "find_clusters")
    for source in (first, pickle.loads(pickle.dumps(first))):
        found = source.cut(n_clusters)
        assert (found.get_params(), found.n_clusters_) == (expected.get_params(), expected.n_clusters_)
        for name in ("labels_", "hierarchy_", "probabilities_"):
            assert_array_equal(getattr(found, name), getattr(expected, name))
        assert_array_equal(found.predict(PAIRS), expected.labels_)
        assert source.n_clusters == source.n_clusters_ == source.labels_.max() + 1 == source.predict(PAIRS).max() + 1


def test_a_cut_keeps_the_container_and_the_rows_without_a_place():
    frame = pytest.importorskip("pandas").DataFrame(np.vstack([PAIRS, [np.nan, 0]])).rename(lambda row: -row)
    with pytest.warns(UserWarning, match="NaN"):
        coarse = RobustSDC(output_type="input").fit(frame).cut(1)
    assert coarse.labels_.index.equals(frame.index)
    assert coarse.probabilities_.index.equals(frame.index)
    assert (coarse.labels_[0], coarse.labels_.iloc[-1], coarse.probabilities_.iloc[-1]) == (0, -1, 0)


@pytest.mark.parametrize(("shape", "count"), [(lumpy_rings, 3), (lumpy_spirals, 2)])
def test_bent_shapes_close_before_they_join_each_other(shape, count):
    natural = []
    for seed in range(5):
        points, truth = shape(6_000, np.random.default_rng(seed))
        fine = RobustSDC(assign_noise=True).fit(points)
        assert fine.n_clusters_ > 2 * count
        assert adjusted_rand_score(truth, fine.cut(count).labels_) > 0.99
        natural.append(fine.cut("auto").n_clusters_)
    assert natural.count(count) >= 4  # now and then the lumps are the more natural level


def test_auto_keeps_equal_clusters_apart_and_one_cluster_whole():
    assert RobustSDC(n_clusters="auto").fit(blobs(7 * lattice(4, 4), 150)[0]).n_clusters_ == 16
    assert RobustSDC(n_clusters="auto").fit(blobs([[0, 0]], 1_000)[0]).n_clusters_ == 1


@pytest.mark.parametrize("size", [10, 25])
def test_auto_keeps_many_small_islands_apart(size):
    points = blobs(1e4 * np.random.default_rng(0).random((100, 2)), size)[0]
    assert RobustSDC(n_clusters="auto", min_cluster_size=5).fit(points).n_clusters_ == 100


def test_a_speck_far_away_joins_the_nearest_cluster_before_large_ones_merge():
    points, truth = blobs([[0, 0], [12, 0], [60, 0]], [2_000, 1_500, 20])
    fine = RobustSDC(assign_noise=True).fit(points)
    assert fine.n_clusters_ == 3
    assert_array_equal(fine.cut(2).labels_, np.minimum(truth, 1))


def test_a_number_above_the_fine_clusters_divides_one_at_its_weakest_place():
    points, truth = blobs([[0, 0], [4, 0], [40, 0]], [400, 400, 300])
    fine = RobustSDC(sensitivity=0.1, assign_noise=True).fit(points)
    assert fine.n_clusters_ == 2
    assert adjusted_rand_score(truth, fine.cut(3).labels_) > 0.85


@pytest.mark.parametrize("least", [15, 90, 2_000])
def test_too_high_a_number_warns_and_respects_min_cluster_size(least):
    with pytest.warns(UserWarning, match="n_clusters=1000 is more than"):
        found = RobustSDC(n_clusters=1_000, min_cluster_size=least).fit(PAIRS)
    sizes = np.bincount(found.labels_[found.labels_ >= 0])
    assert len(sizes) == found.n_clusters_ == (len(found.hierarchy_) + 1) // 2
    assert len(sizes) > 6 if least < 100 else len(sizes) == 0
    assert (sizes >= least).all()


def test_the_table_describes_every_cut(model):
    table, sizes = model.cut(3).hierarchy_, np.bincount(model.labels_ + 1)[1:]
    assert len(table) == 11
    assert table[0].tolist() == (-1, 0, sizes.sum(), 1, -1)
    assert_array_equal(table["depth"][1:], table["depth"][table["parent"][1:]] + 1)
    assert_array_equal(table["size"][1::2] + table["size"][2::2], table["size"][table["parent"][1::2]])
    assert_array_equal(np.sort(np.delete(table["size"], table["parent"][1:]))[::-1], sizes)
    assert (table["cost"][1:] < table["cost"][table["parent"][1:]]).all()
    shown = np.sort(table[table["label"] >= 0], order="label")
    assert_array_equal(shown["size"], sizes[::2] + sizes[1::2])


def test_weights_count_as_copies_in_the_tree():
    weights = np.where(PAIRS[:, 1] > 300, 3, 1)
    weighted = RobustSDC(n_clusters=3).fit(PAIRS, sample_weight=weights)
    copied = RobustSDC(n_clusters=3).fit(np.repeat(PAIRS, weights, 0))
    assert_array_equal(weighted.hierarchy_, copied.hierarchy_)
    assert_array_equal(np.repeat(weighted.probabilities_, weights), copied.probabilities_)
    assert_array_equal(weighted.predict([[0, 700], [0, 0]]), [0, 1])


def test_probabilities_fall_from_the_core_to_the_rim(backend):
    points = np.vstack([blobs([[0, 0]], 2_000)[0], [50, 0]])
    strength, radius = RobustSDC(backend=backend).fit(points).probabilities_, np.hypot(*points.T)
    assert (strength.max(), strength[-1]) == (1, 0)
    # The spacing in a Gaussian grows as exp(radius ** 2 / 4).
    for ring in (0.5, 1.5, 2.5):
        assert_allclose(np.median(strength[abs(radius - ring) < 0.1]), min(np.exp((0.5 - ring**2) / 4), 1), atol=0.08)


def test_probabilities_are_zero_for_noise_alone_and_do_not_favour_dense_clusters():
    rng = np.random.default_rng(0)
    found = RobustSDC().fit(np.vstack([rng.random((1_500, 2)), 100 * rng.random((1_000, 2)) + 500, [-900, 0]]))
    assert_array_equal(found.probabilities_ == 0, found.labels_ < 0)
    assert_allclose(*(np.median(found.probabilities_[found.labels_ == label]) for label in (0, 1)), atol=0.03)


def test_copies_of_one_row_belong_fully_to_their_own_cluster():
    assert_array_equal(RobustSDC().fit(np.repeat([[0, 0], [10, 0], [0, 10]], 200, 0)).probabilities_, 1)


def test_a_hub_of_equal_parts_takes_few_steps(monkeypatch):
    n, calls, priority = 2_000, [], merges._Merger._priority
    monkeypatch.setattr(merges._Merger, "_priority", lambda *arguments: calls.append(1) or priority(*arguments))
    spokes = np.arange(1, n)
    contacts = Contacts(0 * spokes, spokes, 0 * spokes + 5, np.full(n - 1, -9.0))
    mass = np.append(10**6, np.full(n - 1, 20))
    tree = merges.grow_tree(Pieces(np.arange(n), lattice(50, 40), np.zeros(n), mass, mass, 1.0, 15, contacts))
    assert_array_equal(np.bincount(tree.label_pieces(10)), [n - 9] + [1] * 9)
    assert len(calls) < 20 * n


def test_few_seeds_search_for_the_ways_between_many_far_groups(monkeypatch):
    rng, n_far_queries = np.random.default_rng(0), []

    class CountingTree(gaps.KDTree):
        def query(self, queries, k=1, **options):
            n_far_queries.append(len(queries) * (k == 1))
            return super().query(queries, k, **options)

    monkeypatch.setattr(gaps, "KDTree", CountingTree)
    group, ones = np.repeat(np.arange(64), 100), np.ones(6_400, int)
    seeds, apart = 1e4 * rng.random((64, 10))[group] + rng.normal(size=(6_400, 10)), Contacts(*np.empty((4, 0), int))
    tree = merges.grow_tree(Pieces(np.arange(6_400), seeds, 0.0 * ones, 20 * ones, 20 * ones, 1.0, 15, apart))
    assert adjusted_rand_score(group, tree.label_pieces(64)) == 1
    assert 0 < sum(n_far_queries) < 2 * len(seeds)


def test_a_model_of_the_first_release_says_what_it_lacks(tmp_path):
    old = pickle.loads((Path(__file__).parents[1] / "releases/7affaea/robust.pickle").read_bytes())
    old = pickle.loads(pickle.dumps(old))
    uses = lambda: old.cut(2), lambda: old.probabilities_, lambda: plot.hierarchy(old, tmp_path / "tree.png")
    for use in uses:
        with pytest.raises(NotFittedError, match=r"older sdc-gpu.*fit it again"):
            use()
    with pytest.raises(NotFittedError, match="not fitted yet"):
        RobustSDC().cut(2)
    assert old.fit(PAIRS).cut(3).n_clusters_ == 3


def test_the_picture_shows_each_level_and_marks_the_models_own(model, tmp_path):
    pytest.importorskip("matplotlib")
    ax = plot.hierarchy(model.cut(3), tmp_path / "tree.png")
    assert (ax.get_title(), ax.lines[0].get_ydata()[0]) == ("3 clusters of 6", 3)
    boxes = [path.get_extents() for bars in ax.collections for path in bars.get_paths()]
    for count in range(1, 7):
        widths = sorted((box.width for box in boxes if box.y0 < count < box.y1), reverse=True)
        assert_array_equal(widths, np.bincount(model.cut(count).labels_ + 1)[1:])
    assert plot.hierarchy(RobustSDC().fit(PAIRS[:3]), tmp_path / "none.png").get_title() == "0 clusters"


def test_a_cut_stays_on_the_device(cupy, softgpu, model):
    fine = RobustSDC(backend="cuda").fit(cupy.asarray(PAIRS))
    with softgpu.measure() as usage:
        coarse = fine.cut(3)
    assert usage.bus_bytes < len(PAIRS)
    assert_array_equal(coarse.labels_.get(), model.cut(3).labels_)
    assert_array_equal(pickle.loads(pickle.dumps(fine)).cut(3).labels_, model.cut(3).labels_)
