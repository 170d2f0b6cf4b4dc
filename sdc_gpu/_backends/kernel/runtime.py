"""What `KernelBackend` needs from the hardware."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._base.typing import Array

# The fewest items that a host thread takes at a time. A launch of one grain or less stays on the calling thread.
LIGHT_GRAIN = 2048
SEARCH_GRAIN = 32
ONE_BY_ONE = 0  # for items of very different cost: a thread never takes two at a time
_WORTH_A_COPY = 2**22  # unused entries of a list


class Runtime(Protocol):
    name: str
    xp: Any
    n_threads: int

    def launch(self, kernel: str, count: int, *arguments: object, grain: int = LIGHT_GRAIN) -> None:
        """Run a kernel over `count` items, after checking the arguments against its signature."""

    def counters(self, count: int) -> Array:
        """Zeroed uint64."""

    def to_host(self, array: Array) -> NDArray[Any]: ...

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array: ...


def take(runtime: Runtime, values: Array, indices: Array) -> Array:
    out = runtime.xp.empty(len(indices), np.int32)
    runtime.launch("take", len(indices), values, indices, out)
    return out


def collect(runtime: Runtime, kernel: str, count: int, *arguments: object) -> Array:
    """Launch a kernel whose last two parameters are a list of at most `count` indices and its length."""
    found, length = runtime.xp.empty(count, np.int32), runtime.counters(1)
    runtime.launch(kernel, count, *arguments, found, length)
    n_found = int(runtime.to_host(length)[0])
    # A copy frees the rest. On the host, pages that were never written cost nothing.
    is_worth_a_copy = count - n_found > max(n_found, _WORTH_A_COPY) and not isinstance(found, np.ndarray)
    return found[:n_found].copy() if is_worth_a_copy else found[:n_found]


def ladder_arguments(eps: Array) -> tuple[Array, int, int]:
    """A table of eps as `Ladders` in kernels/paper/edges.cuh takes it."""
    return eps, eps.shape[1] if len(eps) > 1 else 0, eps.shape[1]
