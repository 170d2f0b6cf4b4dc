"""Stands where CuPy calls CUDA. All of CuPy above its thin wrappers, and NVRTC, are the real ones."""

import contextlib
import ctypes
import importlib
import itertools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import numpy as np

from . import device, libraries
from .patching import replace_calls

_MAJOR, _MINOR = divmod(int(os.environ.get("SOFTGPU_ARCH", 80)), 10)
_ATTRIBUTES = {
    "MultiProcessorCount": 1,
    "MaxThreadsPerBlock": 1024,
    "WarpSize": 32,
    "MaxThreadsPerMultiProcessor": 2048,
    "MaxSharedMemoryPerBlock": 49152,
    "MaxGridDimX": 2**31 - 1,
    "MaxGridDimY": 65535,
    "MaxGridDimZ": 65535,
    "MaxBlockDimX": 1024,
    "MaxBlockDimY": 1024,
    "MaxBlockDimZ": 64,
    "ManagedMemory": 1,
    "ConcurrentManagedAccess": 1,
    "UnifiedAddressing": 1,
    "SingleToDoublePrecisionPerfRatio": 2,
}
_CAPABILITY_ATTRIBUTES = {75: _MAJOR, 76: _MINOR}  # CuPy has no names for these
_OUT_OF_MEMORY, _INVALID_DEVICE = 2, 101
_handles, _pinned = itertools.count(16), {}


def _nothing(*arguments: object) -> None:
    return None


def _wait(*arguments: object) -> None:
    device.record("wait", "", 0)


def _copy(target: int, source: int, size: int, kind: int, stream: int = 0) -> None:
    """`kind` has a bit for a target and one for a source on the device, or is 4 to have them inferred."""
    kind = device.owns(target) + 2 * device.owns(source) if kind == 4 else kind
    for address in [target][: kind & 1] + [source][: kind >> 1]:
        device.check(address, size)
    ctypes.memmove(target, source, size)
    device.record(("copy", "upload", "download", "copy")[kind], "", size)


def _fill(target: int, value: int, size: int, stream: int = 0) -> None:
    device.view(target, size, np.uint8)[:] = value & 255
    device.record("fill", "", size)


def _pin(size: int, flags: int) -> int:
    buffer = np.empty(size + 64, np.uint8)
    _pinned[address := buffer.ctypes.data + 63 & ~63] = buffer
    return address


def _memory_type(address: int) -> int:
    """2 for the device, 1 for pinned memory, 0 for any other."""
    return 2 if device.owns(address) else int(address in _pinned)


def _version() -> int:
    return sys.modules["cupy_backends.cuda.api.driver"].get_build_version()


def _properties(index: int) -> dict[str, object]:
    sizes = {"multiProcessorCount": 1, "warpSize": 32, "maxThreadsPerBlock": 1024, "totalGlobalMem": device.MEMORY}
    return {"name": b"softgpu", "major": _MAJOR, "minor": _MINOR, **sizes}


def _each(names: str, function: Callable) -> dict[str, Callable]:
    return dict.fromkeys(names.split(), function)


def _memory_calls(runtime: ModuleType) -> dict[str, Callable]:
    def describe(address: int) -> object:
        return runtime.PointerAttributes(0 if _memory_type(address) else -2, address, 0, _memory_type(address))

    return {
        **_each("malloc mallocManaged", lambda size, *_: device.allocate(size) or runtime.check_status(_OUT_OF_MEMORY)),
        **_each("memcpy memcpyAsync", _copy),
        **_each("memset memsetAsync", _fill),
        **_each("memAdvise memPrefetchAsync", _nothing),
        "free": device.release,
        "hostAlloc": _pin,
        "freeHost": _pinned.pop,
        "memGetInfo": lambda: (device.MEMORY - device.used, device.MEMORY),
        "pointerGetMemoryType": _memory_type,
        "pointerGetAttributes": describe,
    }


def _stream_calls() -> dict[str, Callable]:
    """All work is done at once, so streams and events are only numbers."""
    return {
        **_each("eventCreate eventCreateWithFlags", lambda *_: next(_handles)),
        **_each("streamCreate streamCreateWithFlags streamCreateWithPriority", lambda *_: next(_handles)),
        **_each("eventDestroy eventRecord streamDestroy streamWaitEvent", _nothing),
        **_each("deviceSynchronize streamSynchronize eventSynchronize", _wait),
        **_each("eventQuery eventElapsedTime", lambda *_: 0),
        **_each("streamQuery streamIsCapturing streamGetFlags streamGetPriority", lambda *_: 0),
    }


def _device_calls(runtime: ModuleType) -> dict[str, Callable]:
    attributes = {getattr(runtime, f"cudaDevAttr{name}", None): value for name, value in _ATTRIBUTES.items()}
    attributes |= _CAPABILITY_ATTRIBUTES
    return {
        "_ensure_context": _nothing,
        "getDevice": lambda: 0,
        "setDevice": lambda index: runtime.check_status(_INVALID_DEVICE if index else 0),
        "getDeviceCount": lambda: 1,
        **_each("driverGetVersion runtimeGetVersion", _version),
        "_getCUDAMajorVersion": lambda: _version() // 1000,
        "getDeviceProperties": _properties,
        "deviceGetAttribute": lambda attribute, index: attributes.get(attribute, 0),
        "deviceGetPCIBusId": lambda index: "0000:00:00.0",
    }


def _driver_calls() -> dict[str, Callable]:
    return {
        **_each("ctxGetCurrent streamGetCtx", lambda *_: 1),
        **_each("ctxSetCurrent moduleUnload funcSetAttribute", _nothing),
        "ctxGetDevice": lambda: 0,
        "moduleLoad": lambda path: device.load_module(Path(path).read_bytes()),
        "moduleLoadData": device.load_module,
        "moduleGetFunction": device.find_kernel,
        "funcGetAttribute": lambda attribute, kernel: 1024 if attribute == 0 else 0,  # 0 asks for the largest block
        "launchKernel": lambda kernel, *rest: device.launch(kernel, rest[:7], rest[8]),
    }


def take_over(module: ModuleType) -> None:
    name = module.__name__.rpartition(".")[2]
    if name == "runtime":
        replace_calls(module, _memory_calls(module) | _stream_calls() | _device_calls(module))
    elif name == "driver":
        replace_calls(module, _driver_calls())
    else:
        vars(module).update(libraries.THRUST)
        # Imported here, so that CuPy never looks for the real library. An older CuPy links to it, and gets no products.
        with contextlib.suppress(ImportError):
            vars(importlib.import_module("cupy_backends.cuda.libs.cublas")).update(libraries.CUBLAS)
