import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("SDC_GPU_DATA"):
        pytest.skip("SDC_GPU_DATA does not name the folder of reference data")
    return Path(os.environ["SDC_GPU_DATA"]).resolve()


@pytest.fixture(params=["cpu", "numpy"])
def backend(request):
    return request.param
