"""`predict` gives the labels of one machine."""

import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

import sdc_gpu
from sdc_gpu._backends import choose_backend
from sdc_gpu._fit.predict import Fitted, _squared_spacings
from sdc_gpu.dask import SDC, _fit, _spacings
from sdc_gpu.dask._rounds import Runner
from tests.clouds import lattice, random_cloud
from tests.dask.checks import chunked

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def queries_for(X, seed):
    """Fitted rows, ties between them, and rows near and far."""
    rng = np.random.default_rng(seed)
    some = X[rng.integers(len(X), size=(3, 100))]
    far = rng.normal(size=some[0].shape) * 10.0 ** rng.integers(-1, 300, (100, 1))
    return rng.permutation(np.vstack([*some[:1], (some[1] + some[2]) / 2, some[1] + 0.5, some[2] + 0.125, far]))


def assert_same_predictions(X, queries, n_partitions, backend="cpu", limits=(None, 0.5, "auto"), **parameters):
    model = SDC(backend=backend, **parameters).fit(chunked(X, n_partitions))
    alone = sdc_gpu.SDC(backend="cpu", **parameters).fit(X)
    for limit in limits:
        found = model.predict(chunked(queries, 3), max_distance=limit)
        assert found.chunks == chunked(queries, 3).chunks[:1]
        assert_array_equal(found.compute(), alone.predict(queries, max_distance=limit), err_msg=str(limit))
    return model, alone


@pytest.mark.parametrize("seed", range(8))
def test_random_clouds(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(_fit, "most_questions", lambda largest: 40)
    X, backend = random_cloud(seed), ("cpu", "numpy")[seed % 3 == 2]
    assert_same_predictions(X, queries_for(X, seed), 1 + seed % 5, backend, min_cluster_size=15, assign_noise=seed > 4)


def test_a_tie_across_a_wall_goes_to_the_smaller_point():
    X = np.vstack([lattice(8, 8) + 20 * corner for corner in lattice(2, 2)])
    model, _ = assert_same_predictions(X, lattice(55, 55) / 2, 4, limits=[None])
    assert model.n_clusters_ == 4


@pytest.mark.parametrize("n_points", [5, 6000])
def test_the_spacings_are_those_of_one_machine(n_points, monkeypatch):
    monkeypatch.setattr(_spacings, "_STRIDE", 8)
    X = np.random.default_rng(0).normal(size=(n_points, 2))
    model, alone = assert_same_predictions(X, X * 1.5, 4, limits=["auto"], eps=4)
    found = _spacings.squared_spacings(Runner(None), model._fitted.partitions, model._fitted.setup)
    backend, fitted = choose_backend("cpu", 1), Fitted(alone._points, alone._point_labels, (1, 1), "euclidean", "cpu")
    assert_array_equal(found, _squared_spacings(fitted, backend.tree(fitted.points), backend))


@pytest.mark.parametrize(("metric", "n_columns"), [("haversine", 2), ("cosine", 40)])
def test_a_metric_and_rows_with_no_place(metric, n_columns):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (4, n_columns)).repeat(100, axis=0) + rng.normal(scale=0.02, size=(400, n_columns))
    queries = X[::4] + rng.normal(scale=0.03, size=(100, n_columns))
    queries[:40], queries[50] = np.nan, 0
    assert_same_predictions(X, queries, 3, limits=[None], metric=metric, max_distance=0.002, intrinsic_dim=2)


def test_a_frame_gives_a_series_and_its_columns_are_checked():
    frame = pd.DataFrame(random_cloud(1)).rename(columns=str)
    model = SDC(output_type="input").fit(dd.from_pandas(frame, 2))
    expected = sdc_gpu.SDC(output_type="input").fit(frame).predict(frame[5:] + 1)
    pd.testing.assert_series_equal(model.predict(dd.from_pandas(frame[5:] + 1, 3)).compute(), expected)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(dd.from_pandas(frame.add_prefix("other"), 2))
    with pytest.raises(ValueError, match="max_distance"):
        model.predict(frame, max_distance="near")


def test_a_model_with_no_points_says_so():
    with pytest.raises(NotFittedError):
        SDC().predict(np.eye(2))
    model = pickle.loads((Path(__file__).parents[1] / "releases/7affaea/dask.pickle").read_bytes())
    with pytest.raises(ValueError, match="saved without its points"):
        pickle.loads(pickle.dumps(model)).predict(np.eye(2))
