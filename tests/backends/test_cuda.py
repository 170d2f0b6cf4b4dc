"""The cuda backend end to end: on the stand-in, and on a GPU where there is one."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC, core_clusters, knn_clusters
from tests.clouds import random_cloud, random_parameters


@pytest.mark.parametrize("seed", range(40))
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


def test_expected_labels(cupy, data_dir):
    paths = sorted((data_dir / "expected").glob("*.npz"))
    assert paths
    for path in paths:
        with np.load(path) as case:
            model = SDC(backend="cuda", **json.loads(str(case["params"])))
            assert_array_equal(model.fit_predict(cupy.asarray(case["points"])).get(), case["labels"], err_msg=path.name)


@pytest.mark.parametrize("n_neighbors", [9, 10, 40])
def test_each_capacity_of_the_neighbour_list_breaks_ties_alike(cupy, n_neighbors):
    X = np.random.default_rng(0).integers(14, size=(1500, 3))
    labels = SDC(backend="cuda", n_neighbors=n_neighbors).fit_predict(X)
    assert_array_equal(labels, SDC(backend="numpy", n_neighbors=n_neighbors).fit_predict(X))
