import sys

import pytest


@pytest.fixture
def place(request, backend):
    """The name of a backend on which FAISS works."""
    pytest.importorskip("faiss")
    if backend == "cuda":
        request.getfixturevalue("faiss_gpu")
    return backend


@pytest.fixture
def no_libraries(monkeypatch):
    for name in ("faiss", "cuml"):
        monkeypatch.setitem(sys.modules, name, None)
