"""Runs the kernels on an NVIDIA GPU, through CuPy."""

import functools
import re
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._base.typing import Array
from .runtime import LIGHT_GRAIN
from .sources import NVRTC_OPTIONS, device_kernels, list_capacity, translation_unit

# Enough threads to fill the device. More would only shorten the runs that threads reduce privately.
_THREADS_PER_PROCESSOR = 2048
# Searches reduce nothing and differ in length, so the hardware gets many blocks to balance.
_SEARCH_THREADS_PER_PROCESSOR = 64 * _THREADS_PER_PROCESSOR


@functools.cache
def _module(cupy: ModuleType, file: str, capacity: int, dim: int | None) -> Any:
    columns = "" if dim is None else f"#define COLUMNS {dim}\n"
    return cupy.RawModule(code=columns + translation_unit(file, capacity), options=NVRTC_OPTIONS)


@functools.cache
def _function(cupy: ModuleType, kernel: str, capacity: int, dim: int | None) -> Any:
    """Compiled on first use for each device, and kept on disk by CuPy."""
    return _module(cupy, device_kernels()[kernel].file, capacity, dim).get_function(kernel)


@functools.cache
def _block_threads(file: str) -> int:
    """The size of a block, which kernels/common/kernel.cuh defines unless the file does so first."""
    return int(re.findall(r"^#define BLOCK_THREADS (\d+)", translation_unit(file), re.MULTILINE)[0])


@functools.cache
def _dim_position(kernel: str) -> int | None:
    """A file that defines COLUMNS is compiled for each value of this argument."""
    file, signature, _ = device_kernels()[kernel]
    names = [parameter.name for parameter in signature.parameters]
    return names.index("dim") if "#define COLUMNS" in translation_unit(file) else None


@functools.cache
def _count_processors(cupy: ModuleType, device: int) -> int:
    return int(cupy.cuda.Device(device).attributes["MultiProcessorCount"])


class CudaRuntime:
    """Works on CuPy's current device and stream, with memory from its current allocator."""

    name = "cuda"

    def __init__(self, cupy: ModuleType, n_threads: int) -> None:
        self.xp: Any = cupy
        self.n_threads = n_threads
        self._processors = _count_processors(cupy, cupy.cuda.runtime.getDevice())
        self._zeros: Array = ()

    def launch(self, kernel: str, count: int, *arguments: Any, grain: int = LIGHT_GRAIN) -> None:
        file, signature, width_position = device_kernels()[kernel]
        signature.check(arguments, self.xp.ndarray)
        if count == 0:  # CuPy would run one block
            return
        # CuPy passes a Python number as 64 bits, whatever the kernel expects.
        typed = [v if p.is_array else p.dtype.type(v) for p, v in zip(signature.parameters, arguments, strict=True)]
        capacity = list_capacity(1 if width_position is None else arguments[width_position])
        dim_position = _dim_position(kernel)
        dim = None if dim_position is None else arguments[dim_position]
        per_processor = _THREADS_PER_PROCESSOR if grain >= LIGHT_GRAIN else _SEARCH_THREADS_PER_PROCESSOR
        threads = _block_threads(file)
        blocks = -(-min(int(count), self._processors * per_processor) // threads)
        _function(self.xp, kernel, capacity, dim)((blocks,), (threads,), (np.int64(count), *typed))

    def counters(self, count: int) -> Array:
        if len(self._zeros) < count:  # one fill serves many launches
            self._zeros = self.xp.zeros(max(count, 256), np.uint64)
        counters, self._zeros = self._zeros[:count], self._zeros[count:]
        return counters

    def to_host(self, array: Array) -> NDArray[Any]:
        return array.get()

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array, dtype))
