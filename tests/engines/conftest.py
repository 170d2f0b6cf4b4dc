import sys

import pytest

from tests.standin import faiss_gpu, rapids

PLACES = ["cpu", "numpy", "standin", pytest.param("cuda", marks=pytest.mark.gpu)]


@pytest.fixture(params=PLACES)
def place(request, monkeypatch):
    """The name of a backend on which FAISS works, and on the GPU cuML too."""
    pytest.importorskip("faiss")
    if request.param != "standin":
        return request.param
    request.getfixturevalue("standin")
    faiss_gpu.install(monkeypatch)
    rapids.install(monkeypatch)
    return "cuda"


@pytest.fixture
def no_libraries(monkeypatch):
    for name in ("faiss", "cuml"):
        monkeypatch.setitem(sys.modules, name, None)
