"""Drives kernels/index/sphere.cu."""

import numpy as np

from ..._base.typing import Array
from ..protocol.sphere import MOST_LATITUDE, MOST_LONGITUDE
from .runtime import Runtime


class KernelSphereSteps:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def directions(self, data: Array) -> Array:
        vectors = self._runtime.xp.empty(data.shape, np.float64)
        self._runtime.launch("row_directions", len(data), data, data.shape[1], vectors)
        return vectors

    def globe_positions(self, angles: Array) -> Array:
        vectors = self._runtime.xp.empty((len(angles), 3), np.float64)
        self._runtime.launch("globe_positions", len(angles), angles, MOST_LATITUDE, MOST_LONGITUDE, vectors)
        return vectors
