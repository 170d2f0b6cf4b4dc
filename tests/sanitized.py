"""The work that .ci/sanitize watches: the host's kernels on several threads. softgpu checks the device's."""

import sys

import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC
from sdc_gpu._backends.kernel import host_finisher, host_tree
from sdc_gpu._backends.kernel.host import HostRuntime, load_library
from tests import tour
from tests.clouds import random_cloud


def main(kind):
    patch, launch, launched = pytest.MonkeyPatch(), HostRuntime.launch, set()

    def launch_in_small_chunks(self, kernel, count, *arguments, grain=64):
        launched.add(kernel)
        launch(self, kernel, count, *arguments, grain=min(grain, count // 8 + 1))

    patch.setattr(HostRuntime, "launch", launch_in_small_chunks)
    tour.take_tour("cpu", "numpy")
    patch.setattr(host_finisher, "_MOST_POINTS", 0)  # as for large groups, which go level by level
    for X in map(random_cloud, range(6)):
        assert_array_equal(*(SDC(backend=name, n_jobs=tour.THREADS).fit_predict(X) for name in ("cpu", "numpy")))
    for widest in range(4):
        patch.setattr(host_tree, "WIDEST_INSTRUCTIONS", widest)
        SDC(backend="cpu", n_jobs=tour.THREADS, n_neighbors=12, assign_noise=True).fit(tour.CROWD[:400, :2])
    tour.check_coverage(launched, lambda name: load_library().sdc_find_kernel(name.encode()))
    print(f"{kind} sanitizer: clean")


if __name__ == "__main__":
    main(*sys.argv[1:])
