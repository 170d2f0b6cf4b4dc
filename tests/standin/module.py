"""Puts the pieces together under CuPy's names."""

import sys
from types import ModuleType, SimpleNamespace

from . import array
from .device import Device, OutOfMemoryError, Stream
from .raw import RawModule


class _Handle:
    def __init__(self, device=None):
        self.id = device or 0

    attributes = property(lambda self: {"MultiProcessorCount": Device.processors})
    compute_capability = "80"
    mem_info = (2**33, 2**34)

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
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        runtime=SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: {"name": b"stand-in"},
            driverGetVersion=lambda: 12090,
            runtimeGetVersion=lambda: 12090,
        ),
    ),
)


def install(monkeypatch):
    """Make `import cupy` give the stand-in, with a fresh device."""
    monkeypatch.setattr(Device, "current", Device(cupy))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return Device.current
