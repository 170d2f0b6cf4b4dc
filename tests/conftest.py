import os
from pathlib import Path

import pytest

from sdc_gpu._backends.gpu import load_cupy
from tests.standin import install

try:
    load_cupy()
    NO_GPU = None
except RuntimeError as error:
    NO_GPU = f"no usable GPU: {error}"
    os.environ["CUDA_VISIBLE_DEVICES"] = ""  # keeps the warning about it out of what tests expect on stderr


def pytest_runtest_setup(item):
    if NO_GPU and item.get_closest_marker("gpu"):
        pytest.skip(NO_GPU)


@pytest.fixture
def standin(monkeypatch):
    """Lets `backend="cuda"` run with no GPU. See tests/standin."""
    return install(monkeypatch)


@pytest.fixture(params=["standin", pytest.param("device", marks=pytest.mark.gpu)])
def cupy(request):
    """CuPy for a test of the cuda backend: the stand-in, and the real one where there is a GPU."""
    return request.getfixturevalue("standin").cupy if request.param == "standin" else load_cupy()


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("SDC_GPU_DATA"):
        pytest.skip("SDC_GPU_DATA does not name the folder of reference data")
    return Path(os.environ["SDC_GPU_DATA"]).resolve()


@pytest.fixture(params=["cpu", "numpy", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    return request.param
