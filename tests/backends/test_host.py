"""The host runtime, and life without it."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from sdc_gpu import SDC, _backends
from sdc_gpu._backends.kernel import host

INDICES = np.zeros(4, np.int32)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((INDICES, INDICES), "takes 3 arguments, got 2"),
        ((INDICES.astype(np.int64), INDICES, INDICES), "argument values .* of int32"),
        ((INDICES, INDICES[::2], INDICES), "argument indices .* C-contiguous"),
        ((INDICES, INDICES, 0), "argument out"),
    ],
)
def test_a_launch_is_checked_against_the_signature(arguments, message):
    with pytest.raises(TypeError, match=message):
        host.HostRuntime(1).launch("take", 2, *arguments)


@pytest.fixture
def no_library(monkeypatch):
    caches = (host.load_library, _backends._has_compiled_part)
    monkeypatch.setattr(host, "_FILE_NAME", "missing.so")
    monkeypatch.delenv("SDC_GPU_LIBRARY", raising=False)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def test_auto_falls_back_to_numpy_and_says_so_once(no_library):
    with pytest.warns(RuntimeWarning, match="numpy backend") as said:
        assert [SDC().fit([[0.0]]).backend_ for _ in range(2)] == ["numpy", "numpy"]
    assert len(said) == 1


def test_cpu_never_falls_back(no_library):
    with pytest.raises(RuntimeError, match=r"C\+\+ compiler"):
        SDC(backend="cpu").fit([[0.0]])


def test_n_jobs_counts_as_in_scikit_learn(monkeypatch):
    monkeypatch.setattr(_backends, "_count_cores", lambda: 8)
    assert [_backends.count_threads(n) for n in (None, -1, -2, -20, 3, 12)] == [8, 8, 7, 1, 3, 12]


def test_no_two_kernels_share_a_name():
    texts = (path.read_text(encoding="utf-8") for path in (Path(__file__).parents[2] / "kernels").rglob("*.c*"))
    names = Counter(name for text in texts for name in re.findall(r"^KERNEL\(\s*(\w+)", text, re.MULTILINE))
    assert names["take"] == 1
    assert [name for name, count in names.items() if count > 1] == []
