"""Points that sleep through levels change no result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC
from sdc_gpu._backends.kernel import host_finisher
from sdc_gpu._base.progress import Progress
from sdc_gpu._fit.index import index_points
from sdc_gpu._paper import cloud as local
from sdc_gpu._paper import sleepers
from sdc_gpu._paper.parameters import Parameters
from tests.clouds import deep_cloud, random_parameters, staircase
from tests.paper.test_algorithm import assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore::sdc_gpu.SuitabilityWarning")
CALLS = sleepers._CALLS


@pytest.fixture(autouse=True)
def small_clouds_may_sleep(monkeypatch):
    monkeypatch.setattr(sleepers, "_CALLS", 0)


@pytest.fixture
def rows_visited(monkeypatch):
    """By each graph, with no group left to a thread."""
    monkeypatch.setattr(host_finisher, "_MOST_POINTS", 0)
    visited, prepare = [], local.LocalCloud._prepare

    def count_and_prepare(*arguments):
        rows, field = prepare(*arguments)
        visited.append(len(rows))
        return rows, field

    monkeypatch.setattr(local.LocalCloud, "_prepare", count_and_prepare)
    return visited


@pytest.mark.parametrize(
    ("backend", "n_plateaus", "share"),
    [("cpu", 400, 0.2), ("numpy", 120, 0.5), pytest.param("cuda", 120, 0.5, marks=pytest.mark.gpu)],
)
def test_most_points_sleep_through_a_deep_hierarchy(backend, n_plateaus, share, rows_visited, monkeypatch):
    X = staircase(n_plateaus, 40)
    model, visited = SDC(backend=backend).fit(X), sum(rows_visited)
    rows_visited.clear()
    monkeypatch.setattr(local, "_SHALLOW", np.inf)
    assert_same_fit(model, SDC(backend="cpu").fit(X))
    assert model.hierarchy_["depth"].max() > 0.45 * n_plateaus
    assert visited < share * sum(rows_visited)


def test_a_level_too_small_to_repay_the_calls_has_no_sleepers(softgpu, monkeypatch):
    def count_calls():
        with softgpu.measure() as usage:
            SDC(backend="cuda").fit(staircase(30, 40))
        return usage.calls

    with_sleepers = count_calls()
    monkeypatch.setattr(sleepers, "_CALLS", CALLS)
    assert count_calls() < 0.9 * with_sleepers


@pytest.mark.parametrize("seed", range(20))
def test_early_sleep_changes_no_fit(seed, backend, monkeypatch):
    X, parameters = deep_cloud(seed), random_parameters(seed) if seed % 2 else {"min_cluster_size": 8}
    expected = SDC(backend="cpu", **parameters).fit(X)
    monkeypatch.setattr(host_finisher, "_MOST_POINTS", 100 * (seed % 3 == 0))
    monkeypatch.setattr(local, "_SHALLOW", 0)
    monkeypatch.setattr(sleepers, "_LEAST_SHARE", 0)
    assert_same_fit(SDC(backend=backend, **parameters).fit(X), expected)


def test_no_look_is_made_where_all_edges_are_open(monkeypatch):
    X, parameters = deep_cloud(0), {"eps_min": 1.9, "eps_max": 2.2}
    expected = SDC(**parameters).fit(X)
    monkeypatch.setattr(local, "_SHALLOW", 4)
    assert_same_fit(SDC(**parameters).fit(X), expected)


class Driven:
    """A cloud whose groups are known by their first points, since a split numbers them in any order."""

    def __init__(self, indexed, parameters, may_sleep):
        self.cloud = local.LocalCloud(indexed.backend, indexed.points, indexed.search, parameters)
        self.may_sleep, self.n_slept = may_sleep, 0

    def names(self):
        _, first, group = np.unique(self.cloud.backend.to_host(self.cloud.group), True, True)
        return first[group]

    def divide(self, names, eps, least, step):
        cloud, group = self.cloud, self.cloud.backend.to_host(self.cloud.group)
        order = np.argsort(group[names])
        cloud._next_look = 0 if self.may_sleep else np.inf
        graph = cloud.graph(group[names][order], eps[None], np.full(len(names), least), detect_noise=False)
        self.n_slept += cloud.sleepers is not None
        counts = graph.count()[np.argsort(order)]
        sizes = graph.split(step[order], merge=True)[1]
        return counts, np.sort(sizes), self.names()


def divide_at_random(seed, backend, monkeypatch):
    """Any groups in any order, also of clouds so rough that bodies are small and have much to do with the rest.

    Returns how many graphs had sleepers.
    """
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(sleepers, "_MOST_BANDS", [1, 4, 2][seed % 3])
    if seed % 4 == 3:
        X = deep_cloud(seed)
    else:
        X = rng.normal(size=(1500, 2))
        X *= 2 ** rng.uniform(0, rng.choice([3, 10, 20]), (len(X), 1))
    parameters = Parameters(n_neighbors=int(rng.choice([3, 4, 5, 7])), density_neighbors=int(rng.choice([2, 4])))
    indexed = index_points(X, backend, "tree", 1, Progress())
    plain, sleepy = Driven(indexed, parameters, False), Driven(indexed, parameters, True)
    least, eps = int(rng.choice([1, 2, 4, 12, 40])), rng.choice([0.002, 0.02, 0.2]) * np.array([1, 1.5, 3, 8])
    for _ in range(10):
        names = np.unique(plain.names())
        names = names[(rng.random(len(names)) < rng.choice([0.5, 1, 1, 1])) | (names == rng.choice(names))]
        step = rng.integers(local.UNCUT, len(eps), len(names))
        for expected, found in zip(*(each.divide(names, eps, least, step) for each in (plain, sleepy)), strict=True):
            assert_array_equal(found, expected)
    return sleepy.n_slept


def test_sleep_changes_no_graph_and_no_split(backend, monkeypatch):
    monkeypatch.setattr(sleepers, "_LEAST_SHARE", 0)
    seeds = {"cpu": range(70), "numpy": range(10, 27), "cuda": range(11, 15)}[backend]
    assert sum(divide_at_random(seed, backend, monkeypatch) for seed in seeds) > 3 * len(seeds)
