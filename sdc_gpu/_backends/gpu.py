"""Whether a GPU can be used, and what to tell the user when it cannot or when it is full."""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

from .._base.limits import WIDE_COLUMNS
from .kernel.cuda import CudaRuntime
from .kernel.sources import list_capacity
from .scratch import take_over_allocation

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_INSTALL = 'run pip install ".[cuda12]" or ".[cuda13]" in sdc-gpu\'s source folder'
_INSTALL_DRIVER = "install an NVIDIA driver for CuPy's CUDA, and give a container the GPU (docker run --gpus all)"
_CURES = {
    "cudaErrorInsufficientDriver": _INSTALL_DRIVER,
    "cudaErrorNoDevice": "check that nvidia-smi lists a GPU and that CUDA_VISIBLE_DEVICES does not hide it",
    "cudaErrorInitializationError": "CUDA does not survive fork, so start worker processes with 'spawn'",
}
# How CuPy, the driver, Thrust, cuBLAS, FAISS and RMM say it.
_OUT_OF_MEMORY = ("out of memory", "out_of_memory", "bad_alloc", "alloc fail", "alloc_failed")
_LONGEST_LIST_IN_REGISTERS = 32
FAISS_SCRATCH_BYTES = 2**28  # it would take 1.5 GiB, and for a search of lists whatever that needs


class NoUsableGpu(RuntimeError):
    """Its message gives the cause and the cure."""


def has_cupy() -> bool:
    return sys.modules["cupy"] is not None if "cupy" in sys.modules else importlib.util.find_spec("cupy") is not None


def is_hidden() -> bool:
    """Whether the user has switched all GPUs off."""
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def load_cupy() -> ModuleType:
    """CuPy, once it has run a kernel of ours."""
    if not has_cupy():
        raise NoUsableGpu(f"CuPy is not installed; {_INSTALL}")
    if "cupy" not in sys.modules:  # importing it takes most of a second, which these checks can save
        if is_hidden():
            raise NoUsableGpu("CUDA_VISIBLE_DEVICES hides every GPU; unset it")
        try:
            ctypes.CDLL(_DRIVER)
        except OSError as error:
            raise NoUsableGpu(f"no NVIDIA driver was found ({error}); {_INSTALL_DRIVER}") from error
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:
        raise NoUsableGpu(f"CuPy cannot be imported ({error}); keep one CuPy package only, or {_INSTALL}") from error
    try:
        _try_kernel(cupy, os.getpid())
    except Exception as error:
        raise NoUsableGpu(f"CuPy cannot run a kernel ({error}); {_cure(error)}") from error
    take_over_allocation(cupy)
    return cupy


@functools.cache
def _try_kernel(cupy: ModuleType, process: int) -> None:
    """Success is remembered per process, since a forked child cannot use its parent's GPU."""
    cupy.cuda.runtime.getDeviceCount()
    runtime = CudaRuntime(cupy, 1)
    order, position = runtime.from_host(np.array([1, 2, 0]), np.int32), cupy.zeros(3, np.int32)
    runtime.launch("invert_order", 3, order, position)
    if runtime.to_host(position).tolist() != [2, 0, 1]:
        raise RuntimeError("a trial kernel gave a wrong result")


def _cure(error: Exception) -> str:
    if _is_out_of_memory(error):
        return "free some of the GPU's memory, or choose another with CUDA_VISIBLE_DEVICES"
    known = (cure for symptom, cure in _CURES.items() if symptom in str(error))
    return next(known, f"CuPy needs NVRTC and the CUDA headers: {_INSTALL}")


def _is_out_of_memory(error: Exception) -> bool:
    return any(words in str(error).lower() for words in _OUT_OF_MEMORY)


def bytes_needed(rows: int, columns: int, neighbours: int, knn: str = "auto") -> int:
    """A generous estimate of a fit's peak device memory, with the input in float64."""
    needed = rows * (64 + 28 * columns + 12 * neighbours) + _stack_bytes(neighbours)
    if knn == "tree" or (knn == "auto" and columns < WIDE_COLUMNS["cuda"]):
        return needed
    proposals = min(rows * 2**14, 2**30)
    return needed + rows * (32 + 16 * columns) + proposals + FAISS_SCRATCH_BYTES * (knn != "cuml")


def _stack_bytes(neighbours: int) -> int:
    """A long list of neighbours lives on a thread's stack, which the driver reserves for all that can be resident."""
    capacity, cupy = list_capacity(max(neighbours - 1, 1)), sys.modules.get("cupy")
    if capacity <= _LONGEST_LIST_IN_REGISTERS or cupy is None:
        return 0
    attributes = cupy.cuda.Device().attributes
    return int(12 * capacity * attributes["MultiProcessorCount"] * attributes["MaxThreadsPerMultiProcessor"])


@contextlib.contextmanager
def explain_full_device(measure: Callable[[], tuple[int, ...]], neighbours: int, knn: str = "auto") -> Iterator[None]:
    """`measure` gives the shape of the data."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not _is_out_of_memory(error) or isinstance(error.__cause__, NoUsableGpu):
            raise
        shape = measure()
        needed = bytes_needed(shape[0], shape[1], neighbours, knn)
        raise MemoryError(
            f"the GPU ran out of memory: {shape[0]:,} rows of {shape[1]} columns need about {needed:,} bytes "
            f"({needed / 2**30:.1f} GiB). Free other arrays on the device, switch to managed memory with "
            "cupy.cuda.set_allocator(cupy.cuda.MemoryPool(cupy.cuda.malloc_managed).malloc), spread the cloud over "
            f"several GPUs with sdc_gpu.dask.SDC, or pass backend='cpu'. ({error})"
        ) from error
