"""Small jobs that between them reach every file of kernels, for the sanitizers and for softgpu's bounds checks.

A new file of kernels needs a job here.
"""

import re
import warnings
from pathlib import Path
from unittest import mock

import dask
import dask.array
import numpy as np
from numpy.testing import assert_array_equal

import sdc_gpu
from sdc_gpu import SDC, RobustSDC
from sdc_gpu._backends.kernel import host_finisher
from sdc_gpu._base.containers import to_numpy
from sdc_gpu._base.progress import Progress
from sdc_gpu._engines import CertifiedSearch
from sdc_gpu._fit.index import index_points
from sdc_gpu._paper import sleepers
from sdc_gpu.datasets import make_nested_squares
from tests.backends.test_expansion import expand
from tests.clouds import staircase

KERNELS = Path(__file__).parents[1] / "kernels"
THREADS = 3

_random = np.random.default_rng(0)
CROWD = np.round(_random.normal(size=(3000, 3)) * 12)  # with ties and duplicates
STEP = np.vstack([_random.random((1500, 3)), _random.random((250, 3)) + np.eye(3)[0]]) * [1, 1, 0]  # two densities
WIDE = _random.normal(size=(300, 20))
CURVE = np.append(np.arange(200), 214 + np.arange(200))[:, None] ** 1.01  # with a gap that chance could open
STREET = np.vstack([_random.random((3000, 3)) * [20, 20, 0.02], _random.random((900, 3)) * [2, 4, 2] + [5, 5, 0]])


def _fit(estimator, X, sample_weight=None, **parameters):
    def job(backend):
        model = estimator(backend=backend, n_jobs=THREADS, assign_noise=True, **parameters)
        return np.append(model.fit(X, sample_weight=sample_weight).labels_, model.predict(X[::5] * 0.99))

    return job


def _certified_neighbours(name):
    backend, points, *_ = index_points(WIDE, name, "tree", THREADS, Progress())
    table = CertifiedSearch(backend, points, None, is_wide=True).neighbours(6)
    return np.sort(to_numpy(points)[to_numpy(table), 0], axis=0)  # each backend has its own order of points


def _deep_graph(backend):
    line = np.arange(3000)
    source, target = np.append(line[:-1], line[1::2]), np.append(line[1:], line[::2])
    return expand(backend, np.append(0, line[:0:-1]), source, target)


def _deep_hierarchy(backend):
    with mock.patch.object(sleepers, "_CALLS", 0), mock.patch.object(host_finisher, "_MOST_POINTS", 0):
        return _fit(SDC, staircase(30, 40))(backend)


def _partitioned(backend):
    with dask.config.set(scheduler="synchronous"):
        rows = dask.array.from_array(CROWD[:600], chunks=(200, 3))
        return sdc_gpu.dask.SDC(backend=backend, n_partitions=3).fit_predict(rows).compute()


JOBS = {
    **{
        f"{estimator.__name__} on {name}": _fit(estimator, X)
        for estimator in (SDC, RobustSDC)
        for name, X in {"a crowd": CROWD, "a step": STEP, "one point": CROWD[:1], "a few": CROWD[:17]}.items()
    },
    "long lists": _fit(SDC, CROWD[:500], n_neighbors=40),
    "a hierarchy": _fit(SDC, make_nested_squares(2000, n_features=3, outliers=0.02, random_state=0)[0]),
    "a deep hierarchy": _deep_hierarchy,
    "weights": _fit(RobustSDC, CROWD[:600], sample_weight=np.arange(600) % 4),
    "a curve": _fit(RobustSDC, CURVE),
    "cosine": _fit(SDC, CROWD[:300] + 0.5, metric="cosine"),
    "haversine": _fit(SDC, CROWD[:300, :2] / 99, metric="haversine"),
    "certified": _certified_neighbours,
    "a deep graph": _deep_graph,
    "partitions": _partitioned,
    "objects": lambda backend: sdc_gpu.segment_objects(
        np.vstack([STREET, [1e30, 0, 0]]), backend=backend, n_jobs=THREADS
    ),
}


def take_tour(backend, reference):
    with warnings.catch_warnings(action="ignore", category=sdc_gpu.SuitabilityWarning):
        for name, job in JOBS.items():
            assert_array_equal(job(backend), job(reference), err_msg=name)


def check_coverage(launched, is_offered):
    """`is_offered` says whether the backend has a kernel at all."""
    for path in sorted([*KERNELS.glob("*/*.cu"), *KERNELS.glob("host/**/*.cpp")]):
        names = set(filter(is_offered, re.findall(r"^KERNEL\(\s*(\w+)", path.read_text(), re.MULTILINE)))
        missed = names - set(launched)
        assert not names or missed < names, f"no kernel of {path.name} ran"
        if missed:
            print(f"not reached in {path.name}: {', '.join(sorted(missed))}")
