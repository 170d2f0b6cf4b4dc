"""Device arrays and routines: NumPy's, behind a wall that only explicit copies cross."""

import operator
from types import SimpleNamespace

import numpy as np

from .device import Device

# Each name with the leading parameters that CuPy gives it. Any other argument is refused.
ROUTINES = {
    "zeros": "shape dtype",
    "ones": "shape dtype",
    "full": "shape fill_value dtype",
    "zeros_like": "a dtype",
    "ones_like": "a dtype",
    "full_like": "a fill_value dtype",
    "arange": "start stop step dtype",
    "ascontiguousarray": "a dtype",
    "concatenate": "tup axis",
    "stack": "tup axis",
    "repeat": "a repeats axis",
    "where": "condition x y",
    "clip": "a a_min a_max",
    "sort": "a axis",
    "argsort": "a axis kind",
    "lexsort": "keys",
    "searchsorted": "a v side",
    "take": "a indices axis",
    "take_along_axis": "a indices axis",
    "cumsum": "a axis dtype",
    "argmin": "a axis",
    "argmax": "a axis",
    "count_nonzero": "a axis",
    "flatnonzero": "a",
    "bincount": "x weights minlength",
    "unique": "ar return_index return_inverse return_counts",
}
UFUNCS = (
    "abs",
    "add",
    "subtract",
    "multiply",
    "sqrt",
    "log",
    "exp",
    "floor",
    "isfinite",
    "isnan",
    "minimum",
    "maximum",
)
METHODS = {
    "astype": "dtype",
    "copy": "",
    "fill": "value",
    "sum": "axis dtype",
    "min": "axis",
    "max": "axis",
    "mean": "axis",
    "any": "axis",
    "all": "axis",
    "argmin": "axis",
    "argmax": "axis",
}
OPERATORS = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor", "lshift", "rshift")
_SYNCHRONISING = ("flatnonzero", "bincount", "unique")
_SORTING = ("sort", "argsort", "lexsort", "unique")
_IMPLICIT = "Implicit conversion to a NumPy array is not allowed. Please use `.get()`."


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values):
        if values.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {values.dtype}")
        Device.current.adopt(values)
        self._values = values

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._values.flags.c_contiguous))
    data = property(lambda self: SimpleNamespace(ptr=self._values.ctypes.data if self.size else 0))
    T = property(lambda self: ndarray(self._values.T))

    @property
    def __cuda_array_interface__(self):
        return self._values.__array_interface__

    def __dlpack_device__(self):
        return (2, 0)

    def __dlpack__(self, *, stream=None):
        return self

    def __array__(self, dtype=None, copy=None):
        raise TypeError(_IMPLICIT)

    def __array_function__(self, function, types, arguments, keywords):
        raise TypeError(_IMPLICIT)

    def __iter__(self):
        raise TypeError("iterating over a device array costs a launch for each element")

    def __reduce__(self):
        raise TypeError("a pickled device array needs a GPU to load")

    def __len__(self):
        return len(self._values)

    def get(self):
        Device.current.synchronise()
        Device.current.copy(self.nbytes)
        return self._values.copy()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def view(self, dtype):
        return ndarray(self._values.view(dtype))

    def reshape(self, *shape):
        return ndarray(self._values.reshape(*shape))

    def ravel(self):
        return ndarray(self._values.ravel())

    def __getitem__(self, index):
        index = _index(index)
        if any(isinstance(part, np.ndarray) for part in index):
            Device.current.launch("gather")
        return ndarray(np.asarray(self._values[index]))

    def __setitem__(self, index, value):
        index, value = _index(index), _operand(value)
        Device.current.launch("scatter")
        if len(index) == 1 and np.ndim(index[0]) == 1 and index[0].dtype.kind in "iu":
            # Of two writes to one place, either may win.
            order = Device.current.random.permutation(len(index[0]))
            value = np.broadcast_to(value, (len(order), *self.shape[1:]))[order]
            index = index[0][order]
        self._values[index] = value


def _operand(value):
    if isinstance(value, ndarray):
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return value


def _index(index):
    parts = index if isinstance(index, tuple) else (index,)
    if any(isinstance(part, list) for part in parts):
        raise TypeError("a list as an index is a hidden copy to the device")
    if any(isinstance(part, ndarray) and part.dtype == bool for part in parts):
        Device.current.synchronise()
    return tuple(map(_operand, parts))


def _result(values):
    if isinstance(values, tuple):
        return tuple(map(_result, values))
    return None if values is None else ndarray(np.asarray(values))


def _run(name, function, *arguments, **keywords):
    Device.current.launch(name)
    with np.errstate(all="ignore"):
        return _result(function(*map(_operand, arguments), **{k: _operand(v) for k, v in keywords.items()}))


def _check_arguments(name, parameters, arguments, keywords):
    allowed = parameters.split()
    if len(arguments) > len(allowed) or not set(keywords) <= set(allowed[len(arguments) :]):
        raise TypeError(f"{name} takes only ({', '.join(allowed)})")


def routine(name):
    first_is_array = ROUTINES[name].split()[0] not in ("shape", "start", "tup")

    def call(*arguments, **keywords):
        _check_arguments(name, ROUTINES[name], arguments, keywords)
        if first_is_array and not isinstance(arguments[0], ndarray):
            raise TypeError(f"{name} needs a device array, got {type(arguments[0])}")
        if ROUTINES[name].startswith("tup"):
            arguments = ([_operand(part) for part in arguments[0]], *arguments[1:])
        if name in _SYNCHRONISING:
            Device.current.synchronise()
        if name in ("sort", "argsort"):
            keywords["kind"] = "stable"
        result = _run(name, getattr(np, name), *arguments, **keywords)
        if name in _SORTING:  # a copy of the keys, and the radix sort's second buffers for keys and indices
            Device.current.reserve(2 * arguments[0].nbytes + 8 * arguments[0].size)
        return result

    return call


def ufunc(name):
    def call(*arguments, out=None):
        if any(isinstance(argument, list | tuple) for argument in arguments):
            raise TypeError("Unsupported type <class 'list'>")
        return _run(name, getattr(np, name), *arguments, out=out)

    return call


def empty(shape, dtype=float):
    values = np.empty(shape, dtype)
    Device.current.poison(values)
    return ndarray(values)


def empty_like(prototype, dtype=None):
    return empty(_operand(prototype).shape, dtype or prototype.dtype)


def asarray(a, dtype=None):
    if not isinstance(a, ndarray) and hasattr(a, "__cuda_array_interface__"):
        a = ndarray(np.asarray(SimpleNamespace(__array_interface__=a.__cuda_array_interface__, owner=a)))
    if isinstance(a, ndarray):
        return a if dtype is None or a.dtype == dtype else a.astype(dtype)
    values = np.array(a, dtype)
    Device.current.copy(values.nbytes)
    return ndarray(values)


def from_dlpack(array):
    if array.__dlpack_device__()[0] not in (2, 13):
        raise TypeError("CPU arrays cannot be directly imported to CuPy")
    return array.__dlpack__(stream=Device.current.streams[-1].ptr or 1)


def _method(name):
    def call(self, *arguments, **keywords):
        _check_arguments(name, METHODS[name], arguments, keywords)
        return _run(name, getattr(np.ndarray, name), self, *arguments, **keywords)

    return call


def _operator(name, reflected=False):
    function = getattr(operator, f"__{name}__")
    return lambda *operands: _run(name, function, *(operands[::-1] if reflected else operands))


for _name in METHODS:
    setattr(ndarray, _name, _method(_name))
for _name in OPERATORS:
    setattr(ndarray, f"__r{_name}__", _operator(_name, reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(f"i{_name}"))
for _name in (*OPERATORS, "matmul", "lt", "le", "eq", "ne", "gt", "ge", "neg", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(_name))
