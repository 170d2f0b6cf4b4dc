"""Replaces functions of a Cython module, for Python callers and for the Cython modules that link to them."""

import atexit
import ctypes
import re
from collections.abc import Callable
from types import ModuleType

from .compiler import build

_MOST_CALLS = 256
_FORMATS = {"PyObject *": "O", "long long": "L", "int": "i"}
_signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_kept = []  # what C holds bare pointers to


def _trampoline(number: int, signature: str) -> str:
    """A C function of a Cython signature that calls `targets[number]`, and fails as Cython expects."""
    result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    parameters = [p for p in parameters.split(", ") if p != "void" and "__pyx_skip" not in p and "__pyx_opt" not in p]
    types = ["PyObject *" if "*" in p else "long long" if p in ("intptr_t", "size_t") else "int" for p in parameters]
    formats, arguments = "".join(map(_FORMATS.get, types)), "".join(f", a{n}" for n in range(len(types)))
    call = f'PyObject_CallFunction(targets[{number}], "({formats})"{arguments})'
    head = f"call{number}({', '.join(f'{kind} a{n}' for n, kind in enumerate(types))})"
    if "*" in result:
        return f"PyObject *{head} {{ return closed ? Py_NewRef(Py_None) : {call}; }}"
    failure = 0 if result in ("intptr_t", "float", "unsigned int") else -1
    return f"""{result} {head} {{
      if (closed) return 0;
      PyObject *returned = {call};
      if (!returned) return {failure};
      long long value = PyLong_AsLongLong(returned);
      Py_DECREF(returned);
      return value;
    }}"""


def replace_calls(module: ModuleType, calls: dict[str, Callable]) -> None:
    """Other Cython modules take the pointers when they are imported, so this must come first."""
    exported = module.__pyx_capi__
    signatures = {name: _signature_of(exported[name]) for name in calls if name in exported}
    trampolines = (_trampoline(number, signature.decode()) for number, signature in enumerate(signatures.values()))
    source = "\n".join(["#include <Python.h>", f"PyObject *targets[{_MOST_CALLS}];", "int closed;", *trampolines])
    library = ctypes.PyDLL(str(build(source, lambda: source)))
    _kept.append((calls, signatures, library))
    atexit.register(setattr, ctypes.c_int.in_dll(library, "closed"), "value", 1)  # arrays may outlive the targets
    for number, (name, signature) in enumerate(signatures.items()):
        (ctypes.c_void_p * _MOST_CALLS).in_dll(library, "targets")[number] = id(calls[name])
        exported[name] = _new_capsule(ctypes.cast(library[f"call{number}"], ctypes.c_void_p), signature, None)
    vars(module).update(calls)
