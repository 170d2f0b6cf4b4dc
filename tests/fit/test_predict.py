"""`max_distance`, and what `predict` keeps between calls."""

import copy
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC, RobustSDC
from sdc_gpu._fit import estimator as frame

LATTICE = np.mgrid[:20, :20].reshape(2, -1).T.astype(float)
FINE_AND_COARSE = np.vstack([LATTICE, LATTICE[:300] * 100 + [10_000, 0]])


@pytest.mark.parametrize("estimator", [SDC, RobustSDC])
def test_max_distance_is_a_setting_and_an_argument(estimator, backend):
    model, queries = estimator(backend=backend).fit(LATTICE), [[5, 5], [-3, -4], [-3, -4.001], [1e6, 1e6], [1e300, 0]]
    assert_array_equal(model.predict(queries), 0)
    assert_array_equal(model.predict(queries, max_distance=5), [0, 0, -1, -1, -1])
    assert_array_equal(model.set_params(max_distance=0).predict(queries), [0, -1, -1, -1, -1])
    assert_array_equal(model.predict(queries, max_distance=np.inf), 0)
    assert model.predict(queries).dtype == np.int32


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_max_distance_at_extreme_scales(scale, backend):
    model = SDC(backend=backend).fit(LATTICE * scale)
    queries = [[-0.9 * scale, 0], [-1.1 * scale, 0], [-1e308, 0]]
    assert_array_equal(model.predict(queries, max_distance=scale), [0, -1, -1])
    assert_array_equal(model.predict(queries, max_distance=1e7 * scale), [0, 0, -1])


def test_max_distance_has_the_unit_of_the_metric(backend):
    model = SDC(metric="haversine", backend=backend).fit(LATTICE * -1e-4)
    assert_array_equal(model.predict([[0, 0.99], [0, 1.01]], max_distance=1), [0, -1])
    assert_array_equal(model.predict([[0, np.pi]], max_distance=np.pi), [0])
    model = SDC(metric="cosine", backend=backend).fit(np.column_stack([LATTICE * -1e-4, np.ones(400)]))
    queries = [[5 * np.sin(angle), 0, 5 * np.cos(angle)] for angle in (0.99, 1.01)]
    assert_array_equal(model.predict(queries, max_distance=1 - np.cos(1)), [0, -1])


def test_auto_goes_by_the_spacing_of_the_nearest_cluster(backend):
    model = SDC(backend=backend, max_distance="auto").fit(FINE_AND_COARSE)
    assert_array_equal(model.predict(FINE_AND_COARSE), model.labels_)
    queries = [[9.5, 9.5], [-1.5, 9], [-4, 9], [-150, 9], [10_000 - 150, 900], [10_000 - 400, 900]]
    assert_array_equal(model.predict(queries), [0, 0, -1, -1, 1, -1])


@pytest.mark.parametrize(
    ("columns", "backend"),
    [(2, "cpu"), (100, "cpu"), (100, "numpy"), pytest.param(100, "cuda", marks=[pytest.mark.gpu, pytest.mark.slow])],
)
def test_auto_accepts_more_of_the_same_and_refuses_a_new_cluster(columns, backend):
    fitted, same, other = np.random.default_rng(0).normal(size=(3, 300, columns))
    other[:, 0] += 12
    model = RobustSDC(backend=backend, assign_noise=True, max_distance="auto").fit(fitted)
    assert (model.predict(same) >= 0).mean() > 0.97
    assert_array_equal(model.predict(other), -1)


def test_many_queries_get_what_few_get(backend):
    model = SDC(backend=backend, max_distance="auto").fit(FINE_AND_COARSE)
    queries = np.random.default_rng(0).integers(-5, 25, (5000, 2)) * np.repeat([[1], [500]], 2500, axis=0)
    expected = np.concatenate([model.predict(half) for half in np.split(queries, 2)])
    assert set(expected) == {-1, 0, 1}
    assert_array_equal(model.predict(queries), expected)


def test_auto_with_nothing_but_noise(backend):
    assert_array_equal(SDC(backend=backend).fit([[1, 2]]).predict([[1, 2], [3, 4]], max_distance="auto"), -1)


@pytest.mark.parametrize(("bad", "error"), [(-1, ValueError), ("far", ValueError), (True, TypeError)])
def test_a_bad_max_distance(bad, error):
    with pytest.raises(error, match="max_distance"):
        SDC().fit(LATTICE).predict(LATTICE, max_distance=bad)


def test_the_index_is_built_once_for_each_fit_and_never_pickled(backend, monkeypatch):
    built = []

    class Counted(frame.Predictor):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            built.append(weakref.ref(self))

    monkeypatch.setattr(frame, "Predictor", Counted)
    model = SDC(backend=backend).fit(FINE_AND_COARSE)
    stored, twin = pickle.dumps(model), copy.copy(model)
    assert not built
    for _ in range(3):
        assert_array_equal(model.predict([[10_000, 0]], max_distance="auto"), [1])
    assert (len(built), pickle.dumps(model)) == (1, stored)

    model.fit(LATTICE)
    assert built[0]() is None
    assert (model.predict([[10_000, 0]]), twin.predict([[10_000, 0]])) == (0, 1)
    del model, twin
    assert [reference() for reference in built] == [None] * 3


class Subclass(SDC):
    def __init__(self, size):
        super().__init__(min_cluster_size=size)
        self.size = size


def test_an_old_pickle_of_a_subclass_gets_the_newer_settings():
    state = Subclass(10).fit(LATTICE).__getstate__() | {"format_version": 1}
    for newer in ("metric", "max_distance", "_fitted_metric"):
        del state[newer]
    model = Subclass.__new__(Subclass)
    model.__setstate__(state)
    assert (model.metric, model.max_distance, model.min_cluster_size) == ("euclidean", None, 10)
    assert_array_equal(model.predict(LATTICE), 0)
