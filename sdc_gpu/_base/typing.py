"""Names for the kinds of values that pass between the layers."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any  # in a backend's own memory: NumPy or CuPy
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
StrPath: TypeAlias = str | os.PathLike[str]
