"""NumPy in the place of what CuPy ships compiled: Thrust's sorts and cuBLAS's product of two real matrices."""

import math

import numpy as np
from numpy.typing import DTypeLike

from . import device

_CUDA_TYPES = {0: np.float32, 1: np.float64}


def _keys(dtype: DTypeLike, address: int, shape: tuple[int, ...], payload: int, descending: bool = False) -> np.ndarray:
    if descending:
        raise NotImplementedError("softgpu sorts in rising order only")
    dtype, count = np.dtype(dtype), math.prod(shape)
    device.record("sort", dtype.name, count, key=dtype.itemsize, payload=payload)
    return device.view(address, count, dtype).reshape(shape)


def _sort(dtype: DTypeLike, data: int, scratch: int, shape: tuple[int, ...], *descending: bool) -> None:
    _keys(dtype, data, shape, 0, *descending).sort(kind="stable")


def _argsort(dtype: DTypeLike, order: int, data: int, scratch: int, shape: tuple[int, ...], *descending: bool) -> None:
    values = _keys(dtype, data, shape, 8, *descending)
    device.view(order, values.size, np.int64)[:] = values.argsort(kind="stable").ravel()
    values.sort(kind="stable")


def _lexsort(dtype: DTypeLike, order: int, keys: int, n_keys: int, length: int) -> None:
    device.view(order, length, np.int64)[:] = np.lexsort(_keys(dtype, keys, (n_keys, length), 8))


def _matrix(dtype: DTypeLike, address: int, step: int, shape: tuple[int, int], transposed: int = 0) -> np.ndarray:
    """cuBLAS stores by columns, `step` apart."""
    rows, columns = shape[::-1] if transposed else shape
    cells = device.view(address, step * (columns - 1) + rows, dtype)
    stored = np.lib.stride_tricks.as_strided(cells, (rows, columns), (cells.itemsize, step * cells.itemsize))
    return stored.T if transposed else stored


def _product(
    dtype: DTypeLike, layout: tuple[int, ...], a: tuple[int, int], b: tuple[int, int], c: tuple[int, int]
) -> None:
    """c = a b, where each is an address and a step."""
    (transpose_a, transpose_b, m, n, k), dtype = layout, np.dtype(dtype)
    _matrix(dtype, *c, (m, n))[:] = _matrix(dtype, *a, (m, k), transpose_a) @ _matrix(dtype, *b, (k, n), transpose_b)
    device.record("product", dtype.name, m * n * k, bytes=(m * k + k * n + m * n) * dtype.itemsize)


def _dgemm(handle: int, *arguments: int) -> None:
    _, a, step_a, b, step_b, _, c, step_c = arguments[5:]
    _product(np.float64, arguments[:5], (a, step_a), (b, step_b), (c, step_c))


def _gemm_ex(handle: int, *arguments: int) -> None:
    _, a, kind, step_a, b, _, step_b, _, c, _, step_c, *_ = arguments[5:]
    _product(_CUDA_TYPES[kind], arguments[:5], (a, step_a), (b, step_b), (c, step_c))


THRUST = {"sort": _sort, "argsort": _argsort, "lexsort": _lexsort}
CUBLAS = {
    **dict.fromkeys(["destroy", "setStream", "setMathMode", "setPointerMode"], lambda *_: None),
    **dict.fromkeys(["getPointerMode", "getMathMode"], lambda handle: 0),
    "create": lambda: 1,
    "dgemm": _dgemm,
    "gemmEx": _gemm_ex,
    "sgemmEx": _gemm_ex,
}
