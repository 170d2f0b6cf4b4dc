"""Drives kernels/index/distinct.cu."""

import numpy as np

from ..._base.typing import Array
from .runtime import Runtime, collect, take
from .tree import forms_for


def magnitude(runtime: Runtime, data: Array) -> float:
    largest = runtime.xp.zeros(1, np.uint64)
    runtime.launch("largest_magnitude", data.size, data, largest)
    return float(runtime.to_host(largest).view(np.float64)[0])


def distinct(runtime: Runtime, data: Array, factors: tuple[float, float]) -> tuple[Array, Array]:
    xp, (n, dim) = runtime.xp, data.shape
    slots, original = xp.zeros(2 * n, np.uint64), xp.empty(n, np.int32)
    rows = collect(runtime, "find_originals", n, data, n, dim, *factors, slots, len(slots), original)
    del slots
    points, position = forms_for(runtime).arrange(runtime, data, factors, rows)
    return points, position if len(rows) == n else take(runtime, position, original)
