"""The cuda backend end to end: on a real device or on softgpu."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC, core_clusters, knn_clusters
from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel.cuda import CudaRuntime
from sdc_gpu._backends.kernel.sources import device_kernels
from tests import tour
from tests.clouds import lattice, random_cloud, random_parameters


@pytest.mark.parametrize("seed", range(12))
def test_results_equal_those_of_the_numpy_backend(cupy, seed):
    X, parameters = random_cloud(seed), random_parameters(seed)
    expected = SDC(backend="numpy", **parameters).fit(X)
    model = SDC(backend="cuda", **parameters).fit(cupy.asarray(X))
    assert model.backend_ == "cuda"
    assert_array_equal(model.labels_.get(), expected.labels_)
    assert_array_equal(model.noise_groups_.get(), expected.noise_groups_)
    assert_array_equal(model.hierarchy_, expected.hierarchy_)
    assert_array_equal(model.predict(cupy.asarray(X + 0.5)).get(), expected.predict(X + 0.5))


@pytest.mark.parametrize("function", [core_clusters, knn_clusters])
def test_functions_equal_those_of_the_numpy_backend(cupy, function):
    X = random_cloud(3)
    assert_array_equal(function(cupy.asarray(X), backend="cuda").get(), function(X, backend="numpy"))


@pytest.mark.parametrize("n_neighbors", [9, 10, 40])
def test_each_capacity_of_the_neighbour_list_breaks_ties_alike(cupy, n_neighbors):
    X = np.random.default_rng(0).integers(14, size=(1500, 3))
    labels = SDC(backend="cuda", n_neighbors=n_neighbors).fit_predict(X)
    assert_array_equal(labels, SDC(backend="numpy", n_neighbors=n_neighbors).fit_predict(X))


def test_every_file_of_kernels_keeps_within_bounds_when_run_backwards(softgpu):
    softgpu.run_backwards()
    with softgpu.measure() as usage, softgpu.without_pools():
        tour.take_tour("cuda", "cpu")
    tour.check_coverage(usage.launches, device_kernels().__contains__)


def fit_measured(softgpu, rows, **parameters):
    with softgpu.measure() as usage:
        return SDC(backend="cuda", **parameters).fit(rows), usage


def test_a_fit_and_a_prediction_stay_on_the_device(cupy, softgpu):
    rows = cupy.asarray(np.random.default_rng(0).random((10_000, 3), np.float32))
    model, usage = fit_measured(softgpu, rows, assign_noise=True)
    assert usage.bus_bytes < len(rows)
    with softgpu.measure() as usage:
        labels = model.predict(rows)
    assert usage.bus_bytes < 1000
    assert_array_equal(labels.get(), model.labels_.get())


def test_calls_and_round_trips_do_not_grow_with_the_clusters(cupy, softgpu):
    def count(n_islands):
        X = (lattice(6400 // n_islands // 8, 8)[None] + 5000 * lattice(n_islands, 1)[:, None]).reshape(-1, 2)
        model, usage = fit_measured(softgpu, cupy.asarray(X), eps=1.0)
        assert model.n_clusters_ == n_islands
        return usage.calls, usage.round_trips

    assert np.all(np.array(count(160)) <= 1.1 * np.array(count(4)))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda cupy, good: (good, good),
        lambda cupy, good: (good, good, good, good),
        lambda cupy, good: (good.astype(np.int64), good, good),
        lambda cupy, good: (cupy.zeros(8, np.int32)[::2], good, good),
        lambda cupy, good: (good.get(), good, good),
        lambda cupy, good: (0, good, good),
    ],
)
def test_a_launch_is_checked_against_the_signature(cupy, spoil):
    with pytest.raises(TypeError, match="kernel take"):
        CudaRuntime(cupy, 1).launch("take", 4, *spoil(cupy, cupy.zeros(4, np.int32)))


def test_offsets_past_two_to_the_31_do_not_wrap(cupy, softgpu, monkeypatch):
    softgpu.leave_free(2**35)
    with monkeypatch.context() as patch, cupy.cuda.using_allocator(None):
        patch.setattr(ctypes, "memset", lambda *_: None)  # unpoisoned, the 16 GiB before the last row cost nothing
        rows = cupy.empty((2**21 + 1, 2**10))
    rows[-1].set(np.arange(2.0**10))
    backend, last = choose_backend("cuda", 1), cupy.asarray(np.array([[2**21]]))
    query, nobody = cupy.asarray(np.arange(2.0**10)[None] + 1), backend.from_host([-1], np.int32)
    assert backend.rank(rows, query, nobody, last)[0].get().tolist() == [[2**10]]


@pytest.mark.parametrize("backend_name", ["cuda", "cpu"])
def test_a_point_exactly_at_the_limit_of_a_search_is_found(cupy, backend_name):
    backend = choose_backend(backend_name, None)
    tree = backend.tree(backend.from_host(lattice(40) + 10, np.float64))
    query, limit = backend.from_host([[7.0]], np.float64), backend.from_host([9.0], np.float64)
    query_group, group, sizes = (backend.from_host(values, np.int32) for values in ([0], np.zeros(40), [40]))
    assert backend.to_host(tree.neighbours_of(query, query_group, limit, group, sizes, 2)).tolist() == [[0, -1]]
