"""What goes in, what comes out, and what is refused."""

import pickle
from types import SimpleNamespace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array
from sklearn.base import clone

import sdc_gpu
from sdc_gpu.dask import SDC
from sdc_gpu.dask._fit import _count_partitions
from sdc_gpu.datasets import make_nested_squares
from tests.dask.checks import assert_same_fit, chunked, warnings_of

X = make_nested_squares(600)[0]
LABELS = sdc_gpu.SDC(backend="numpy").fit_predict(X)
FRAME = pd.DataFrame(X, columns=["x", "y"], index=np.arange(len(X)) * 3)


def test_an_array_gives_an_array_in_its_chunks():
    collection = da.from_array(X, (250, 1))
    with dask.config.set(scheduler=None):
        labels = SDC().fit_predict(collection)
    assert (labels.chunks, labels.dtype) == (collection.chunks[:1], np.int32)
    assert_array_equal(labels.compute(), LABELS)


def test_a_frame_can_give_a_series_with_its_index():
    frame = dd.from_pandas(FRAME, npartitions=3)
    model = SDC(output_type="input").fit(frame)
    assert model.labels_.divisions == frame.divisions
    assert list(model.feature_names_in_) == ["x", "y"]
    pd.testing.assert_frame_equal(frame.assign(cluster=model.labels_).compute(), FRAME.assign(cluster=LABELS))


def test_a_frame_with_an_empty_partition():
    frame = dd.from_pandas(FRAME, npartitions=3)
    expected = sdc_gpu.SDC().fit_predict(FRAME[FRAME.index > 900])
    assert_array_equal(SDC().fit_predict(frame.map_partitions(lambda part: part[part.index > 900])).compute(), expected)


@pytest.mark.parametrize("given", [X, X.tolist(), FRAME], ids=["array", "list", "frame"])
def test_data_in_memory_is_taken_too(given):
    assert_array_equal(SDC().fit_predict(given).compute(), LABELS)


def test_output_type_chooses_the_collection():
    assert isinstance(SDC().fit_predict(dd.from_pandas(FRAME, 2)), da.Array)
    assert SDC(output_type="pandas").fit_predict(chunked(X, 2)).compute().equals(pd.Series(LABELS))


def flawed(value):
    points = X.copy()
    points[[400, 550], 1] = value
    return points


@pytest.mark.parametrize(
    "given",
    [
        flawed(np.nan),
        np.ma.masked_invalid(flawed(np.nan)),
        FRAME.assign(y=pd.array(flawed(np.nan)[:, 1], "Float64")),
        np.vstack([np.full((250, 2), -np.inf), X]),
    ],
    ids=["nan", "masked", "missing", "a whole chunk"],
)
def test_rows_that_are_not_finite_get_no_label_and_one_warning(given):
    collection = dd.from_pandas(given, 3) if hasattr(given, "iloc") else da.from_array(given, 250)
    model = assert_same_fit(given, collection, n_partitions=2, assign_noise=True)
    assert (model.labels_.compute() == -1).sum() in (2, 250)
    assert len(warnings_of(model.predict, collection)) == 1


@pytest.mark.parametrize(("metric", "n_columns"), [("cosine", 4), ("haversine", 2)])
def test_a_metric_gives_the_labels_of_one_machine(metric, n_columns):
    rng = np.random.default_rng(0)
    rows = rng.uniform(-1, 1, (4, n_columns)).repeat(150, axis=0) + rng.normal(scale=0.02, size=(600, n_columns))
    rows[7] = 0
    model = assert_same_fit(rows, chunked(rows, 3), metric=metric)
    assert model.n_clusters_ >= 4
    assert model.n_features_in_ == n_columns


def test_degrees_and_the_wrong_columns_are_refused_as_radians():
    with pytest.raises(ValueError, match="look like degrees"):
        SDC(metric="haversine").fit(chunked(X * 0 + [48, 11], 2))
    with pytest.raises(ValueError, match="takes 2 columns"):
        SDC(metric="haversine").fit(chunked(np.eye(3), 2))


def test_the_wrong_tool_and_weights_are_pointed_to_robust_sdc():
    with pytest.warns(UserWarning, match="RobustSDC") as caught:
        SDC().fit(chunked(np.repeat(X[:40], 10, axis=0), 2))
    assert len(caught) == 1
    with pytest.raises(TypeError, match="RobustSDC"):
        SDC().fit(X, sample_weight=np.ones(len(X)))


@pytest.mark.parametrize(
    "bad",
    [
        X * np.nan,
        X[:0],
        X[:, :0],
        X[:, 0],
        X[:, :, None],
        X + 1j,
        X.astype(str),
        FRAME.assign(y=pd.Timestamp(0)),
        FRAME["x"],
    ],
    ids=lambda bad: type(bad).__name__,
)
def test_bad_input_gets_the_error_of_one_machine(bad):
    with pytest.raises((TypeError, ValueError)) as expected:
        sdc_gpu.SDC().fit(bad)
    with pytest.raises(expected.type) as found:
        SDC().fit(dd.from_pandas(bad, 3) if hasattr(bad, "iloc") else da.from_array(bad, 250))
    assert str(found.value).split("shape")[0] == str(expected.value).split("shape")[0]


def test_sparse_chunks_and_unknown_chunks_with_no_rows_are_refused():
    with pytest.raises(TypeError, match="sparse data is not supported"):
        SDC().fit(chunked(X, 2).map_blocks(csr_array))
    with pytest.raises(ValueError, match="X has no rows"):
        SDC().fit(chunked(X, 2)[chunked(X, 2)[:, 0] > 1e9])


@pytest.mark.parametrize(
    "bad",
    [
        {"n_neighbors": 1},
        {"backend": "tpu"},
        {"knn": 3},
        {"metric": "manhattan"},
        {"max_distance": -1},
        {"n_jobs": 0},
        {"n_partitions": 0},
        {"output_type": "list"},
        {"client": "here"},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named_before_anything_is_computed(bad):
    unreadable = da.from_delayed(dask.delayed(divmod)(1, 0), (5, 2), float)
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        SDC(**bad).fit(unreadable)


def test_parameters_are_those_of_one_machine():
    model = clone(SDC(n_partitions=2, eps=0.1).set_params(n_neighbors=9))
    assert model.get_params() == sdc_gpu.SDC(eps=0.1, n_neighbors=9).get_params() | {"client": None, "n_partitions": 2}
    assert "n_neighbors=9" in repr(pickle.loads(pickle.dumps(model)))
    with pytest.raises(TypeError, match="neighbours"):
        SDC(neighbours=9)


def test_partitions_follow_the_chunks_within_what_the_workers_can_use_and_hold():
    runner = SimpleNamespace(workers=lambda: {"a": {"nthreads": 2, "memory_limit": 16_000_000}})
    assert _count_partitions(runner, [10] * 3, 100) == 3
    assert _count_partitions(runner, [10] * 1000, 100) == 16
    assert _count_partitions(runner, [1_000_000], 100) == 100
