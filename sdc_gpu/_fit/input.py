"""From whatever the caller passed to checked float64 rows in a backend's memory."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._backends.gpu import load_cupy
from .._backends.protocol import Backend
from .._base.containers import container_of, has_cuda_dlpack, is_on_device, to_numpy
from .._base.limits import MAX_COLUMNS, MAX_ROWS
from .._base.typing import Array, Floats
from .._base.warning import SuitabilityWarning, warn

_SPARSE = "sparse data is not supported: pass dense coordinates, such as X.toarray()"
_GRAPH = (
    "X is a square sparse matrix, as a neighbour graph is. sdc-gpu finds neighbours itself, and takes neither a graph "
    "nor distances: pass the points that it was made from, as a dense array with one row of coordinates for each"
)
_ROWS_COMPARED = 16  # with their columns, to tell a symmetric matrix


def read_rows(X: Any, backend: Backend) -> Array:
    """The rows, which may share the caller's memory and must not be written."""
    stays_on_device = backend.name == "cuda" and is_on_device(X)
    return _device_rows(X, backend.xp) if stays_on_device else backend.from_host(host_rows(X), np.float64)


def read_column(values: Any, what: str, backend: Backend) -> Array:
    """Numbers that go with the rows, in whatever shape they came."""
    if container_of(values) == "torch":
        values = _plain_tensor(values)
    if not is_on_device(values):
        array = np.asarray(values)
    elif container_of(values) == "cudf":
        array = values.astype(np.float64).to_numpy(na_value=np.nan)
    else:
        array = _as_cupy(values, _cupy_for_input())
    check_dtype(array.dtype, what)
    array = _object_values(array, what) if array.dtype.kind == "O" else array.astype(np.float64, copy=False)
    array = np.where(values.mask, np.nan, array) if np.ma.is_masked(values) else array
    return backend.xp.ascontiguousarray(move_to(array, backend))


def move_to(array: Array, backend: Backend) -> Array:
    if backend.name == "cuda" and is_on_device(array):
        return backend.xp.asarray(array)
    return backend.from_host(to_numpy(array), array.dtype)


def warn_of_distances(data: Array, backend: Backend) -> bool:
    """Warn if the rows look like a matrix of distances, and say whether they do."""
    n = len(data)
    if data.shape[1] != n or n <= 3:  # two or three columns are coordinates
        return False
    rows, columns = backend.to_host(data[:_ROWS_COMPARED]), backend.to_host(data[:, :_ROWS_COMPARED]).T
    rounding = 1e-6 * np.abs(rows[np.isfinite(rows)]).max(initial=0)
    has_zero_diagonal = rounding > 0 and (np.abs(backend.to_host(data.diagonal())) <= rounding).all()
    if not (has_zero_diagonal and np.allclose(rows, columns, rtol=0, atol=rounding, equal_nan=True)):
        return False
    warn(
        f"X is square and symmetric with a zero diagonal, like a precomputed distance matrix, but is taken as {n:,} "
        f"points with {n:,} coordinates each. sdc-gpu finds neighbours itself: pass the points that the distances "
        "came from, or embed the distances first, with MDS or UMAP",
        SuitabilityWarning,
    )
    return True


def shape_of(X: Any) -> tuple[int, ...]:
    if hasattr(X, "shape"):
        return tuple(X.shape)
    return _as_cupy(X, load_cupy()).shape if is_on_device(X) else _array_values(X).shape


def header_of(X: Any, n_columns: int) -> Any:
    """Something with the columns of `X`, names included, that scikit-learn can look at."""
    if container_of(X) == "cudf":
        return X.head(0).to_pandas()
    return X if hasattr(X, "columns") else np.empty((0, n_columns))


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
    if issparse(X) or type(X).__module__.startswith("cupyx.scipy.sparse"):
        raise TypeError(_GRAPH if _is_square(X) else _SPARSE)
    if container_of(X) == "torch":
        X = _plain_tensor(X).cpu().numpy()
    elif is_on_device(X):
        return _device_rows(X, _cupy_for_input()).get()
    array = _frame_values(X) if hasattr(X, "iloc") and X.ndim == 2 else _array_values(X)
    check_dtype(array.dtype)
    check_shape(array.shape)
    if array.dtype.kind == "O":
        array = _object_values(array, "X")
    with np.errstate(over="ignore"):  # a long double that overflows is reported as infinity, with its row
        array = np.require(array, np.float64, ["C", "A"])
    return np.where(X.mask, np.nan, array) if np.ma.is_masked(X) else array


def _is_square(matrix: Any) -> bool:
    return len(matrix.shape) == 2 and matrix.shape[0] == matrix.shape[1]


def _cupy_for_input() -> Any:
    try:
        return load_cupy()
    except RuntimeError as error:
        raise RuntimeError(f"X is in a GPU's memory, which sdc-gpu reads through CuPy: {error}") from error


def _device_rows(X: Any, cupy: Any) -> Array:
    container = container_of(X)
    if container == "cudf":
        array = _cudf_values(X, cupy)
    else:
        array = _as_cupy(_plain_tensor(X) if container == "torch" else X, cupy)
    check_dtype(array.dtype)
    check_shape(array.shape)
    return cupy.ascontiguousarray(array, np.float64)


def _as_cupy(X: Any, cupy: Any) -> Array:
    # DLPack comes first because it always orders the producer's stream before ours.
    if not isinstance(X, cupy.ndarray) and has_cuda_dlpack(X):
        X = cupy.from_dlpack(X)
    return cupy.asarray(X)  # which also brings it to the current device


def _cudf_values(frame: Any, cupy: Any) -> Array:
    check_shape(frame.shape)
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise TypeError(f"column {name!r} of X must hold numbers, but has dtype {dtype}")
    values = frame.astype(np.float64).to_cupy(na_value=np.nan)
    cupy.cuda.Device().synchronize()  # cuDF works on a stream of its own
    return values


def _plain_tensor(tensor: Any) -> Any:
    if str(tensor.layout) != "torch.strided":
        raise TypeError(_GRAPH if _is_square(tensor) else _SPARSE.replace("toarray", "to_dense"))
    tensor = tensor.detach()
    # Neither NumPy nor CuPy has bfloat16 or the 8-bit floats.
    return tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor


def _array_values(X: Any) -> Array:
    if hasattr(X, "__dlpack__") and not hasattr(X, "__array__"):
        return np.from_dlpack(X)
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
