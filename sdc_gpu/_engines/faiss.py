"""Proposes through FAISS: faiss-gpu on the cuda backend, and its CPU indexes on the others. Both get bare pointers."""

import contextlib
import functools
import math
import subprocess
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from .._backends.gpu import FAISS_SCRATCH_BYTES
from .._backends.protocol import Backend
from .._base.optional import require
from .._base.typing import Array
from .frame import Frame
from .proposal import Proposal, Proposer

# In more columns a point is about as near to the border of its list as to its neighbours, so IVF certifies nothing.
IVF_MOST_COLUMNS = 6
IVF_FEWEST_POINTS = 10_000
_SHORTEST_LIST = 100  # on average; shorter lists bring their borders too near
_TRIAL_SECONDS = 300  # a driver may have to compile FAISS's kernels first

_TRIAL = """
import sys
sys.path[:] = sys.argv[2:]
import faiss, numpy
resources, config = faiss.StandardGpuResources(), faiss.GpuIndexFlatConfig()
resources.noTempMemory()
config.device = int(sys.argv[1])
index = faiss.GpuIndexFlatL2(resources, 4, config)
index.add(numpy.eye(4, dtype="float32"))
index.search(numpy.eye(4, dtype="float32"), 2)
"""


def load_faiss(backend: Backend) -> ModuleType:
    if backend.name != "cuda":
        try:
            import faiss
        except ImportError as error:
            raise ImportError(
                f"knn='faiss' needs FAISS: run pip install faiss-cpu, or use the 'cuda12' extra of sdc-gpu ({error})"
            ) from error
        return faiss
    module = require("faiss", "cuda12", "knn='faiss'")
    if not hasattr(module, "StandardGpuResources"):
        raise RuntimeError("this FAISS is built for CPUs only: replace faiss-cpu by faiss-gpu, or pass knn='tree'")
    failure = "it sees no GPU" if module.get_num_gpus() < 1 else _try_in_child(backend.xp.cuda.runtime.getDevice())
    if failure:
        raise RuntimeError(f"FAISS cannot use this GPU ({failure}); install a build that can, or pass knn='tree'")
    return module


@functools.cache
def _try_in_child(device: int) -> str | None:
    """FAISS answers a CUDA error, such as a GPU that it has no code for, by aborting. Let that end another process."""
    command = [sys.executable, "-c", _TRIAL, str(device), *map(str, sys.path)]
    try:
        child = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_TRIAL_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"a trial search did not finish: {type(error).__name__}"
    last_words = child.stderr.strip().rpartition("\n")[2]
    return f"a trial search ended with status {child.returncode}: {last_words}" if child.returncode else None


def faiss_proposer(frame: Frame, points: Array) -> Proposer:
    use_lists = len(points) >= IVF_FEWEST_POINTS and points.shape[1] <= IVF_MOST_COLUMNS
    return (IvfProposer if use_lists else FlatProposer)(frame, points)


class _Faiss:
    """The few calls that differ between the CPU and the GPU."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._faiss = backend, load_faiss(backend)
        self._resources: Any = None
        if backend.name == "cuda":
            self._device = backend.xp.cuda.runtime.getDevice()
            stream = self._faiss.cast_integer_to_cudastream_t(backend.xp.cuda.get_current_stream().ptr)
            self._resources = self._faiss.StandardGpuResources()
            self._resources.setTempMemory(FAISS_SCRATCH_BYTES)
            self._resources.setDefaultStream(self._device, stream)  # its own would race with CuPy's

    def flat_index(self, vectors: Array) -> Any:
        faiss, dim = self._faiss, vectors.shape[1]
        if self._resources is None:
            return self._filled(faiss.IndexFlatL2(dim), vectors)
        return self._filled(faiss.GpuIndexFlatL2(self._resources, dim, self._config(faiss.GpuIndexFlatConfig)), vectors)

    def ivf_index(self, quantizer: Any, vectors: Array) -> Any:
        """A quantizer that already holds the centroids needs no training, which FAISS would do on the host."""
        faiss = self._faiss
        arguments = (quantizer, vectors.shape[1], quantizer.ntotal, faiss.METRIC_L2)
        if self._resources is None:
            return self._filled(faiss.IndexIVFFlat(*arguments), vectors)
        config = self._config(faiss.GpuIndexIVFFlatConfig)
        return self._filled(faiss.GpuIndexIVFFlat(self._resources, *arguments, config), vectors)

    def search(self, index: Any, queries: Array, count: int, probes: Proposal | None = None) -> Proposal:
        """With `probes`, a result of the index's quantizer, search exactly those lists."""
        xp, pointer = self._backend.xp, self._pointer
        found = Proposal(xp.empty((len(queries), count), np.int64), xp.empty((len(queries), count), np.float32))
        given, results = (len(queries), pointer(queries), count), (pointer(found.squared), pointer(found.candidates))
        with self._threads():
            if probes is None:
                index.search_c(*given, *results)
            else:
                index.nprobe = probes.candidates.shape[1]
                index.search_preassigned_c(*given, pointer(probes.candidates), pointer(probes.squared), *results, False)
        return found

    def _config(self, kind: Any) -> Any:
        config = kind()
        config.device, config.use_cuvs = self._device, False  # cuVS does not search given lists
        return config

    def _filled(self, index: Any, vectors: Array) -> Any:
        with self._threads():
            index.add_c(len(vectors), self._pointer(vectors))
        return index

    def _pointer(self, array: Array) -> Any:
        casts = {"float32": self._faiss.cast_integer_to_float_ptr, "int64": self._faiss.cast_integer_to_idx_t_ptr}
        if not array.flags.c_contiguous:
            raise TypeError("FAISS needs C-contiguous arrays")
        return casts[array.dtype.name](array.ctypes.data if self._resources is None else array.data.ptr)

    @contextlib.contextmanager
    def _threads(self) -> Iterator[None]:
        before = self._faiss.omp_get_max_threads()
        self._faiss.omp_set_num_threads(self._backend.n_threads)
        try:
            yield
        finally:
            self._faiss.omp_set_num_threads(before)


class FlatProposer:
    expands_square = True

    def __init__(self, frame: Frame, points: Array) -> None:
        self.frame, self._calls = frame, _Faiss(frame.backend)
        self._index = self._calls.flat_index(frame.place(points))

    def propose(self, queries: Array, query_key: Array, count: int, effort: int) -> Proposal:
        return self._calls.search(self._index, queries, count)


class IvfProposer:
    """Each point is in the list of its nearest centroid, and a query scans the lists of its nearest few."""

    expands_square = False

    def __init__(self, frame: Frame, points: Array) -> None:
        self.frame, self._calls = frame, _Faiss(frame.backend)
        placed, n_lists = frame.place(points), min(8 * math.isqrt(len(points)), len(points) // _SHORTEST_LIST)
        # The points are in a spatial order, so one from each stretch of them makes for even lists.
        stretch = len(points) // n_lists
        chosen = np.arange(n_lists) * len(points) // n_lists + np.random.default_rng(0).integers(stretch, size=n_lists)
        self._quantizer = self._calls.flat_index(placed[frame.backend.from_host(chosen, np.int64)])
        self._index = self._calls.ivf_index(self._quantizer, placed)
        self._n_probes = max(2 ** points.shape[1], 4)

    def propose(self, queries: Array, query_key: Array, count: int, effort: int) -> Proposal:
        xp = self.frame.backend.xp
        n_probes = min(self._n_probes * effort, self._quantizer.ntotal - 1)
        # A GPU holds a distance and an index for each query, list and candidate: left alone, 12 GB in 6 columns.
        step = max(FAISS_SCRATCH_BYTES // 2 // (12 * n_probes * count), 1)
        parts = [self._scan(queries[start : start + step], count, n_probes) for start in range(0, len(queries), step)]
        return Proposal(*(xp.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _scan(self, queries: Array, count: int, n_probes: int) -> Proposal:
        xp = self.frame.backend.xp
        lists, squared, _ = self._calls.search(self._quantizer, queries, n_probes + 1)
        probes = Proposal(xp.ascontiguousarray(lists[:, :-1]), xp.ascontiguousarray(squared[:, :-1]))
        found = self._calls.search(self._index, queries, count, probes)
        return found._replace(horizon=self._horizon(queries, squared[:, 0], squared[:, -1]))

    def _horizon(self, queries: Array, nearest: Array, first_unprobed: Array) -> Array:
        """A point of an unprobed list prefers its centroid to the query's nearest, so it lies beyond their bisector."""
        xp = self.frame.backend.xp
        nearest, unprobed = (xp.maximum(squared.astype(np.float64), 0) for squared in (nearest, first_unprobed))
        error = self.frame.error(self.frame.lengths(queries), 2 * xp.sqrt(unprobed), expanded=True)
        near, far = xp.sqrt(nearest + error), xp.sqrt(xp.maximum(unprobed - error, 0))
        return (far - near) / 2 - error / (far + near)  # the last term allows for rounding when the point was filed
