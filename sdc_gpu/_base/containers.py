"""Recognises the arrays of other libraries, without importing any: whoever holds one has already done that."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DLPACK_CUDA = (2, 13)  # device memory and managed memory


def _is_instance(X: Any, module: str, *classes: str) -> bool:
    return isinstance(X, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def container_of(X: Any) -> str:
    """The library whose containers mirror `X`: "cudf", "torch", "pandas", "cupy" or "numpy"."""
    if isinstance(X, np.ndarray):
        return "numpy"
    if _is_instance(X, "torch", "Tensor"):
        return "torch"
    for module in ("pandas", "cudf"):
        if _is_instance(X, module, "DataFrame", "Series"):
            return module
    return "cupy" if has_cuda_dlpack(X) or hasattr(X, "__cuda_array_interface__") else "numpy"


def is_on_device(X: Any) -> bool:
    container = container_of(X)
    return bool(X.is_cuda) if container == "torch" else container in ("cupy", "cudf")


def has_cuda_dlpack(X: Any) -> bool:
    # Arrow's containers have the method but raise a TypeError from it for most of their types.
    try:
        return X.__dlpack_device__()[0] in _DLPACK_CUDA
    except (AttributeError, TypeError):
        return False


def to_numpy(values: Any) -> NDArray[Any]:
    """For the containers in which we return results."""
    container = container_of(values)
    if container == "torch":
        return values.cpu().numpy()
    if container == "cupy":
        return values.get()
    return values if container == "numpy" else values.to_numpy()
