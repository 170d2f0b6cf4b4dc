import warnings

import dask.array as da
import numpy as np
from numpy.testing import assert_array_equal

import sdc_gpu
import sdc_gpu.dask
from sdc_gpu.dask._outcome import _leaves


def chunked(X, n_chunks):
    return da.from_array(X, (tuple(map(len, np.array_split(X, n_chunks))), -1))


def warnings_of(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [(warning.category, str(warning.message)) for warning in caught if issubclass(warning.category, UserWarning)]


def arrays_in(value):
    return [leaf for leaf in _leaves(value) if hasattr(leaf, "ndim")]


def assert_same_fit(X, collection, client=None, n_partitions=None, backend="cpu", **parameters):
    """Returns the distributed model."""
    model = sdc_gpu.dask.SDC(client, n_partitions=n_partitions, backend=backend, **parameters)
    expected = sdc_gpu.SDC(backend="cpu", **parameters)
    assert warnings_of(model.fit, collection) == warnings_of(expected.fit, X)
    assert_array_equal(model.labels_.compute(scheduler=client), expected.labels_)
    assert_array_equal(model.noise_groups_.compute(scheduler=client), expected.noise_groups_)
    assert_array_equal(model.hierarchy_, expected.hierarchy_)
    assert model.n_clusters_ == expected.n_clusters_
    return model


def spiral(n):
    angle = np.sqrt(np.pi**2 + np.arange(1, n + 1) / n * (8 * np.pi) ** 2)
    return np.column_stack([angle * np.cos(angle), angle * np.sin(angle)])
