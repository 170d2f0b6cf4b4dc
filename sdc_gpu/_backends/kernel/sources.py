"""The files of kernels/, in the form that NVRTC takes."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from .signature import Signature

# A fused multiply-add would change distances, and so labels.
# CuPy adds --device-as-default-execution-space, which our lambdas need. NVRTC up to 12.8 refuses an option given twice.
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")

# A file that mentions LIST_CAPACITY is compiled for the first of these that holds a launch's `width`.
LIST_CAPACITIES = (8, 16, 24, 32, 128, 1024)

_INCLUDE = re.compile(r'^#(?:include "([^"]+)"|pragma once).*$', re.MULTILINE)
_KERNEL = re.compile(r"^KERNEL\(\s*(\w+)\s*,([^)]*)\)", re.MULTILINE)


class DeviceKernel(NamedTuple):
    file: str
    signature: Signature
    width_position: int | None  # of the argument that decides the list's capacity


def _folder() -> Path:
    installed = Path(__file__).with_name("source")
    for folder in (installed, Path(__file__).parents[3] / "kernels"):
        if (folder / "common" / "kernel.cuh").is_file():
            return folder
    raise FileNotFoundError(f"the kernel sources are not in {installed}; reinstall sdc-gpu")


@functools.cache
def device_kernels() -> dict[str, DeviceKernel]:
    kernels: dict[str, DeviceKernel] = {}
    for path in sorted(_folder().glob("*/*.cu")):
        text = path.read_text(encoding="utf-8")
        for name, declaration in _KERNEL.findall(text):
            if name in kernels:
                raise RuntimeError(f"the kernel {name} is in both {kernels[name].file} and {path.name}")
            signature = Signature(name, declaration)
            names = [parameter.name for parameter in signature.parameters]
            sized = "LIST_CAPACITY" in text and "width" in names
            kernels[name] = DeviceKernel(
                f"{path.parent.name}/{path.name}", signature, names.index("width") if sized else None
            )
    return kernels


def list_capacity(width: int) -> int:
    return next(capacity for capacity in LIST_CAPACITIES if capacity >= width)


def translation_unit(file: str, capacity: int = LIST_CAPACITIES[0]) -> str:
    """A file with its headers inlined, since CuPy's cache of compiled kernels would not notice a changed header."""
    folder, seen = _folder(), set()

    def inlined(name: str | None) -> str:
        if name is None or name in seen or name.startswith("host/"):
            return ""
        seen.add(name)
        return _INCLUDE.sub(lambda match: inlined(match[1]), (folder / name).read_text(encoding="utf-8"))

    return f"#define LIST_CAPACITY {capacity}\n{inlined(file)}"
