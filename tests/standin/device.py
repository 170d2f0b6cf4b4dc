"""The state of the pretended GPU: its memory, its streams, and a count of all that it does."""

import itertools
import weakref
from collections import Counter

import numpy as np

_ALIGNMENT = 512  # CuPy's pool rounds every allocation up to this
_POISONS = (0x7F, 0xA5, 0xFE)  # as indices far out of range, as numbers huge or tiny, of both signs


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"Out of memory allocating {size:,} bytes (allocated so far: {total:,} bytes).")


class Stream:
    _pointers = itertools.count(0x1000, 0x10)

    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else next(self._pointers)

    def __enter__(self):
        Device.current.streams.append(self)
        return self

    def __exit__(self, *_):
        Device.current.streams.pop()

    def synchronize(self):
        Device.current.synchronise()


class Device:
    current = None
    processors = 7  # so few that threads take several turns of their grid-stride loops

    def __init__(self, cupy):
        self.cupy = cupy
        self.random = np.random.default_rng(0)
        self.streams = [Stream(null=True)]
        self.memory_limit = np.inf
        self.memory = 0
        self._spans = {}
        self._poisons = itertools.cycle(_POISONS)
        self.reset_counts()

    def reset_counts(self):
        self.launches = Counter()  # by the name of the kernel or of CuPy's routine
        self.streams_used = set()
        self.synchronisations = 0
        self.is_idle = True
        self.largest_copy = 0  # in bytes, to or from the host
        self.peak_memory = self.memory

    def launch(self, name):
        self.launches[name] += 1
        self.streams_used.add(self.streams[-1].ptr)
        self.is_idle = False

    def synchronise(self):
        self.synchronisations += 1
        self.is_idle = True

    def copy(self, n_bytes):
        self.largest_copy = max(self.largest_copy, n_bytes)

    def poison(self, values):
        values.reshape(-1).view(np.uint8)[:] = next(self._poisons)

    def reserve(self, n_bytes):
        if self.memory + n_bytes > self.memory_limit:
            raise OutOfMemoryError(n_bytes, self.memory)
        self.peak_memory = max(self.peak_memory, self.memory + n_bytes)

    def adopt(self, values):
        """Count the memory behind a NumPy array as the device's for as long as it lives."""
        while isinstance(values.base, np.ndarray):
            values = values.base
        if id(values) not in self._spans:
            size = -(-values.nbytes // _ALIGNMENT) * _ALIGNMENT
            self.reserve(size)
            self.memory += size
            self._spans[id(values)] = (values.ctypes.data, values.nbytes)
            weakref.finalize(values, self._release, id(values), size)

    def _release(self, key, size):
        del self._spans[key]
        self.memory -= size

    def owns(self, pointer, n_bytes):
        return any(start <= pointer and pointer + n_bytes <= start + size for start, size in list(self._spans.values()))
