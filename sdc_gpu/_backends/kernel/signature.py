"""Checks a launch against the kernel's C++ parameter list. Neither CuPy nor ctypes would notice a mismatch."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_DTYPES = {
    "int": np.int32,
    "i64": np.int64,
    "u8": np.uint8,
    "u32": np.uint32,
    "u64": np.uint64,
    "float": np.float32,
    "double": np.float64,
}
_PARAMETER = re.compile(r"\s*(const\s+)?(\w+)\s*(\*?)\s*(\w+)\s*")


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    is_array: bool
    is_written: bool


class Signature:
    def __init__(self, kernel: str, declaration: str) -> None:
        self.kernel = kernel
        self.parameters = [self._parse(text) for text in declaration.split(",")]

    def _parse(self, text: str) -> Parameter:
        match = _PARAMETER.fullmatch(text)
        if match is None or match[2] not in _DTYPES:
            raise TypeError(f"kernel {self.kernel} has a parameter of an unsupported type: {text.strip()}")
        return Parameter(match[4], np.dtype(_DTYPES[match[2]]), bool(match[3]), bool(match[3]) and not match[1])

    def check(self, arguments: Sequence[Any], array_type: type) -> None:
        if len(arguments) != len(self.parameters):
            raise TypeError(f"kernel {self.kernel} takes {len(self.parameters)} arguments, got {len(arguments)}")
        for (name, dtype, is_array, _), value in zip(self.parameters, arguments, strict=True):
            if is_array:
                if isinstance(value, array_type) and value.dtype == dtype and value.flags.c_contiguous:  # type: ignore[attr-defined]
                    continue
                expected = f"a C-contiguous {array_type.__module__} array of {dtype}"
            else:
                if isinstance(value, int | np.integer) or (dtype.kind == "f" and isinstance(value, float)):
                    continue
                expected = f"a scalar that converts to {dtype}"
            found = f"{type(value).__module__}.{type(value).__name__} {getattr(value, 'dtype', '')}"
            raise TypeError(f"argument {name} of kernel {self.kernel} must be {expected}, got {found.strip()}")
