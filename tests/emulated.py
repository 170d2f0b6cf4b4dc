"""What a test can see of softgpu, through the `softgpu` fixture."""

import contextlib
import gc
from collections import Counter

import cupy
from softgpu import cost, device

from sdc_gpu._backends.scratch import Arena


class Usage(cost.Work):
    """The events of a stretch of work, with their modelled `seconds(card)` and their `report(n_points)`."""

    # What the allocator was asked for within the stretch.
    allocations = peak_bytes = 0
    pool = None

    @property
    def held_bytes(self):
        return self.pool.used_bytes()

    @property
    def calls(self):
        return len(self.events)

    @property
    def round_trips(self):
        return self.count("download", "sort")

    @property
    def bus_bytes(self):
        return self.total("upload", "download")

    @property
    def launches(self):
        return Counter(event.name for event in self.events if event.kind == "kernel")


@contextlib.contextmanager
def measure():
    usage = Usage()
    pool = usage.pool = cupy.cuda.MemoryPool()

    def allocate(size):
        memory = pool.malloc(size)
        usage.allocations += 1
        usage.peak_bytes = max(usage.peak_bytes, pool.used_bytes())
        return memory

    with cupy.cuda.using_allocator(allocate), cost.measure() as work:
        usage.events = work.events
        yield usage


class EmulatedGpu:
    measure = staticmethod(measure)

    def __init__(self, monkeypatch):
        self._monkeypatch = monkeypatch
        self.is_idle = True  # whether the host has waited for all the work that it gave
        self.library_calls = Counter()  # of the stand-ins
        record = device.record

        def watch(kind, *rest, **counts):
            self.is_idle = kind == "wait"
            record(kind, *rest, **counts)

        monkeypatch.setattr(device, "record", watch)

    def run_backwards(self):
        self._monkeypatch.setenv("SOFTGPU_BACKWARDS", "1")

    @contextlib.contextmanager
    def without_pools(self):
        """Each array is an allocation of its own, so that softgpu sees every overrun and poisons every byte."""
        with self._monkeypatch.context() as patch, cupy.cuda.using_allocator(None):
            patch.setattr(Arena, "allocate", Arena._request)
            yield

    def leave_free(self, n_bytes):
        """Shrinks the device."""
        gc.collect()
        cupy.get_default_memory_pool().free_all_blocks()
        self._monkeypatch.setattr(device, "MEMORY", device.used + n_bytes)

    @staticmethod
    def check_buffer(address, n_bytes):
        device.check(address, n_bytes)

    @staticmethod
    def peek(array):
        """A device array as a library on the device would read it: with no copy over the bus."""
        assert isinstance(array, cupy.ndarray), "expected a device array"
        array = cupy.ascontiguousarray(array)
        return device.view(array.data.ptr, array.size, array.dtype).reshape(array.shape).copy()

    @staticmethod
    def poke(values):
        """A result as a library on the device would leave it."""
        array = cupy.empty(values.shape, values.dtype)
        device.view(array.data.ptr, array.size, array.dtype)[:] = values.ravel()
        return array
