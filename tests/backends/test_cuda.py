"""The cuda backend end to end: on the stand-in, and on a GPU where there is one."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC, core_clusters, knn_clusters
from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel import KernelBackend
from sdc_gpu._backends.kernel.cuda import CudaRuntime
from tests.clouds import lattice, random_cloud, random_parameters


@pytest.mark.parametrize("seed", range(30))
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


def fit_counted(standin, X, **parameters):
    """Fit from device memory, with the counts of that fit alone. The input is not part of the peak."""
    rows = standin.cupy.asarray(X)
    standin.reset_counts()
    before = standin.memory
    model = SDC(backend="cuda", **parameters).fit(rows)
    return model, standin.peak_memory - before


def assert_frugal(standin, peak, n_rows):
    assert standin.largest_copy < n_rows / 4
    assert standin.launches.total() < 3000
    assert standin.synchronisations < 500
    assert peak + 24 * n_rows <= 200 * n_rows


def test_expected_labels_within_the_budgets(standin, data_dir):
    paths = sorted((data_dir / "expected").glob("*.npz"))
    assert "cloud-lone-star" in [path.stem for path in paths]
    for path in paths:
        with np.load(path) as case:
            model, peak = fit_counted(standin, case["points"], **json.loads(str(case["params"])))
            if path.stem == "cloud-lone-star":
                assert_frugal(standin, peak, len(model.labels_))
            assert_array_equal(model.labels_.get(), case["labels"], err_msg=path.name)


def test_a_fit_and_a_prediction_stay_on_the_device(standin):
    X = np.random.default_rng(0).random((30_000, 3), np.float32)
    model, peak = fit_counted(standin, X, assign_noise=True)
    assert_frugal(standin, peak, len(X))
    rows = standin.cupy.asarray(X)
    standin.reset_counts()
    labels = model.predict(rows)
    assert standin.largest_copy < 100
    assert_array_equal(labels.get(), model.labels_.get())


def test_launches_and_synchronisations_do_not_grow_with_the_clusters(standin):
    def count(n_islands):
        X = (lattice(6400 // n_islands // 8, 8)[None] + 5000 * lattice(n_islands, 1)[:, None]).reshape(-1, 2)
        model, _ = fit_counted(standin, X, eps=1.0)
        assert model.n_clusters_ == n_islands
        return standin.launches.total(), standin.synchronisations

    assert np.all(np.array(count(160)) <= count(4))


def test_all_work_is_on_the_current_stream(standin):
    with standin.cupy.cuda.Stream(non_blocking=True) as stream:
        fit_counted(standin, random_cloud(0))
    assert standin.streams_used == {stream.ptr}


@pytest.mark.parametrize(("columns", "n_neighbors"), [(1, 7), (3, 7), (3, 16), (12, 7)])
def test_a_full_device_says_how_much_would_do(standin, columns, n_neighbors):
    X = np.random.default_rng(0).random((3000, columns))
    standin.memory_limit = 50 * len(X)
    with pytest.raises(MemoryError, match=r"3,000 rows .* managed memory .* backend='cpu'") as caught:
        SDC(backend="cuda", n_neighbors=n_neighbors).fit(X)
    needed = int(re.search(r"need about ([\d,]+) bytes", str(caught.value))[1].replace(",", ""))
    standin.memory_limit = standin.memory + needed
    _, peak = fit_counted(standin, X, n_neighbors=n_neighbors)
    assert needed < 3 * (peak + X.nbytes)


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


def test_offsets_past_two_to_the_31_do_not_wrap(standin, tmp_path):
    # A sparse file stands in for the 16 GiB that lie before the last row.
    data = np.memmap(tmp_path / "rows", np.float64, "w+", shape=(2**21 + 1, 2**10))
    data[-1] = np.arange(2**10)
    cupy, runtime = standin.cupy, CudaRuntime(standin.cupy, 1)
    rows, last, copy = cupy.ndarray(data), runtime.from_host([2**21], np.int32), cupy.empty((1, 2**10))
    runtime.launch("copy_scaled", 1, last, rows, 2**10, 1.0, 1.0, copy)
    assert_array_equal(copy.get(), data[-1:])
    squared, _ = KernelBackend(runtime).rank(rows, copy + 1, last, cupy.full((1, 1), 2**21, np.int64))
    assert squared.get().tolist() == [[2**10]]


@pytest.mark.parametrize("backend_name", ["cuda", "cpu"])
def test_a_point_exactly_at_the_limit_of_a_search_is_found(cupy, backend_name):
    backend = choose_backend(backend_name, None)
    tree = backend.tree(backend.from_host(lattice(40) + 10, np.float64))
    query, limit = backend.from_host([[7.0]], np.float64), backend.from_host([9.0], np.float64)
    query_group, group, sizes = (backend.from_host(values, np.int32) for values in ([0], np.zeros(40), [40]))
    assert backend.to_host(tree.neighbours_of(query, query_group, limit, group, sizes, 2)).tolist() == [[0, -1]]
