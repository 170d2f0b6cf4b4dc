"""As much of cuDF and cuML 26.10 as sdc-gpu uses. Neither can be imported with no GPU, so this follows their source."""

import contextlib
import sys
from types import ModuleType, SimpleNamespace

import cupy
import numpy as np
import pandas as pd
import sklearn.cluster


class Index:
    def __init__(self, host):
        self._host = host

    def to_pandas(self):
        return self._host


class _Frame:
    gpu = None
    shape = property(lambda self: self._host.shape)
    index = property(lambda self: Index(self._host.index))

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a host NumPy array via __array__ is not allowed")

    def to_pandas(self):
        self.gpu.library_calls["to_pandas"] += 1
        return self._host

    def to_numpy(self):
        return self.to_pandas().to_numpy()


class Series(_Frame):
    def __init__(self, data=None, index=None):
        assert self.gpu.is_idle or not isinstance(data, cupy.ndarray), "cuDF would race with CuPy"
        values = self.gpu.peek(data) if isinstance(data, cupy.ndarray) else data
        self._host = pd.Series(values, index=None if index is None else index._host)


class DataFrame(_Frame):
    dtypes = property(lambda self: self._host.dtypes)

    def __init__(self, data, index=None):
        self._host = pd.DataFrame(data, index=index)

    def head(self, n=5):
        return DataFrame(self._host.head(n))

    def astype(self, dtype):
        return DataFrame(self._host.astype(dtype))

    def to_cupy(self, dtype=None, copy=False, na_value=None):
        return self.gpu.poke(self._host.to_numpy(dtype, na_value=na_value).T).T


def install(monkeypatch, gpu):
    monkeypatch.setattr(_Frame, "gpu", gpu)
    settings = SimpleNamespace(output_type=None)

    @contextlib.contextmanager
    def using_output_type(output_type):
        before, settings.output_type = settings.output_type, output_type
        try:
            yield
        finally:
            settings.output_type = before

    class NearestNeighbors:
        def __init__(self, *, algorithm="auto", metric="euclidean"):
            assert (algorithm, metric) == ("brute", "sqeuclidean")

        def fit(self, X):
            assert gpu.is_idle, "cuML would race with CuPy"
            self._points = gpu.peek(X).astype(np.float32)
            return self

        def kneighbors(self, X, n_neighbors):
            assert gpu.is_idle, "cuML would race with CuPy"
            assert n_neighbors <= len(self._points)
            gpu.library_calls["kneighbors"] += 1
            queries, points = gpu.peek(X).astype(np.float32), self._points
            results = []
            for block in np.array_split(queries, len(queries) // 512 + 1):
                squared = np.maximum((block**2).sum(1)[:, None] + (points**2).sum(1) - 2 * block @ points.T, 0)
                nearest = np.argpartition(squared, n_neighbors - 1)[:, :n_neighbors]
                results.append((np.take_along_axis(squared, nearest, 1), nearest))
            wrap = gpu.poke if settings.output_type in (None, "input", "cupy") else np.asarray
            return tuple(wrap(np.concatenate(parts)) for parts in zip(*results, strict=True))

    class DBSCAN:
        def __init__(self, *, eps=0.5, min_samples=5):
            self._model = sklearn.cluster.DBSCAN(eps=eps, min_samples=min_samples)

        def fit(self, X):
            self.labels_ = gpu.poke(self._model.fit_predict(gpu.peek(X)))
            return self

    class HDBSCAN(DBSCAN):
        def __init__(self, *, min_cluster_size=5, min_samples=None):
            self._model = sklearn.cluster.HDBSCAN(min_cluster_size, min_samples, copy=True)

    cudf, cuml = ModuleType("cudf"), ModuleType("cuml")
    vars(cudf).update(DataFrame=DataFrame, Series=Series, from_pandas=Index)
    vars(cuml).update(
        global_settings=settings,
        using_output_type=using_output_type,
        cluster=SimpleNamespace(DBSCAN=DBSCAN, HDBSCAN=HDBSCAN),
        neighbors=SimpleNamespace(NearestNeighbors=NearestNeighbors),
    )
    monkeypatch.setitem(sys.modules, "cudf", cudf)
    monkeypatch.setitem(sys.modules, "cuml", cuml)
    return SimpleNamespace(cudf=cudf, cuml=cuml)
