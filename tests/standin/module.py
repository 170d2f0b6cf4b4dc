"""Puts the pieces together under CuPy's names."""

import sys
from types import ModuleType, SimpleNamespace

from . import array
from .device import Device, Stream
from .raw import RawModule


class _Handle:
    def __init__(self, device=None):
        if device not in (None, 0):
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")

    attributes = property(lambda self: {"MultiProcessorCount": Device.processors})

    def synchronize(self):
        Device.current.synchronise()


cupy = ModuleType("cupy")
vars(cupy).update(
    {name: array.routine(name) for name in array.ROUTINES},
    **{name: array.ufunc(name) for name in array.UFUNCS},
    **{name: getattr(array, name) for name in ("ndarray", "empty", "empty_like", "asarray", "from_dlpack")},
    __version__="0+standin",
    RawModule=RawModule,
    cuda=SimpleNamespace(
        Device=_Handle,
        Stream=Stream,
        get_current_stream=lambda: Device.current.streams[-1],
        runtime=SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: {"name": b"stand-in", "major": 8, "minor": 0, "totalGlobalMem": 2**34},
            driverGetVersion=lambda: 12090,
        ),
    ),
)


def install(monkeypatch):
    """Make `import cupy` give the stand-in, with a fresh device."""
    monkeypatch.setattr(Device, "current", Device(cupy))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return Device.current
