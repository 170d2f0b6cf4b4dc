"""The estimator as its users meet it."""

import copy
import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sdc_gpu import SDC
from tests.clouds import random_cloud
from tests.paper.reference import Reference, squared_distances

X = np.round(np.random.default_rng(0).normal(size=(600, 2)) * 12) + np.repeat([[0, 0], [90, 0]], 300, axis=0)
LABELS = Reference(X).sdc()


@parametrize_with_checks([SDC(), SDC(backend="numpy")])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_docstring_example():
    results = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(SDC.__doc__, {}, "SDC", None, 0))
    assert results.attempted > results.failed == 0


def test_clone_and_pipeline():
    model = clone(SDC(n_neighbors=9))
    expected = Reference(MinMaxScaler().fit_transform(X), n_neighbors=9).sdc()
    pipeline = make_pipeline(MinMaxScaler(), model)
    assert_array_equal(pipeline.fit_predict(X), expected)
    assert_array_equal(pipeline.predict(X), expected)


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.copy,
        np.asfortranarray,
        unaligned,
        np.ndarray.tolist,
        pd.DataFrame,
        np.ma.array,
        lambda a: pd.DataFrame(a).astype("Int32"),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: a + np.array([500_000, 5_400_000]),
    ],
)
def test_any_kind_of_array_gives_the_same_labels_and_stays_unchanged(convert, backend):
    given = convert(X)
    before = copy.deepcopy(given)
    labels = SDC(backend=backend).fit_predict(given)
    assert_array_equal(labels, LABELS)
    assert_array_equal(np.asarray(given), np.asarray(before))


@pytest.mark.parametrize("scale", [1e-200, 1e200, 5e-324, 1e306])
def test_extreme_coordinates(scale, backend):
    exponent = -int(np.frexp(scale)[1])
    assert_array_equal(SDC(backend=backend).fit_predict(X * scale), Reference(np.ldexp(X * scale, exponent)).sdc())


def test_distances_that_underflow_give_the_same_labels_everywhere():
    mixed = np.vstack([X * 1e-200, X * 1e100, X * 1e300])
    with np.errstate(invalid="raise"):
        assert_array_equal(SDC(backend="cpu").fit_predict(mixed), SDC(backend="numpy").fit_predict(mixed))


@pytest.mark.parametrize("n_points", range(1, 10))
@pytest.mark.parametrize("least", [1, 7])
def test_fewer_points_than_neighbours(n_points, least, backend):
    labels = SDC(backend=backend, min_component_size=least).fit_predict(X[:n_points])
    assert_array_equal(labels, Reference(X[:n_points], min_component_size=least).sdc())


def test_a_million_copies_of_one_point_are_one_noise_point(backend):
    model = SDC(backend=backend, assign_noise=True).fit(np.full((1_000_000, 3), 2.5))
    assert (model.n_clusters_, model.hierarchy_["size"].tolist()) == (0, [1])
    assert_array_equal(model.labels_, -1)
    assert_array_equal(model.noise_groups_, 0)


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (np.empty((0, 3)), ValueError, "no rows"),
        (np.empty((3, 0)), ValueError, "no columns"),
        (np.ones(5), ValueError, "Reshape"),
        (np.ones((2, 2, 2)), ValueError, "2D array"),
        (None, ValueError, "2D array"),
        ([[1, 2], [3]], ValueError, "same length"),
        (np.broadcast_to(0.0, (2**31, 3)), ValueError, "rows; the limit"),
        (np.broadcast_to(0.0, (3, 10**6)), ValueError, "columns; the limit"),
        (sparse.eye_array(5, 3), TypeError, "sparse.*toarray"),
        ([["1", "2"]], TypeError, "must hold numbers"),
        (np.array([[1, "2"]], object), TypeError, "string '2'"),
        (np.zeros((2, 2), "datetime64[s]"), TypeError, "must hold numbers"),
        (np.ones((2, 2), complex), ValueError, "Complex"),
        (pd.DataFrame({"x": [1.0], "name": ["a"]}), TypeError, "column 'name'"),
        (pd.DataFrame({"x": pd.array([None, None], "Int32")}), ValueError, "every row of X has NaN"),
        (np.ma.array([[1.0], [2.0]], mask=True), ValueError, "every row of X has NaN"),
    ],
)
def test_bad_data(bad, error, message):
    with pytest.raises(error, match=message):
        SDC().fit(bad)


@pytest.mark.parametrize(
    ("name", "out_of_range", "wrong_type"),
    [
        ("n_neighbors", [1, 1025], [7.0, True, "7"]),
        ("density_neighbors", [1], [None]),
        ("noise_neighbors", [0], [4.5]),
        ("noise_threshold", [-0.1, np.nan], ["0"]),
        ("min_cluster_size", [0], [0.5]),
        ("min_cluster_fraction", [-0.1, 1.1], [None]),
        ("min_component_size", [0], [2.0]),
        ("eps", [-1, np.inf, "automatic"], [None, True]),
        ("eps_min", [-1, 0.08], [None]),
        ("eps_max", [0.04, np.nan], ["1"]),
        ("eps_step", [0, -1, 1e-12], [None]),
        ("assign_noise", [], ["no", 1]),
        ("intrinsic_dim", [0, -2], ["2"]),
        ("metric", ["manhattan", None, len], []),
        ("max_distance", [-1, np.nan, "far"], [True, [1]]),
        ("backend", ["gpu", None], []),
        ("knn", ["ball"], []),
        ("n_jobs", [0], [1.5]),
        ("output_type", ["list"], []),
        ("verbose", [-1], ["yes"]),
    ],
)
def test_bad_parameters(name, out_of_range, wrong_type):
    for error, values in ((ValueError, out_of_range), (TypeError, wrong_type)):
        for value in values:
            with pytest.raises(error, match=name):
                SDC(**{name: value}).fit(X)


def test_a_failed_fit_leaves_the_previous_one():
    model = SDC().fit(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.full((5, 3), np.nan))
    assert_array_equal(model.predict(X), LABELS)


@pytest.mark.parametrize("seed", range(8))
def test_predict_gives_the_label_of_the_nearest_fitted_point(seed, backend):
    fitted = random_cloud(seed)
    model = SDC(backend=backend, min_cluster_size=8).fit(fitted)
    assert_array_equal(model.predict(fitted), model.labels_)
    queries = np.vstack([np.round(fitted * 2 + 1) / 2, fitted[:5] * 1e30 + 1e30])
    order = np.lexsort(fitted.T[::-1])
    assert_array_equal(
        model.predict(queries), model.labels_[order[squared_distances(queries, fitted[order]).argmin(1)]]
    )


def test_predict_survives_queries_whose_squares_overflow(backend):
    model = SDC(backend=backend).fit(X * 1e-200)
    assert model.predict([[1e300, -1e300]]) == model.labels_[np.lexsort(X.T[::-1])[0]]


@pytest.mark.parametrize(("first", "second"), [("cpu", "numpy"), ("numpy", "cpu")])
def test_predict_on_another_backend(first, second):
    assert_array_equal(SDC(backend=first).fit(X).set_params(backend=second).predict(X), LABELS)


def test_predict_checks_the_model_and_the_columns():
    with pytest.raises(NotFittedError):
        SDC().predict(X)
    frame = pd.DataFrame(X, columns=["x", "y"])
    with pytest.raises(ValueError, match="feature names"):
        SDC().fit(frame).predict(frame[["y", "x"]])
    with pytest.raises(ValueError, match="expecting 2 features"):
        SDC().fit(X).predict(X[:, :1])


def test_a_pickle_keeps_everything_and_names_no_private_module():
    model = SDC().fit(X)
    stored = pickle.dumps(model)
    assert b"sdc_gpu._" not in stored
    restored = pickle.loads(stored)
    assert_array_equal(restored.predict(X), LABELS)
    np.testing.assert_equal(vars(restored), vars(model))


def test_a_pickle_from_a_later_format_is_refused():
    state = SDC().fit(X).__getstate__()
    assert state["format_version"] == 2
    with pytest.raises(ValueError, match="newer sdc-gpu"):
        SDC().__setstate__(state | {"format_version": 3})


def test_progress_shows_on_request_only(capsys):
    SDC().fit(X)
    assert capsys.readouterr() == ("", "")
    SDC(verbose=True).fit(X)
    shown = capsys.readouterr()
    assert (shown.out, "neighbours" in shown.err, "100%" in shown.err) == ("", True, True)
