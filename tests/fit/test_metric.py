"""Cosine and haversine distances."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import NearestNeighbors

from sdc_gpu import SDC, RobustSDC
from sdc_gpu._backends import choose_backend
from sdc_gpu._base.progress import Progress
from sdc_gpu._fit.index import index_points
from sdc_gpu._fit.metric import place_rows
from tests.paper.reference import Reference

both_estimators = pytest.mark.parametrize("estimator", [SDC, RobustSDC])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def wrapped(degrees):
    return np.radians(np.column_stack([degrees[:, 0], (degrees[:, 1] + 180) % 360 - 180]))


def town(latitude, longitude):
    return wrapped(np.mgrid[-10:10, -10:10].reshape(2, -1).T * 0.001 + [latitude, longitude + 0.0005])


def awkward_positions():
    random = np.random.default_rng(0)
    boxes = [
        ((-90, -180), (90, 180)),
        ((89.9, -180), (90, 180)),
        ((-90, -180), (-89.9, 180)),
        ((5, 179.9), (5.2, 180.1)),
    ]
    return wrapped(np.vstack([random.uniform(low, high, (150, 2)) for low, high in boxes]))


def vectors(columns):
    random = np.random.default_rng(1)
    return random.normal(size=(400, columns)) * 10 ** random.uniform(-3, 3, (400, 1))


def placed(rows, metric, backend_name):
    backend = choose_backend(backend_name, 1)
    return backend.to_host(place_rows(backend.from_host(np.array(rows), np.float64), metric, backend).rows)


@pytest.mark.parametrize(
    ("metric", "X"), [("haversine", awkward_positions()), ("cosine", vectors(3)), ("cosine", vectors(40))]
)
def test_neighbours_are_those_of_scikit_learn(metric, X, backend):
    indexed = index_points(X, backend, "auto", 1, Progress(), metric=metric)
    point_of_row, table = map(indexed.backend.to_host, (indexed.point_of_row, indexed.search.neighbours(6)))
    expected = NearestNeighbors(n_neighbors=6, metric=metric).fit(X).kneighbors(return_distance=False)
    assert_array_equal(table[point_of_row], point_of_row[expected])


def test_positions_have_the_same_bits_everywhere_and_are_accurate(backend):
    random = np.random.default_rng(2)
    angles = random.uniform(-1, 1, (2000, 2)) * [np.pi / 2, 2 * np.pi]
    angles[:17] = np.arange(-8, 9)[:, None] * [np.pi / 16, np.pi / 4]
    found = placed(angles, "haversine", backend)
    assert_array_equal(found, placed(angles, "haversine", "numpy"))
    (radius, cosine), (height, sine) = np.cos(angles.T), np.sin(angles.T)
    assert_allclose(found, np.column_stack([radius * cosine, radius * sine, height]), rtol=0, atol=1e-15)


def test_each_place_on_the_globe_is_one_point(backend):
    names = [[[12, 180], [12, -180]], [[90, 0], [90, 77]], [[-90, 5], [-90, -180]], [[3, 0], [3, 360]]]
    found = placed(np.radians(names).reshape(-1, 2), "haversine", backend)
    assert_array_equal(found[::2], found[1::2])


def test_directions_have_the_same_bits_everywhere_at_any_length(backend):
    X = np.round(np.random.default_rng(3).normal(size=(50, 7)) * 100)
    expected = placed(X, "cosine", "numpy")
    assert_allclose(expected, X / np.linalg.norm(X, axis=1, keepdims=True), rtol=1e-15)
    for factor in (1, 3, 2.0**1014, 5e-324):
        assert_array_equal(placed(X * factor, "cosine", backend), expected)
    assert_array_equal(placed([[1e308, -1e-308]], "cosine", backend), [[1, 0]])


@both_estimators
def test_a_town_on_the_date_line_is_one_cluster(estimator, backend):
    X = np.vstack([town(-17, 180), town(0, 20)[:300]])
    assert estimator(backend=backend).fit(X).n_clusters_ == 3
    model = estimator(metric="haversine", backend=backend).fit(X)
    assert_array_equal(model.labels_, np.repeat([0, 1], [400, 300]))
    assert model.n_features_in_ == 2
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(np.radians([[-17, -179], [0, 25]])), [0, 1])


@pytest.mark.parametrize(("metric", "X"), [("haversine", awkward_positions()), ("cosine", vectors(3))])
def test_a_sphere_has_one_dimension_fewer_than_its_columns(metric, X, backend):
    unit = placed(X, metric, "numpy")
    on_surface, in_space = Reference(unit, intrinsic_dim=2).sdc(), Reference(unit).sdc()
    assert (on_surface != in_space).any()
    assert_array_equal(SDC(metric=metric, backend=backend).fit_predict(X), on_surface)
    assert_array_equal(SDC(metric=metric, intrinsic_dim=3, backend=backend).fit_predict(X), in_space)


@both_estimators
def test_a_zero_vector_is_noise_and_changes_nothing(estimator, backend):
    X = vectors(3)
    model = estimator(metric="cosine", assign_noise=True, backend=backend)
    expected = model.fit_predict(X)
    assert_array_equal(model.fit_predict(np.vstack([np.zeros((40, 3)), X])), np.append([-1] * 40, expected))
    assert_array_equal(model.predict([[0, -0.0, 0], X[0] * 4]), [-1, expected[0]])
    with pytest.raises(ValueError, match="every row of X is zero"):
        model.fit(np.zeros((5, 3)))


def test_predict_keeps_to_the_metric_of_the_fit():
    model = SDC(metric="cosine").fit(vectors(3)).set_params(metric="euclidean")
    assert_array_equal(model.predict(vectors(3)), model.labels_)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([48.9, 2.3], r"\(48.9, 2.3\). These look like degrees: pass np.radians"),
        ([1.3, 103.8], "look like degrees"),
        ([151.2, -33.9], "longitude first"),
        ([2.6, -0.6], "put latitude first"),
        ([500_000, 5_400_000], "projected"),
        ([0.1, 0.2, 0.3], "2 columns"),
    ],
)
def test_haversine_names_what_is_not_radians(row, message, backend):
    with pytest.raises(ValueError, match=message):
        SDC(metric="haversine", backend=backend).fit([np.zeros(len(row)), np.full(len(row), np.nan), row])


def test_the_edges_of_the_map_in_float32_are_on_the_globe():
    assert placed(np.float32([[np.pi / 2, 2 * np.pi]]), "haversine", "cpu")[0, 2] == pytest.approx(1)


@both_estimators
@pytest.mark.parametrize(("metric", "more"), [("manhattan", ""), ("precomputed", ".*coordinates")])
def test_an_unknown_metric_gets_the_list(estimator, metric, more):
    with pytest.raises(ValueError, match="'euclidean', 'cosine', 'haversine'" + more):
        estimator(metric=metric).fit(vectors(3))
