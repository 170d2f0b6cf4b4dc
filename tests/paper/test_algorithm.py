"""The labels are those of the definition, whatever computes them."""

import functools
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC, core_clusters, knn_clusters
from sdc_gpu._backends.kernel import host_finisher
from tests.clouds import random_cloud, random_parameters
from tests.paper.reference import Reference

pytestmark = pytest.mark.filterwarnings("ignore::sdc_gpu.SuitabilityWarning")


@functools.cache
def solved(seed):
    reference = Reference(random_cloud(seed), **random_parameters(seed))
    return reference, reference.sdc()


def assert_same_fit(model, expected):
    for name in ("labels_", "noise_groups_", "hierarchy_"):
        assert_array_equal(getattr(model, name), getattr(expected, name))


def assert_equals_the_definition(seed, backend):
    reference, labels = solved(seed)
    model = SDC(backend=backend, **random_parameters(seed)).fit(random_cloud(seed))
    assert_array_equal(model.labels_, labels)
    assert model.n_clusters_ == labels.max() + 1
    assert sorted(model.hierarchy_[["depth", "size", "eps"]].tolist()) == sorted(reference.groups)
    groups = model.noise_groups_
    assert {frozenset(np.flatnonzero(groups == g).tolist()) for g in range(groups.max() + 1)} == set(reference.noise)


@pytest.mark.parametrize("seed", range(120))
def test_sdc_equals_the_sequential_definition(seed, backend):
    assert_equals_the_definition(seed, backend)


@pytest.mark.parametrize("largest", [0, 60])
def test_it_does_not_matter_which_groups_one_thread_finishes(monkeypatch, largest):
    monkeypatch.setattr(host_finisher, "_MOST_POINTS", largest)
    for seed in range(120):
        assert_equals_the_definition(seed, "cpu")


@pytest.mark.parametrize("seed", range(12))
def test_a_thread_finishes_deep_groups_as_the_levels_do(seed):
    """On a jittered grid whose spacing changes in steps, with strays. The settings are all that a thread takes on."""
    rng = np.random.default_rng(seed)
    axes = [np.cumsum(np.repeat(1.3 ** rng.permutation(8), 10)) for _ in "xy"]
    grid = np.stack(np.meshgrid(*axes, [0]), axis=-1).reshape(-1, 3)[:, : 2 + seed % 2]
    X = np.vstack([grid + rng.normal(0, 0.03, grid.shape), rng.uniform(-20, 260, (60, grid.shape[1]))])
    settings = [
        {},
        {"n_neighbors": 9, "noise_neighbors": 6, "noise_threshold": 0.3, "intrinsic_dim": 1.5},
        {"n_neighbors": 4, "density_neighbors": 7, "min_cluster_size": 6, "min_component_size": 2},
        {
            "eps_min": 0.0,
            "eps_max": 1.6 if seed % 2 else 0.07,
            "eps_step": 0.25 if seed % 2 else 0.01,
            "min_cluster_fraction": 0.01,
            "min_cluster_size": 10,
        },
    ][seed // 3]
    expected, model = (SDC(backend=backend, **settings).fit(X) for backend in ("numpy", "cpu"))
    assert seed >= 9 or expected.hierarchy_["depth"].max() >= 2
    assert_same_fit(model, expected)


@pytest.mark.parametrize("seed", range(200, 230))
def test_core_clusters_equals_the_sequential_definition(seed, backend):
    unused = ("min_component_size", "eps_min", "eps_max", "eps_step")
    parameters = {"eps": 0.075} | {k: v for k, v in random_parameters(seed).items() if k not in unused}
    X = random_cloud(seed)
    assert_array_equal(core_clusters(X, backend=backend, **parameters), Reference(X, **parameters).core_clusters())


@pytest.mark.parametrize("seed", range(300, 320))
def test_knn_clusters_equals_the_sequential_definition(seed, backend):
    used = ("n_neighbors", "density_neighbors", "min_component_size", "assign_noise")
    parameters = {k: v for k, v in random_parameters(seed).items() if k in used}
    X = random_cloud(seed)
    assert_array_equal(knn_clusters(X, backend=backend, **parameters), Reference(X, **parameters).knn_clusters())


@pytest.mark.parametrize("seed", range(20))
def test_row_order_changes_nothing(seed, backend):
    X = random_cloud(seed)
    order = np.random.default_rng(seed).permutation(len(X))
    first = SDC(backend="numpy", **random_parameters(seed)).fit(X)
    second = SDC(backend=backend, **random_parameters(seed)).fit(X[order])
    assert_array_equal(second.labels_, first.labels_[order])
    assert_array_equal(second.noise_groups_, first.noise_groups_[order])
    assert_array_equal(second.hierarchy_, first.hierarchy_)


@pytest.mark.parametrize("exponent", [-900, -664, -1, 30, 664, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_scaling_by_a_power_of_two_changes_nothing(seed, exponent, backend):
    labels = SDC(backend=backend, **random_parameters(seed)).fit_predict(np.ldexp(random_cloud(seed), exponent))
    assert_array_equal(labels, solved(seed)[1])


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_thread_count_changes_nothing(dim):
    # Large enough that every kernel is split among threads, and rounded so that ties and duplicates abound.
    X = np.round(np.random.default_rng(dim).normal(size=(70_000, dim)) * 50_000 ** (1 / dim))
    expected = SDC(backend="numpy", assign_noise=True).fit(X)
    for n_jobs in (1, 2, 7):
        model = SDC(backend="cpu", n_jobs=n_jobs, assign_noise=True).fit(X)
        assert_array_equal(model.labels_, expected.labels_)
        assert_array_equal(model.hierarchy_, expected.hierarchy_)


@pytest.mark.parametrize("parameters", [{"n_neighbors": 4}, {"n_neighbors": 18}, {"eps_min": 0.0}, {"eps": 1.9}])
def test_levels_of_many_runs_equal_the_numpy_backend(monkeypatch, parameters):
    """With rows of other widths than the host specialises for, and at both ends of what it rounds densities to."""
    monkeypatch.setattr(host_finisher, "_MOST_POINTS", 0)
    X = np.round(np.random.default_rng(0).normal(size=(9000, 2)) * 40)
    expected, model = (SDC(backend=backend, **parameters).fit(X) for backend in ("numpy", "cpu"))
    assert_same_fit(model, expected)


def test_hierarchy_lists_parents_first_and_their_parts_by_size():
    X = np.round(np.random.default_rng(0).normal(size=(20_000, 2)) * 100)
    groups = SDC().fit(X).hierarchy_
    assert groups[0].tolist() == (-1, 0, len(np.unique(X, axis=0)), 4.0)
    parts, parents = groups[1:], groups[groups["parent"][1:]]
    assert groups["depth"].max() >= 2
    assert_array_equal(parts["depth"], parents["depth"] + 1)
    assert_array_equal(np.lexsort((-parts["size"], parts["parent"])), np.arange(len(parts)))


@pytest.mark.parametrize(
    ("backend", "pattern"),  # tests/backends has them for cuda
    [("cpu", "*"), ("numpy", "[!c]*"), ("numpy", "cloud-autzen*"), pytest.param("numpy", "c*", marks=pytest.mark.slow)],
)
def test_expected_labels(data_dir, backend, pattern):
    paths = sorted((data_dir / "expected").glob(f"{pattern}.npz"))
    assert paths
    for path in paths:
        with np.load(path) as case:
            model = SDC(backend=backend, **json.loads(str(case["params"])))
            assert_array_equal(model.fit_predict(case["points"]), case["labels"], err_msg=path.name)
