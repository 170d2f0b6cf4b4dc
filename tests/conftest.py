import importlib.util
import os
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from sdc_gpu._backends.gpu import load_cupy

ON_SOFTGPU = importlib.util.find_spec("softgpu") is not None  # only its `run` puts it on the path
SEEDS_ON_SOFTGPU = 6  # of each test, unless the slow ones run: a new shape of cloud is compiled for first

try:
    load_cupy()
    NO_GPU = None
except RuntimeError as error:
    if ON_SOFTGPU:
        raise
    NO_GPU = f"no usable GPU, so use `make test-gpu`: {error}"
    os.environ["CUDA_VISIBLE_DEVICES"] = ""  # keeps the warning about it out of what tests expect on stderr


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seeded = Counter()
    for item in items:
        if "cupy" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.gpu)
        if ON_SOFTGPU and item.get_closest_marker("gpu") and "seed" in item.fixturenames:
            seeded[item.function] += 1
            if seeded[item.function] > SEEDS_ON_SOFTGPU:
                item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    if NO_GPU and item.get_closest_marker("gpu"):
        pytest.skip(NO_GPU)
    if item.get_closest_marker("slow") and not os.environ.get("SDC_GPU_SLOW"):
        pytest.skip("slow; set SDC_GPU_SLOW=1")


@pytest.fixture
def cupy():
    """CuPy, on a real device or on softgpu. A test that asks for it gets the `gpu` mark."""
    return load_cupy()


@pytest.fixture
def softgpu(cupy, monkeypatch):
    """For a test that counts the device's work or tampers with it. See tests/emulated.py."""
    if not ON_SOFTGPU:
        pytest.skip("needs softgpu in place of the real device: tests/softgpu/run pytest -m gpu")
    from tests.emulated import EmulatedGpu

    return EmulatedGpu(monkeypatch)


@pytest.fixture
def faiss_gpu(cupy, request, monkeypatch):
    """faiss-gpu, or on softgpu its stand-in."""
    faiss = pytest.importorskip("faiss")
    if ON_SOFTGPU:
        from tests.standin.faiss_gpu import install

        return install(monkeypatch, request.getfixturevalue("softgpu"))
    if not hasattr(faiss, "StandardGpuResources"):
        pytest.skip("this FAISS is built for CPUs only")
    return faiss


@pytest.fixture
def rapids(cupy, request, monkeypatch):
    """cuDF and cuML, or on softgpu their stand-ins."""
    if ON_SOFTGPU:
        from tests.standin.rapids import install

        return install(monkeypatch, request.getfixturevalue("softgpu"))
    return SimpleNamespace(cudf=pytest.importorskip("cudf"), cuml=pytest.importorskip("cuml"))


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("SDC_GPU_DATA"):
        pytest.skip("SDC_GPU_DATA does not name the folder of reference data")
    return Path(os.environ["SDC_GPU_DATA"]).resolve()


@pytest.fixture(params=["cpu", "numpy", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    return request.param
