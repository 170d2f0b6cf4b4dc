"""`RawModule`: the source that NVRTC would get is compiled for the host, and its threads run in shuffled order."""

import ctypes
import functools
import hashlib
import itertools
import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np

from .array import ndarray
from .device import Device

_CACHE = Path(__file__).parents[2] / "build" / "standin"
_FLAGS = "-std=c++17 -O1 -shared -fPIC -nostdinc -pthread -fno-math-errno -fno-threadsafe-statics -w"
_WORKERS = 2
_WARP = 32


@functools.cache
def _compile(code, options):
    exports = "".join(f"EXPORT_KERNEL({name})\n" for name in re.findall(r"^KERNEL\(\s*(\w+)", code, re.MULTILINE))
    source = f"{Path(__file__).with_name('cuda.hpp').read_text()}\n{code}\n{exports}"
    flags = shlex.split(f"{_FLAGS} {os.environ.get('SDC_GPU_STANDIN_FLAGS', '')}")
    flags += ["-ffp-contract=off"] if "--fmad=false" in options else ["-O2", "-march=native", "-ffp-contract=fast"]
    library = _CACHE / f"{hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = library.with_suffix(f".{os.getpid()}")
        command = [os.environ.get("CXX", "c++"), *flags, "-x", "c++", "-", "-o", unfinished]
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        subprocess.run(command, input=source, text=True, check=True, env=environment)
        unfinished.replace(library)
    return ctypes.CDLL(str(library))


def _as_passed(argument):
    if isinstance(argument, ndarray):
        return np.uint64(argument.data.ptr)
    if isinstance(argument, np.generic | int | float):
        return np.asarray(argument)[()]  # a Python number takes 64 bits
    raise TypeError(f"Unsupported type {type(argument)}")


class RawKernel:
    def __init__(self, library, name):
        self.name = name
        self._run, describe = library[f"run_{name}"], library[f"describe_{name}"]
        self._run.restype, describe.restype = None, ctypes.POINTER(ctypes.c_int)
        self._codes = list(itertools.takewhile(bool, describe()))

    def __call__(self, grid, block, args):
        (n_blocks,), (block_size,) = grid, block
        if not (0 < n_blocks < 2**31 and 0 < block_size <= 1024):
            raise ValueError(f"invalid launch of {n_blocks} blocks of {block_size}")
        passed = [_as_passed(argument) for argument in args]
        # CuPy would let a mismatch through, and the kernel would read garbage.
        if [-value.itemsize if value.dtype.kind == "f" else value.itemsize for value in passed] != self._codes:
            raise TypeError(f"the arguments of {self.name} do not match its parameters")
        slots = np.frombuffer(b"".join(value.tobytes().ljust(8, b"\0") for value in passed), np.uint64)
        Device.current.launch(self.name)
        # Warps in any order, and their threads too. Tearing warps apart would cost the host a cache miss per item.
        random = Device.current.random
        threads = random.permuted(random.permutation(np.arange(n_blocks * block_size).reshape(-1, _WARP)), axis=1)
        workers = _WORKERS if n_blocks > 1 else 1
        launch = (threads.ctypes.data, threads.size, n_blocks, block_size, workers, slots.ctypes.data)
        self._run((ctypes.c_int64 * len(launch))(*launch))


class RawModule:
    def __init__(self, code=None, *, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code, self._options = code, options

    def get_function(self, name):
        return RawKernel(_compile(self._code, self._options), name)
