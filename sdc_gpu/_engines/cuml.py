"""Proposes through cuML's NearestNeighbors."""

from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

from .._backends.protocol import Backend
from .._base.optional import require
from .._base.typing import Array
from .frame import Frame
from .proposal import Proposal


def load_cuml(backend: Backend) -> ModuleType:
    if backend.name != "cuda":
        raise RuntimeError(
            f"knn='cuml' runs on the cuda backend only, and this is the {backend.name} backend: "
            "pass backend='cuda', or another knn"
        )
    # Its import sets CuPy's global allocator, which CuPy refuses in a thread that has one of its own, as a fit's does.
    with ThreadPoolExecutor(1) as other_thread:
        return other_thread.submit(require, "cuml", "rapids", "knn='cuml'").result()


class CumlProposer:
    """Brute force, because cuML's other indexes do not say which points they left unexamined."""

    expands_square = True

    def __init__(self, frame: Frame, points: Array) -> None:
        self.frame, self._cuml = frame, load_cuml(frame.backend)
        placed = frame.place(points)
        self._wait()
        self._model = self._cuml.neighbors.NearestNeighbors(algorithm="brute", metric="sqeuclidean").fit(placed)

    def propose(self, queries: Array, query_key: Array, count: int, effort: int) -> Proposal:
        self._wait()
        with self._cuml.using_output_type("cupy"):  # a global setting would beat the model's own
            squared, candidates = self._model.kneighbors(queries, n_neighbors=count)
        return Proposal(candidates, squared)

    def _wait(self) -> None:
        """cuML works on a stream of its own, and waits for that one before it returns."""
        self.frame.backend.xp.cuda.get_current_stream().synchronize()
