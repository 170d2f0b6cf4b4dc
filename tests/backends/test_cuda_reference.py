"""The cuda backend on the reference data: its labels in any order of blocks, and its budgets."""

import contextlib
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import gmean
from sklearn.datasets import make_blobs

from sdc_gpu import SDC, io
from sdc_gpu.cli import main

slow = pytest.mark.slow
SOME = ["paper-Combine*", "table1-*", "image-1", "blobs-2-3d"]


def assert_expected_labels(data_dir, pattern):
    paths = sorted((data_dir / "expected").glob(f"{pattern}.npz"))
    assert paths
    for path in paths:
        with np.load(path) as case:
            labels = SDC(backend="cuda", **json.loads(str(case["params"]))).fit_predict(case["points"])
            assert_array_equal(labels, case["labels"], err_msg=path.name)


@pytest.mark.parametrize("pattern", [*SOME, pytest.param("*", marks=slow)])
def test_expected_labels(cupy, data_dir, pattern):
    assert_expected_labels(data_dir, pattern)


@pytest.mark.parametrize("pattern", [*SOME, pytest.param("*", marks=slow)])
@pytest.mark.parametrize("way", ["backwards", "no pool"])
def test_expected_labels_on_a_less_forgiving_device(softgpu, data_dir, way, pattern):
    if way == "backwards":
        softgpu.run_backwards()
    with softgpu.without_pools() if way == "no pool" else contextlib.nullcontext():
        assert_expected_labels(data_dir, pattern)


@pytest.mark.parametrize("name", ["autzen_trim", pytest.param("lone-star", marks=slow)])
def test_the_command_gives_the_expected_labels(cupy, data_dir, tmp_path, name):
    output = tmp_path / "out.laz"
    assert main(["cluster", str(data_dir / "clouds" / f"{name}.laz"), "-o", str(output), "--backend", "cuda"]) == 0
    assert_array_equal(io.read(output)["cluster"], np.load(data_dir / "expected" / f"cloud-{name}.npz")["labels"])


def fit_within_memory_and_bus(cupy, softgpu, points):
    rows = cupy.asarray(points)
    with softgpu.measure() as usage:
        labels = SDC(backend="cuda").fit_predict(rows)
    assert_array_equal(labels.get(), SDC(backend="cpu").fit_predict(points))
    assert usage.bus_bytes < len(points)
    assert usage.peak_bytes + rows.nbytes <= 120 * len(points)
    return usage


def scan(data_dir, name):
    return np.load(data_dir / "expected" / f"cloud-{name}.npz")["points"]


def test_a_generated_cloud_keeps_to_the_budgets(cupy, softgpu):
    fit_within_memory_and_bus(cupy, softgpu, np.random.default_rng(0).random((60_000, 3)))


@pytest.mark.parametrize("n_points", [130_000, pytest.param(None, marks=slow)])
def test_a_deep_hierarchy_takes_few_calls_and_round_trips(cupy, softgpu, data_dir, n_points):
    points = scan(data_dir, "lone-star")
    usage = fit_within_memory_and_bus(cupy, softgpu, points[np.argsort(points[:, 0], kind="stable")[:n_points]])
    assert usage.calls <= 800
    assert usage.round_trips <= 100


@slow
def test_the_modelled_cost(cupy, softgpu, data_dir):
    clouds = [
        np.random.default_rng(0).random((1_000_000, 3)),
        make_blobs(1_000_000, n_features=3, centers=20, random_state=0)[0],
        scan(data_dir, "lone-star"),
        scan(data_dir, "CSite2_orig-utm"),
    ]
    usages = [fit_within_memory_and_bus(cupy, softgpu, points) for points in clouds]
    for card, most_nanoseconds in {"A100": 6, "RTX4090": 7, "T4": 24}.items():
        costs = [1e9 * usage.seconds(card) / len(points) for usage, points in zip(usages, clouds, strict=True)]
        assert gmean(costs) <= most_nanoseconds, card
