"""From whatever the caller passed to checked float64 rows in a backend's memory."""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._backends.protocol import Backend
from ._limits import MAX_COLUMNS, MAX_ROWS
from ._typing import Array, Floats


def read_rows(X: Any, backend: Backend) -> tuple[Array, float]:
    """Returns the rows, which may share the caller's memory and must not be written, and their largest magnitude."""
    data = backend.from_host(host_rows(X), np.float64)
    magnitude = backend.magnitude(data)
    if not math.isfinite(magnitude):
        row = int(backend.xp.argmin(backend.xp.isfinite(data).all(axis=1)))
        raise non_finite_error(row, backend.to_host(data[row]))
    return data, magnitude


def non_finite_error(row: int, values: Floats) -> ValueError:
    column = int(np.argmin(np.isfinite(values)))
    what = "NaN" if np.isnan(values[column]) else "infinity"
    return ValueError(f"X contains {what}, first in row {row}, column {column}; drop or fill such rows")


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        hint = " Reshape your data with X.reshape(-1, 1) if it has one column." if len(shape) == 1 else ""
        raise ValueError(f"X must be a 2D array with one row per point, got shape {shape}.{hint}")
    if shape[0] == 0:
        raise ValueError(f"X has no rows: 0 sample(s) (shape={shape}) while a minimum of 1 is required.")
    if shape[1] == 0:
        raise ValueError(f"X has no columns: 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    if shape[0] > MAX_ROWS:
        raise ValueError(f"X has {shape[0]:,} rows; the limit is {MAX_ROWS:,}")
    if shape[1] > MAX_COLUMNS:
        raise ValueError(f"X has {shape[1]:,} columns; the limit is {MAX_COLUMNS:,}. Is it transposed?")


def check_dtype(dtype: Any, what: str = "X") -> None:
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} has dtype {dtype}")
    if dtype.kind not in "biufO":
        raise TypeError(f"{what} must hold numbers, but has dtype {dtype}")


def host_rows(X: Any) -> Floats:
    if issparse(X):
        raise TypeError("sparse data is not supported: pass dense coordinates, such as X.toarray()")
    array = _frame_values(X) if hasattr(X, "iloc") and X.ndim == 2 else _array_values(X)
    check_dtype(array.dtype)
    check_shape(array.shape)
    if array.dtype.kind == "O":
        array = _object_values(array, "X")
    with np.errstate(over="ignore"):  # a long double that overflows is reported as infinity, with its row
        array = np.require(array, np.float64, ["C", "A"])
    return np.where(X.mask, np.nan, array) if np.ma.is_masked(X) else array


def _array_values(X: Any) -> Array:
    try:
        return np.asarray(X)
    except ValueError as error:
        raise ValueError(f"X must be a 2D array whose rows all have the same length ({error})") from error


def _frame_values(frame: Any) -> Floats:
    check_shape(frame.shape)
    values = np.empty(frame.shape)
    for position, (name, column) in enumerate(frame.items()):
        what = f"column {name!r} of X"
        check_dtype(column.dtype, what)
        if column.dtype.kind == "O":
            values[:, position] = _object_values(column.to_numpy(object, na_value=np.nan), what)
        else:
            values[:, position] = column.to_numpy(np.float64, na_value=np.nan)
    return values


def _object_values(array: Array, what: str) -> Floats:
    text = next((value for value in array.flat if isinstance(value, str | bytes)), None)
    if text is not None:
        raise TypeError(f"{what} must hold numbers, but holds the string {text!r}")
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{what} must hold numbers that fit float64: {error}") from error
