"""The choice of neighbour engine. All are exact, so it only affects speed. docs/engines.md gives the measurements."""

import contextlib

from .._backends.protocol import Backend, Search
from .._base.limits import WIDE_COLUMNS
from .._base.typing import Array
from .certified import CertifiedSearch
from .cuml import CumlProposer, load_cuml
from .faiss import faiss_proposer, load_faiss
from .proposal import MakeProposer

LIBRARIES = ("faiss", "cuml")
ENGINES = ("auto", "tree", *LIBRARIES)

FEWEST_POINTS = 2_000  # below this, importing a library costs more than any search


def choose_search(knn: str, backend: Backend, points: Array) -> Search:
    is_wide = points.shape[1] >= WIDE_COLUMNS[backend.name]
    if knn == "tree" or (knn == "auto" and not (is_wide and len(points) >= FEWEST_POINTS)):
        return backend.tree(points)
    library = _any_library(backend) if knn == "auto" else load_library(knn, backend)
    return CertifiedSearch(backend, points, library, is_wide=is_wide)


def load_library(knn: str, backend: Backend) -> MakeProposer:
    """Raises an ImportError or a RuntimeError that says why, if the engine cannot run on this backend."""
    if knn == "faiss":
        load_faiss(backend)
        return faiss_proposer
    load_cuml(backend)
    return CumlProposer


def _any_library(backend: Backend) -> MakeProposer | None:
    for knn in LIBRARIES:
        with contextlib.suppress(ImportError, RuntimeError):
            return load_library(knn, backend)
    return None
