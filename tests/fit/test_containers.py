"""Input from other libraries, and the containers that results come back in."""

import pickle
import pickletools
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sdc_gpu import SDC, core_clusters
from sdc_gpu._base.containers import to_numpy
from sdc_gpu.datasets import make_nested_squares

X = make_nested_squares(600, outliers=0.02, random_state=0)[0]
INDEX = pd.Index(np.arange(len(X))[::-1] * 3)
EXPECTED = SDC(backend="numpy").fit(X)


@pytest.fixture
def frame(rapids):
    return rapids.cudf.DataFrame({"x": X[:, 0], "y": X[:, 1]}, index=INDEX)


class Interface:
    def __init__(self, array):
        self._array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


class DLPack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("backend_name", ["cuda", "cpu"])
@pytest.mark.parametrize("wrap", [lambda array: array, Interface, DLPack])
def test_device_input_gives_cupy_output(cupy, wrap, backend_name):
    rows = wrap(cupy.asarray(X))
    model = SDC(backend=backend_name).fit(rows)
    for result in (model.labels_, model.predict(rows)):
        assert isinstance(result, cupy.ndarray)
        assert_array_equal(result.get(), EXPECTED.labels_)
    assert_array_equal(model.noise_groups_.get(), EXPECTED.noise_groups_)
    assert model.n_features_in_ == 2


def test_host_input_gives_numpy_output(cupy):
    for rows in (X, X.tolist(), DLPack(X), pd.DataFrame(X, index=INDEX)):
        labels = SDC(backend="cuda").fit_predict(rows)
        assert type(labels) is np.ndarray
        assert_array_equal(labels, EXPECTED.labels_)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.int16, np.uint64, bool])
def test_any_real_dtype_and_layout_will_do(cupy, dtype):
    values = np.abs(X * 300).astype(dtype)
    rows = cupy.asarray(values.T.copy()).T[::2]
    assert_array_equal(SDC(backend="cuda").fit_predict(rows).get(), SDC(backend="numpy").fit_predict(values[::2]))
    assert_array_equal(rows.get(), values[::2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([0.0, 1], "2D array"),
        (np.empty((0, 2)), "no rows"),
        ([[1j]], "Complex"),
    ],
)
def test_bad_device_input_gets_the_usual_errors(cupy, rows, message):
    with pytest.raises(ValueError, match=message):
        SDC(backend="cuda").fit(cupy.asarray(np.array(rows)))


@pytest.mark.parametrize("backend_name", ["cuda", "cpu"])
def test_cudf_gives_a_series_with_its_index(rapids, frame, backend_name):
    model, expected = SDC(backend=backend_name).fit(frame), pd.Series(EXPECTED.labels_, index=INDEX)
    for result in (model.labels_, model.predict(frame)):
        assert isinstance(result, rapids.cudf.Series)
        pd.testing.assert_series_equal(result.to_pandas(), expected)
    assert list(model.feature_names_in_) == ["x", "y"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(rapids.cudf.DataFrame({"y": X[:, 1], "x": X[:, 0]}))


def test_cudf_nulls_and_strings_are_named(rapids):
    with pytest.warns(UserWarning, match="1 of the 2 rows of X ha.* NaN or infinity"):
        model = SDC(backend="cuda").fit(rapids.cudf.DataFrame({"x": [1, 2], "y": pd.array([1, None], "Int64")}))
    assert model.labels_.to_numpy()[1] == -1
    with pytest.raises(TypeError, match="column 'name'"):
        SDC(backend="cuda").fit(rapids.cudf.DataFrame({"x": [1, 2], "name": ["a", "b"]}))


@pytest.mark.parametrize("output_type", ["input", "numpy", "cupy", "cudf", "pandas"])
@pytest.mark.parametrize("source", ["numpy", "cupy", "cudf", "pandas"])
def test_output_type_overrides_the_input(cupy, rapids, frame, source, output_type):
    rows = {"numpy": X, "cupy": cupy.asarray(X), "cudf": frame, "pandas": pd.DataFrame(X, index=INDEX)}[source]
    types = {"numpy": np.ndarray, "cupy": cupy.ndarray, "cudf": rapids.cudf.Series, "pandas": pd.Series}
    labels = core_clusters(rows, backend="cuda", output_type=output_type)
    assert isinstance(labels, types.get(output_type, types[source]))
    assert_array_equal(to_numpy(labels), core_clusters(X, backend="numpy"))
    if hasattr(labels, "index") and hasattr(rows, "index"):
        assert_array_equal((labels if isinstance(labels, pd.Series) else labels.to_pandas()).index, INDEX)


def test_cumls_setting_holds_unless_the_model_has_its_own(cupy, rapids):
    with rapids.cuml.using_output_type("cudf"):
        assert isinstance(SDC().fit_predict(X), rapids.cudf.Series)
        assert isinstance(SDC(output_type="numpy").fit_predict(X), np.ndarray)


def test_an_unknown_or_impossible_output_type_fails_before_the_fit(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ValueError, match="output_type must be one of"):
        core_clusters("never read", output_type="arrow")
    with pytest.raises(RuntimeError, match="cupy output needs a GPU"):
        SDC(output_type="cupy").fit("never read")


def test_it_follows_a_step_that_gives_device_arrays(cupy):
    pipeline = make_pipeline(FunctionTransformer(lambda rows: cupy.asarray(rows) * 2), SDC())
    assert_array_equal(pipeline.fit_predict(X).get(), EXPECTED.labels_)
    assert_array_equal(pipeline.predict(X).get(), EXPECTED.labels_)


@pytest.mark.gpu
def test_it_follows_cumls_transformers():
    cuml, cudf = pytest.importorskip("cuml"), pytest.importorskip("cudf")
    for step in (cuml.preprocessing.StandardScaler(), cuml.PCA(n_components=2), cuml.UMAP(random_state=0)):
        features = step.fit_transform(cudf.DataFrame(X))
        labels = SDC(backend="cuda").fit_predict(features)
        assert_array_equal(labels.to_numpy(), SDC(backend="numpy").fit_predict(features.to_numpy()))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_model_from_a_gpu_predicts_on_a_machine_with_none(frame, monkeypatch):
    model = SDC(backend="cuda", knn="cuml", output_type="cudf").fit(frame)
    saved = pickle.dumps(model, protocol=2)
    modules = {where.split(".")[0].split()[0] for code, where, _ in pickletools.genops(saved) if code.name == "GLOBAL"}
    assert modules <= {"sdc_gpu", "numpy", "_codecs"}
    for name in ("cupy", "cudf", "cuml"):
        monkeypatch.setitem(sys.modules, name, None)
    loaded = pickle.loads(saved)
    with pytest.warns(RuntimeWarning, match="predicting with") as caught:
        labels = loaded.predict(X + 0.001)
    assert sum(warning.category is RuntimeWarning for warning in caught) == 3
    assert_array_equal(labels, EXPECTED.predict(X + 0.001))
    assert_array_equal(loaded.labels_, EXPECTED.labels_)


def test_a_model_moves_between_backends(cupy):
    for first, second in (("cuda", "numpy"), ("numpy", "cuda"), ("cpu", "cuda")):
        model = SDC(backend=first).fit(X).set_params(backend=second)
        assert_array_equal(model.predict(X + 0.001), EXPECTED.predict(X + 0.001))


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_torch_tensors(device):
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(X, device=device, requires_grad=True)
    labels = SDC(output_type="input").fit_predict(tensor)
    assert labels.device == tensor.device
    assert_array_equal(labels.cpu().numpy(), EXPECTED.labels_)
    assert isinstance(SDC().fit_predict(tensor), torch.Tensor if device == "cuda" else np.ndarray)
    coarse = tensor.bfloat16()
    assert_array_equal(to_numpy(SDC().fit_predict(coarse)), SDC().fit_predict(coarse.double().tolist()))
    with pytest.raises(TypeError, match="to_dense"):
        SDC().fit(tensor.to_sparse())
