"""A strict stand-in for CuPy, on which the `cuda` backend and the device form of each kernel run with no GPU.

A test asks for the `standin` fixture and passes `backend="cuda"`. The fixture is a `Device`, which counts what
happens; `standin.cupy` is the module. A routine that the stand-in lacks goes into the tables of `array.py`, which
tests/test_standin.py holds against the real CuPy.
"""

from .device import Device
from .module import cupy, install

__all__ = ["Device", "cupy", "install"]
