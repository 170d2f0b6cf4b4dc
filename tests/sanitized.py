"""The work that .ci/sanitize watches: every file of kernels, on several threads, in its host and its device form."""

import re
import sys
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sdc_gpu
from sdc_gpu._backends.kernel.host import HostRuntime
from sdc_gpu._backends.kernel.tree import TreeSearch
from sdc_gpu._base.progress import Progress
from sdc_gpu._engines import CertifiedSearch
from sdc_gpu._fit.index import index_points
from tests.backends.test_shortcuts import expand
from tests.clouds import lattice, random_cloud
from tests.standin import install

KERNELS = Path(__file__).parents[1] / "kernels"


def fit_and_predict(estimator, X, backend, **parameters):
    model = estimator(backend=backend, n_jobs=3, assign_noise=True, **parameters).fit(X)
    return np.append(model.labels_, model.predict(X[::5] + 0.5))


def compare_backends(estimator, X, **parameters):
    assert_array_equal(*(fit_and_predict(estimator, X, backend, **parameters) for backend in ("cpu", "cuda")))


def work():
    random = np.random.default_rng(0)
    crowd = np.round(random.normal(size=(3000, 3)) * 12)  # with ties and duplicates
    for estimator in (value for value in map(sdc_gpu.__getattr__, sdc_gpu.__all__) if hasattr(value, "fit")):
        compare_backends(estimator, crowd)
        for X in (*map(random_cloud, range(2)), lattice(1, 1), lattice(17, 1)):
            compare_backends(estimator, X)
    for name in ("cpu", "cuda"):
        backend, points, *_ = index_points(random.normal(size=(300, 20)), name, "tree", 3, Progress())
        tables = (CertifiedSearch(backend, points, None, is_wide=True), backend.tree(points))
        assert_array_equal(*(backend.to_host(search.neighbours(6)) for search in tables))
    for TreeSearch.widest_instructions in range(4):
        fit_and_predict(sdc_gpu.SDC, crowd[:400, :2], "cpu", n_neighbors=12)

    line = np.arange(10_000)
    chain = (np.append(0, line[:0:-1]), np.append(line[:-1], line[1::2]), np.append(line[1:], line[::2]))
    assert_array_equal(expand("cuda", *chain)[0], expand("cpu", *chain)[0])

    with dask.config.set(scheduler="synchronous"):
        chunked = dask.array.from_array(crowd[:600], chunks=(200, 3))
        assert_array_equal(
            *(sdc_gpu.dask.SDC(backend=name, n_partitions=3).fit_predict(chunked).compute() for name in ("cpu", "cuda"))
        )


def main(kind):
    patch, on_host = pytest.MonkeyPatch(), set()
    device, launch = install(patch), HostRuntime.launch

    def launch_in_small_chunks(self, kernel, count, *arguments, grain=64):
        on_host.add(kernel)
        launch(self, kernel, count, *arguments, grain=min(grain, count // 8 + 1))

    patch.setattr(HostRuntime, "launch", launch_in_small_chunks)
    work()
    for path in sorted([*KERNELS.glob("*/*.cu"), *KERNELS.glob("host/*.cpp")]):
        names = set(re.findall(r"^KERNEL\(\s*(\w+)", path.read_text(), re.MULTILINE))
        missed = names - (on_host | set(device.launches))
        assert not names or missed < names, f"no kernel of {path.name} ran"
        if missed:
            print(f"not reached in {path.name}: {', '.join(sorted(missed))}")
    print(f"{kind} sanitizer: clean")


if __name__ == "__main__":
    main(*sys.argv[1:])
