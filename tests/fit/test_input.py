"""Rows with no place, weights, and input that is not points."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import kneighbors_graph

from sdc_gpu import SDC, RobustSDC, SuitabilityWarning, core_clusters, knn_clusters
from sdc_gpu._base.progress import Progress
from sdc_gpu._fit.index import index_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.random.default_rng(0).normal(size=(400, 2)) / 20 + np.repeat([[1, 0], [0, 1]], [250, 150], axis=0)
FLAWED = np.insert(X, [0, 77, 400], [[np.nan, 1], [0, np.inf], [-np.inf, np.nan]], axis=0)
IS_FLAWED = ~np.isfinite(FLAWED).all(axis=1)


def with_one_warning(call, *arguments):
    with pytest.warns(UserWarning, match="3 of the 403 rows of X have NaN or infinity") as caught:
        labels = call(*arguments)
    assert [warning.filename for warning in caught if warning.category is UserWarning] == [__file__]
    assert_array_equal(labels[IS_FLAWED], -1)
    return labels[~IS_FLAWED]


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "haversine"])
@pytest.mark.parametrize("estimator", [SDC, RobustSDC])
def test_rows_that_are_not_finite_get_no_cluster_and_change_no_other(estimator, metric, backend):
    model = estimator(metric=metric, assign_noise=True, n_jobs=1, backend=backend)
    model._warns_if_unsuited = False
    expected = model.fit_predict(X)
    assert_array_equal(with_one_warning(model.fit_predict, FLAWED), expected)
    assert_array_equal(with_one_warning(model.predict, FLAWED), expected)
    with pytest.warns(UserWarning, match="1 of the 1 rows"):
        assert_array_equal(model.predict([[np.nan, 0]]), [-1])


@pytest.mark.parametrize("function", [core_clusters, knn_clusters])
def test_the_functions_leave_them_out_too(function):
    assert_array_equal(with_one_warning(function, FLAWED), function(X))


def test_missing_values_of_every_kind_are_in_no_noise_group():
    expected = SDC().fit(X).noise_groups_
    masked = np.ma.array(np.nan_to_num(FLAWED), mask=~np.isfinite(FLAWED))
    for given in (masked, pd.DataFrame(FLAWED).astype("Float64")):
        assert_array_equal(with_one_warning(lambda rows: SDC().fit(rows).noise_groups_, given), expected)


def weight_of_each_row(rows, sample_weight, backend):
    indexed = index_points(rows, backend, "auto", 1, Progress(), sample_weight=sample_weight)
    weights = indexed.weights()
    return None if weights is None else indexed.backend.to_host(indexed.per_row(weights, 0))


def test_a_point_weighs_as_much_as_its_rows(backend):
    rows = [[1, 0], [2, 0], [1, -0.0], [1, 0]]
    assert_array_equal(weight_of_each_row(rows, None, backend), [3, 1, 3, 3])
    assert_array_equal(weight_of_each_row(rows, [2**40, 1e-300, 0, 1], backend), [2**40 + 1, 1e-300] + [2**40 + 1] * 2)
    assert_array_equal(weight_of_each_row(rows[:2], 2, backend), [2, 2])
    assert weight_of_each_row(rows[:2], None, backend) is weight_of_each_row(rows, [0.5, 1, 0.5, 0], backend) is None
    for weights in (None, [9, 1, 1, 1, 1]):
        with pytest.warns(UserWarning, match="NaN"):
            assert_array_equal(weight_of_each_row([[np.nan, 0], *rows], weights, backend), [0, 3, 1, 3, 3])


def test_sums_of_weights_depend_on_no_order_and_no_backend(backend):
    random = np.random.default_rng(1)
    rows, weights = random.integers(5, size=(600, 1)), 10 ** random.uniform(-9, 3, 600)
    expected, order = weight_of_each_row(rows, weights, "numpy"), random.permutation(600)
    assert_array_equal(weight_of_each_row(rows[order], weights[order], backend), expected[order])
    assert_allclose(expected[0], math.fsum(weights[rows[:, 0] == rows[0]]), rtol=1e-15)


def test_a_row_of_weight_zero_takes_no_part_and_is_labelled_as_by_predict(backend):
    absent = np.vstack([np.linspace([1, 0], [0, 1], 300), [[1e300, 0]]])
    model = RobustSDC(backend=backend).fit(X * 1e-200)
    expected = np.append(model.predict(absent * 1e-200), model.labels_)
    labels = model.fit_predict(np.vstack([absent, X]) * 1e-200, sample_weight=np.repeat([0, 1], [301, 400]))
    assert_array_equal(labels, expected)


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        ([1, 1], ValueError, r"shape \(3,\)"),
        ([[1], [1], [1]], ValueError, r"shape \(3,\)"),
        ([1, -2, 1], ValueError, "is -2.0 in row 1"),
        ([1, 1, np.nan], ValueError, "is nan in row 2"),
        ([np.inf, 1, 1], ValueError, "is inf in row 0"),
        (np.ma.array([1, 1, 1], mask=[0, 1, 0]), ValueError, "is nan in row 1"),
        ([0, 0, 0], ValueError, "is zero for every"),
        ([1e308] * 3, ValueError, "add up to"),
        (["1", "2", "3"], TypeError, "must hold numbers"),
    ],
)
def test_bad_weights(weights, error, message):
    with pytest.raises(error, match=f"sample_weight.*{message}"):
        RobustSDC().fit(X[:3], sample_weight=weights)


def test_weights_may_be_on_the_device(cupy):
    assert_array_equal(weight_of_each_row(cupy.ones((2, 1)), cupy.asarray([2, 3]), "cuda"), [5, 5])


def test_the_papers_method_sends_weights_to_robust_sdc():
    with pytest.raises(TypeError, match=r"SDC takes no sample_weight.*RobustSDC"):
        SDC().fit_predict(X, sample_weight=np.ones(400))
    with pytest.raises(TypeError, match=r"^SDC.fit\(\) got an unexpected keyword argument 'weight'"):
        SDC().fit(X, weight=1)
    assert_array_equal(SDC().fit_predict(X, sample_weight=None), SDC().fit_predict(X))


@pytest.mark.parametrize("estimator", [SDC, RobustSDC])
def test_a_distance_matrix_is_named_and_still_clustered(estimator, backend):
    for distances in (squareform(pdist(X[::10])), pairwise_distances(X[::10].astype(np.float32))):
        with pytest.warns(SuitabilityWarning, match="distance matrix") as caught:
            assert len(estimator(backend=backend).fit_predict(distances)) == 40
        assert len(caught) == 1


def test_other_square_input_is_points():
    distances = squareform(pdist(X[:12]))
    for square in (distances + np.eye(12), np.triu(distances), np.zeros((12, 12)), distances[:3, :3]):
        assert SDC().fit(square).n_features_in_ == len(square)


def test_a_neighbour_graph_is_named():
    with pytest.raises(TypeError, match="neighbour graph") as caught:
        SDC().fit(kneighbors_graph(X, 5, mode="distance"))
    assert "toarray" not in str(caught.value)
