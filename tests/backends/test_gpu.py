"""Finding a GPU, and explaining its absence."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

from sdc_gpu import SDC, _backends
from sdc_gpu._backends import gpu

X = np.eye(3)


@pytest.fixture(autouse=True)
def fresh_process():
    caches = (gpu._try_kernel, _backends._has_gpu, _backends._warn_once)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def break_with(monkeypatch, owner, name, message):
    def fail(*_):
        raise RuntimeError(message)

    monkeypatch.setattr(owner, name, fail)
    gpu._try_kernel.cache_clear()


def test_auto_takes_a_working_gpu(cupy):
    assert SDC().fit(X).backend_ == "cuda"


def test_auto_leaves_a_hidden_gpu_alone_without_a_word(cupy, monkeypatch, recwarn):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert SDC().fit(X).backend_ == "cpu"
    assert not recwarn


@pytest.mark.parametrize(
    ("symptom", "cure"),
    [
        ("cudaErrorInsufficientDriver", "NVIDIA driver"),
        ("cudaErrorNoDevice", "nvidia-smi"),
        ("cudaErrorInitializationError", "spawn"),
        ("cudaErrorMemoryAllocation: out of memory", "free some"),
        ("Failure finding libnvrtc.so.12", r"\[cuda12\]"),
    ],
)
def test_cuda_names_the_cause_and_the_cure(cupy, monkeypatch, symptom, cure):
    break_with(monkeypatch, cupy.cuda.runtime, "getDeviceCount", symptom)
    with pytest.raises(RuntimeError, match=f"{symptom}.*{cure}"):
        SDC(backend="cuda").fit(X)


def test_auto_says_once_why_it_cannot_use_cupy(cupy, monkeypatch):
    break_with(monkeypatch, gpu.CudaRuntime, "launch", "CUDA_ERROR_NO_BINARY_FOR_GPU")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [SDC().fit(X).backend_ for _ in range(3)] == ["cpu"] * 3
    assert ["NO_BINARY_FOR_GPU" in str(warning.message) for warning in caught] == [True]


def test_without_cupy_auto_is_silent_and_cuda_names_the_extra(monkeypatch, recwarn):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert SDC().fit(X).backend_ == "cpu"
    assert not recwarn
    with pytest.raises(RuntimeError, match=r"CuPy is not installed.*\[cuda12\]"):
        SDC(backend="cuda").fit(X)


def test_with_no_driver_cupy_is_not_even_imported():
    if not gpu.has_cupy():
        pytest.skip("CuPy is not installed")
    script = (
        "import sys, sdc_gpu, sdc_gpu._backends.gpu as gpu; gpu._DRIVER = 'libabsent.so'\n"
        "print([sdc_gpu.SDC().fit([[0], [1]]).backend_ for _ in 'ab'], 'cupy' in sys.modules)"
    )
    environment = {name: value for name, value in os.environ.items() if name != "CUDA_VISIBLE_DEVICES"}
    child = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert child.stdout.strip() == "['cpu', 'cpu'] False"
    assert child.stderr.count("no NVIDIA driver was found") == 1


def test_a_host_memory_error_is_not_blamed_on_the_gpu():
    with pytest.raises(MemoryError, match=r"^Unable to allocate"), gpu.explain_full_device(lambda: (1, 1), 1):
        np.empty(2**60, np.uint8)
