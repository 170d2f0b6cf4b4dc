"""Runs the kernels on CPU threads, through the library that was compiled at install time."""

import ctypes
import functools
import os
import struct
import sys
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._base.typing import Array
from .runtime import LIGHT_GRAIN
from .signature import Signature

_SLOT_FORMATS = {"int32": "i4x", "uint32": "I4x", "uint8": "B7x", "int64": "q", "uint64": "Q", "float32": "f4x"}
_FILE_NAME = "libsdc_kernels.dll" if sys.platform == "win32" else "libsdc_kernels.so"


def _library_path() -> Path:
    here = Path(__file__).parent
    # An editable install keeps the library in site-packages, apart from this file.
    folders = [here, *(Path(entry, "sdc_gpu", "_backends", "kernel") for entry in sys.path)]
    for folder in folders:
        if (folder / _FILE_NAME).is_file():
            return folder / _FILE_NAME
    raise OSError(f"{_FILE_NAME} is not in {here}; reinstall sdc-gpu on a machine with a C++ compiler")


@functools.cache
def load_library() -> ctypes.CDLL:
    """Raises OSError if the compiled part is missing or cannot be loaded."""
    library = ctypes.CDLL(os.environ.get("SDC_GPU_LIBRARY") or str(_library_path()))
    pointer, integer, text = ctypes.c_void_p, ctypes.c_int64, ctypes.c_char_p
    prototypes: tuple[tuple[Any, Any, list[Any]], ...] = (
        (library.sdc_find_kernel, pointer, [text]),
        (library.sdc_kernel_parameters, text, [pointer]),
        (library.sdc_open_pool, pointer, [ctypes.c_int]),
        (library.sdc_close_pool, None, [pointer]),
        (library.sdc_run, integer, [pointer, pointer, text, integer, integer, integer]),
    )
    for function, result, parameters in prototypes:
        function.restype, function.argtypes = result, parameters
    return library


class _Kernel(NamedTuple):
    address: int
    signature: Signature
    slots: struct.Struct
    arrays: tuple[tuple[int, np.dtype[Any]], ...]  # the position and the type of each


@functools.cache
def _find_kernel(name: str) -> _Kernel:
    library = load_library()
    address = library.sdc_find_kernel(name.encode())
    if not address:
        raise RuntimeError(f"the compiled library has no kernel {name}; reinstall sdc-gpu to rebuild it")
    signature = Signature(name, library.sdc_kernel_parameters(address).decode())
    formats = ["Q" if p.is_array else _SLOT_FORMATS.get(p.dtype.name, "d") for p in signature.parameters]
    arrays = tuple((position, p.dtype) for position, p in enumerate(signature.parameters) if p.is_array)
    return _Kernel(address, signature, struct.Struct("=" + "".join(formats)), arrays)


def _pack(kernel: _Kernel, arguments: tuple[Any, ...]) -> bytes:
    """A small fit spends a tenth of its time here. So the buffer protocol and `struct` make most checks on the way."""
    values, address_of, start_of = list(arguments), ctypes.addressof, ctypes.c_char.from_buffer
    try:
        for position, dtype in kernel.arrays:
            array = values[position]
            if array.dtype is not dtype:
                break
            values[position] = address_of(start_of(array))
        else:
            return kernel.slots.pack(*values)
    except (AttributeError, IndexError, TypeError, ValueError, struct.error):  # an array may be read-only or empty
        pass
    kernel.signature.check(arguments, np.ndarray)
    return kernel.slots.pack(*[value.ctypes.data if isinstance(value, np.ndarray) else value for value in arguments])


def _close_pool(pool: int, owner: int) -> None:
    if os.getpid() == owner:  # after a fork the child has none of the pool's threads to join
        load_library().sdc_close_pool(pool)


class HostRuntime:
    """Owns a pool of threads, which ends with it. It serves one calling thread at a time."""

    name = "cpu"
    xp: Any = np

    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads
        self._run = load_library().sdc_run
        self._pool = load_library().sdc_open_pool(n_threads)
        if not self._pool:
            raise MemoryError("no memory for a pool of threads")
        # Not at exit: a daemon thread may still be inside a launch then.
        weakref.finalize(self, _close_pool, self._pool, os.getpid()).atexit = False

    def launch(self, kernel: str, count: int, *arguments: object, grain: int = LIGHT_GRAIN) -> None:
        found = _find_kernel(kernel)
        packed, done = _pack(found, arguments), 0
        while done < count:
            done = self._run(self._pool, found.address, packed, done, count, grain)

    def counters(self, count: int) -> Array:
        return np.zeros(count, np.uint64)

    def to_host(self, array: Array) -> NDArray[Any]:
        return array

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array:
        return np.ascontiguousarray(array, dtype)
