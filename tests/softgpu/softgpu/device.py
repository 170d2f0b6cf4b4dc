"""One emulated GPU: its memory, its launches, and a log of the work."""

import ctypes
import mmap
import os
from typing import NamedTuple

import numpy as np

from .compiler import load_kernel
from .ptx import parse_module

_ARENA, _GRANULE, _PAGE = 1 << 38, 256, 4096
_UNRESERVED = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # the last is MAP_NORESERVE
COUNTERS = ("issued", "lane_issued", "doubles", "lines", "dram", "atomics", "hottest", "longest")
MEMORY = int(os.environ.get("SOFTGPU_MEMORY", 16 << 30))


class Event(NamedTuple):
    kind: str  # "kernel", "sort", "product", "fill", "copy", "upload", "download" or "wait"
    name: str
    size: int  # threads, keys, operations or bytes
    counts: dict[str, int]


class Device(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint64) for name in ("base", "size", "valid", "backwards", *COUNTERS)]


class Fault(RuntimeError):
    """What a real GPU would answer with an illegal-address error, or with garbage."""


_arena = mmap.mmap(-1, _ARENA, _UNRESERVED)
_valid = np.frombuffer(mmap.mmap(-1, 2 * _ARENA // _GRANULE, _UNRESERVED), np.uint16)
_base, _top = ctypes.addressof(ctypes.c_char.from_buffer(_arena)), _PAGE
_sizes: dict[int, int] = {}
_modules: list[tuple[dict, dict]] = []
_kernels: list[tuple[str, ctypes.CDLL]] = []
used = peak = 0
log: list[Event] | None = None


def record(kind: str, name: str, size: int, **counts: int) -> None:
    if log is not None:
        log.append(Event(kind, name, size, counts))


def owns(address: int) -> bool:
    return 0 <= address - _base < _ARENA


def check(address: int, size: int) -> None:
    if size and not (
        owns(address) and _valid[(address - _base) // _GRANULE : (address - _base + size - 1) // _GRANULE + 1].all()
    ):
        raise Fault(f"{size} bytes at {address:#x} are not device memory")


def view(address: int, count: int, dtype: object) -> np.ndarray:
    check(address, count * np.dtype(dtype).itemsize)
    return np.frombuffer(_arena, dtype, count, address - _base)


def allocate(size: int) -> int | None:
    """Poisoned, with a gap behind it, at an address that is never used again."""
    global _top, used, peak
    if used + size > MEMORY:
        return None
    start, _top = _top, _top + (size // _PAGE + 2) * _PAGE
    _valid[start // _GRANULE : (start + size) // _GRANULE] = _GRANULE
    _valid[(start + size) // _GRANULE] = size % _GRANULE
    ctypes.memset(_base + start, 0xCD, size)
    _sizes[start], used = size, used + size
    peak = max(peak, used)
    return _base + start


def release(address: int) -> None:
    global used
    start = address - _base
    size = _sizes.pop(start)
    used -= size
    _valid[start // _GRANULE : (start + size) // _GRANULE + 1] = 0
    _arena.madvise(mmap.MADV_DONTNEED, start, (size // _PAGE + 1) * _PAGE)


def load_module(image: bytes) -> int:
    _modules.append(parse_module(image.rstrip(b"\0").decode()))
    return len(_modules)


def find_kernel(module: int, name: str) -> int:
    _kernels.append((name, library := load_kernel(name, *_modules[module - 1])))
    library.launch.restype, library.launch.argtypes = ctypes.c_char_p, [ctypes.c_void_p] * 3
    return len(_kernels)


def launch(kernel: int, shape: tuple[int, ...], arguments: int) -> None:
    name, library = _kernels[kernel - 1]
    device = Device(_base, _ARENA, _valid.ctypes.data, "SOFTGPU_BACKWARDS" in os.environ)
    # Holding the GIL keeps launches from several Python threads apart, as one stream would.
    run = ctypes.PYFUNCTYPE(ctypes.c_char_p, *[ctypes.c_void_p] * 3)(ctypes.cast(library.launch, ctypes.c_void_p).value)
    if message := run(ctypes.addressof(device), (ctypes.c_uint32 * 7)(*shape), arguments):
        raise Fault(f"{name}: {message.decode()}")
    record("kernel", name, int(np.prod(shape[:6])), **{counter: getattr(device, counter) for counter in COUNTERS})
