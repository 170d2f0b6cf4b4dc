"""The certificate accepts good proposals, rejects bad ones, and wide data hardly ever reaches the tree."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu._base.progress import Progress
from sdc_gpu._engines import CertifiedSearch
from sdc_gpu._engines.faiss import FlatProposer, IvfProposer
from sdc_gpu._engines.frame import Frame
from sdc_gpu._fit.index import index_points

random = np.random.default_rng(0)
WIDE = random.normal(size=(600, 24))


def index(X, backend):
    indexed = index_points(X, backend, "tree", None, Progress())
    return indexed.backend, indexed.points, indexed.search


def search_with(library, X, backend="cpu"):
    """Asserts that the table is the tree's, and returns the rows left after each attempt."""
    backend, points, tree = index(X, backend)
    search = CertifiedSearch(backend, points, library, is_wide=X.shape[1] > 8)
    assert_array_equal(backend.to_host(search.neighbours(6)), backend.to_host(tree.neighbours(6)))
    return search.unsettled


def spoiled(spoil):
    pytest.importorskip("faiss")

    class Spoiled(FlatProposer):
        def propose(self, *arguments):
            proposal = super().propose(*arguments)
            spoil(proposal.candidates, proposal.squared)
            return proposal

    return Spoiled


def wrong_point(candidates, squared):
    candidates[:, 1] = candidates[:, -1]
    candidates[:, -1] = -1


def repeated_point(candidates, squared):
    candidates[:, 1], squared[:, 1] = candidates[:, 2], squared[:, 2]


def another_rows_list(candidates, squared):
    candidates[:], squared[:] = np.roll(candidates, 1, axis=0), np.roll(squared, 1, axis=0)


def too_few(candidates, squared):
    candidates[:, 4:] = -1


def out_of_range(candidates, squared):
    candidates[:] += 2**40


def boastful_distance(candidates, squared):
    squared[:, -1] *= 2


def not_numbers(candidates, squared):
    squared[:] = np.nan


@pytest.mark.parametrize("backend_name", ["cpu", "numpy"])
@pytest.mark.parametrize(
    "spoil", [wrong_point, repeated_point, another_rows_list, too_few, out_of_range, boastful_distance, not_numbers]
)
def test_a_wrong_candidate_list_is_caught(spoil, backend_name):
    assert search_with(spoiled(spoil), WIDE, backend_name)[0] == len(WIDE)


def test_a_right_candidate_list_is_accepted():
    assert search_with(spoiled(lambda *_: None), WIDE) == [0]


def test_a_library_that_skips_points_without_a_trace_is_caught_by_the_audit():
    def skip_nearest(candidates, squared):
        candidates[:, 1] = -1

    with pytest.warns(RuntimeWarning, match="missed a neighbour"):
        search_with(spoiled(skip_nearest), WIDE)


def test_neighbours_in_unprobed_lists_are_not_missed():
    pytest.importorskip("faiss")

    def one_probe(frame, points):
        proposer = IvfProposer(frame, points)
        proposer._n_probes = 1
        return proposer

    first, second = search_with(one_probe, random.random((3000, 2)))
    assert second < first / 4
    assert 300 < first < 2700


def test_float32_confusion_is_caught():
    pytest.importorskip("faiss")
    X = random.random((800, 3)) + 10_000 * random.integers(3, size=(800, 1))
    assert search_with(FlatProposer, X)[0] > 400


@pytest.mark.parametrize("expanded", [True, False])
@pytest.mark.parametrize("columns", [1, 3, 200])
def test_the_error_bound_holds(columns, expanded):
    X = random.normal(size=(300, columns)) * 10.0 ** random.integers(-6, 1, (300, 1)) + random.integers(
        3, size=(300, 1)
    )
    backend, points, _ = index(X, "numpy")
    frame = Frame(backend, points, np.float32)
    placed = frame.place(points)
    lengths = (placed**2).sum(1)
    rounded = (
        lengths[:, None] + lengths - 2 * placed @ placed.T if expanded else ((placed[:, None] - placed) ** 2).sum(2)
    )
    distance = frame.distance(((points[:, None] - points) ** 2).sum(2))
    bound = frame.error(frame.lengths(placed)[:, None], distance, expanded=expanded)
    assert 0.001 < (np.abs(rounded - distance**2) / bound).max() <= 0.5


HARD = {
    "plain": WIDE,
    "an outlier 1e15 away": np.vstack([WIDE, np.full(24, 1e15)]),
    "tight clusters far apart": WIDE + 1e5 * random.integers(4, size=(600, 1)),
    "bits": random.integers(2, size=(600, 24)),
    "one-hot": np.eye(150),
    "tiny": WIDE * 1e-200,
}


@pytest.mark.parametrize("cloud", HARD)
def test_wide_searches_leave_next_to_nothing_to_the_tree(place, cloud, monkeypatch):
    backend, points, tree = index(HARD[cloud], place)
    search, n, host = CertifiedSearch(backend, points, None, is_wide=True), len(points), backend.to_host
    settle, left = search._settle, []
    monkeypatch.setattr(search, "_settle", lambda *a, **k: left.append(settle(*a, **k)) or left[-1])
    table, expected = search.neighbours(6), tree.neighbours(6)
    assert_array_equal(host(table), host(expected))

    groups = np.random.default_rng(1).geometric(0.15, n)  # from a hundred points down to one
    group, sizes = backend.from_host(groups, np.int32), backend.from_host(np.bincount(groups), np.int32)
    rows = backend.from_host(np.arange(0, n, 2), np.int32)
    search.neighbours_within(rows, group, sizes, table)
    tree.neighbours_within(rows, group, sizes, expected)
    assert_array_equal(host(table), host(expected))

    queries, query_key = points[::3] * 0.75, backend.from_host(groups[::3] + 1, np.int32)  # the last key has no point
    assert_array_equal(host(search.nearest(group, queries, query_key)), host(tree.nearest(group, queries, query_key)))
    assert max(len(items) for items, _ in left) <= 1


def test_a_hopeless_attempt_is_dropped_after_a_sample():
    asked = []
    search_with(
        spoiled(lambda candidates, squared: asked.append(len(squared)) or squared.fill(0)), random.random((5000, 2))
    )
    assert sum(asked) < 500
