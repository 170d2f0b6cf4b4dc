"""faiss-gpu's interface over the real CPU indexes. It accepts device pointers only, on CuPy's current stream."""

import sys
from types import ModuleType

import cupy
import faiss as cpu

from sdc_gpu._engines import faiss as engine


class StandardGpuResources:
    stream = None

    def setTempMemory(self, size):
        self.scratch = cupy.cuda.Memory(size)

    def setDefaultStream(self, device, stream):
        self.stream = stream


class Config:
    __slots__ = ("device", "use_cuvs")


class _Index:
    gpu = None
    ntotal = property(lambda self: self._index.ntotal)

    def _call(self, method, *arguments):
        """An argument `(pointer, length)` is a buffer."""
        assert self._resources.stream == ("stream", cupy.cuda.get_current_stream().ptr), "FAISS would race with CuPy"
        self.gpu.library_calls[f"{type(self).__name__}.{method}"] += 1
        getattr(self._index, method)(*(self._checked(*a) if isinstance(a, tuple) else a for a in arguments))

    def add_c(self, n, x):
        self._call("add_c", n, (x, n * self._index.d))

    def search_c(self, n, x, k, distances, labels):
        assert 0 < k <= 2048
        self._call("search_c", n, (x, n * self._index.d), k, (distances, n * k), (labels, n * k))

    def _checked(self, pointer, length):
        cast, itemsize, address = pointer
        assert type(address) is int
        self.gpu.check_buffer(address, length * itemsize)
        return cast(address)


def install(monkeypatch, gpu):
    monkeypatch.setattr(_Index, "gpu", gpu)

    class GpuIndexFlatL2(_Index):
        def __init__(self, provider, dims, config):
            self._resources, self._index = provider, cpu.IndexFlatL2(dims)

    class GpuIndexIVFFlat(_Index):
        def __init__(self, provider, coarseQuantizer, dims, nlist, metric, config):
            self._resources, self._index = provider, cpu.IndexIVFFlat(coarseQuantizer._index, dims, nlist, metric)

        def search_preassigned_c(self, n, x, k, assign, centroid_dis, distances, labels, store_pairs):
            assert 0 < k <= 2048
            assert 0 < self.nprobe <= 2048
            assert 12 * n * self.nprobe * k <= self._resources.scratch.size, "FAISS would allocate beyond its scratch"
            self._index.nprobe = self.nprobe
            given = (n, (x, n * self._index.d), k, (assign, n * self.nprobe), (centroid_dis, n * self.nprobe))
            self._call("search_preassigned_c", *given, (distances, n * k), (labels, n * k), store_pairs)

    faiss = ModuleType("faiss")
    vars(faiss).update(
        {name: getattr(cpu, name) for name in ("METRIC_L2", "omp_get_max_threads", "omp_set_num_threads")},
        StandardGpuResources=StandardGpuResources,
        GpuIndexFlatConfig=Config,
        GpuIndexIVFFlatConfig=Config,
        GpuIndexFlatL2=GpuIndexFlatL2,
        GpuIndexIVFFlat=GpuIndexIVFFlat,
        get_num_gpus=lambda: 1,
        cast_integer_to_cudastream_t=lambda address: ("stream", address),
        cast_integer_to_float_ptr=lambda address: (cpu.cast_integer_to_float_ptr, 4, address),
        cast_integer_to_idx_t_ptr=lambda address: (cpu.cast_integer_to_idx_t_ptr, 8, address),
    )
    monkeypatch.setitem(sys.modules, "faiss", faiss)
    monkeypatch.setattr(engine, "_try_in_child", lambda device: None)
    return faiss
