"""The stand-in is strict, and offers nothing that the real CuPy lacks."""

import functools
import inspect
import pickle
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sdc_gpu
from sdc_gpu._backends.kernel.sources import NVRTC_OPTIONS, translation_unit
from tests import standin as standin_package
from tests.standin import array


@pytest.fixture(scope="module")
def real():
    return pytest.importorskip("cupy")


def parameters_of(function):
    """Compiled functions give their signature only in the first line of the docstring."""
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        listed = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1]
        return re.findall(r"(?:^|, )(?:\w+ )*(\w+)(?=[=,:]|$)", listed)


def dotted_names(namespace, prefix=""):
    for name, value in vars(namespace).items():
        if not name.startswith("__"):
            yield prefix + name
            if isinstance(value, SimpleNamespace):
                yield from dotted_names(value, f"{prefix}{name}.")


def look_up(module, dotted):
    return functools.reduce(getattr, dotted.split("."), module)


def test_every_name_of_the_stand_in_is_cupys(real):
    for name in dotted_names(standin_package.cupy):
        ours, theirs = look_up(standin_package.cupy, name), look_up(real, name)
        if inspect.isclass(ours):
            own = {"_pointers", "__module__", "__weakref__", "__dict__", "__static_attributes__", "__firstlineno__"}
            assert set(vars(ours)) - own <= set(dir(theirs)), name
    assert all(isinstance(getattr(real, name), real.ufunc) for name in array.UFUNCS)


def test_every_name_in_the_source_is_cupys(real):
    text = "".join(path.read_text(encoding="utf-8") for path in Path(sdc_gpu.__file__).parent.rglob("*.py"))
    names = set(re.findall(r"(?<!\w)_?(?:xp|cupy)\.(\w+(?:\.\w+)*)", text))
    assert {"empty", "cuda.runtime.getDevice", "cuda.malloc_managed"} <= names
    for name in names:
        look_up(real, name)


def test_every_argument_of_the_stand_in_is_cupys(real):
    tables = [(getattr(real, name), listed.split()) for name, listed in array.ROUTINES.items()]
    tables += [(getattr(real.ndarray, name), ["self", *listed.split()]) for name, listed in array.METHODS.items()]
    tables += [
        (getattr(real, name), parameters_of(getattr(array, name))) for name in ("empty", "empty_like", "asarray")
    ]
    for function, ours in tables:
        assert parameters_of(function)[: len(ours)] == ours, function
    assert {"null", "non_blocking"} <= set(parameters_of(real.cuda.Stream))
    assert parameters_of(real.RawKernel.__call__)[:4] == ["self", "grid", "block", "args"]
    assert real.RawModule(code=translation_unit("index/rank.cu"), options=NVRTC_OPTIONS).options == NVRTC_OPTIONS
    assert str(real.cuda.memory.OutOfMemoryError(1234, 5, 0)) == str(standin_package.device.OutOfMemoryError(1234, 5))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda cupy, a: np.asarray(a),
        lambda cupy, a: np.bincount(a),
        lambda cupy, a: np.minimum(a, 1),
        lambda cupy, a: a + np.arange(3),
        lambda cupy, a: np.arange(3) + a,
        lambda cupy, a: np.arange(3)[a],
        lambda cupy, a: a[np.arange(3)],
        lambda cupy, a: a.__setitem__(slice(None), np.arange(3)),
        lambda cupy, a: cupy.maximum(a, [1, 2, 3]),
        lambda cupy, a: cupy.flatnonzero(np.arange(3)),
        lambda cupy, a: cupy.concatenate([a, np.arange(3)]),
        lambda cupy, a: cupy.lexsort((a, a)),
        lambda cupy, a: cupy.unique(a, axis=0),
        lambda cupy, a: a.max(initial=0),
        lambda cupy, a: range(a[0]),
        lambda cupy, a: list(a),
        lambda cupy, a: pickle.dumps(a),
    ],
)
def test_misuse_is_refused(standin, misuse):
    with pytest.raises(TypeError):
        misuse(standin.cupy, standin.cupy.arange(3))


def test_what_cupy_lacks_is_missing(standin):
    assert not hasattr(standin.cupy.arange(3), "ctypes")
    assert not hasattr(standin.cupy.maximum, "reduceat")
    assert not hasattr(standin.cupy, "errstate")


def test_fresh_memory_is_poisoned_and_counted(standin):
    values = standin.cupy.empty(1000, np.int32)
    assert np.abs(values.get()).min() > 10**7
    assert (standin.memory, standin.largest_copy, standin.synchronisations) == (4096, 4000, 1)
    del values
    assert (standin.memory, standin.peak_memory) == (0, 4096)


def test_threads_run_in_shuffled_order_and_arguments_must_fit(standin):
    cupy = standin.cupy
    body = "KERNEL(sign_in, int* order, int* n) { for (i64 i : items) order[atomic_add(n, 1)] = int(i); }"
    kernel = cupy.RawModule(
        code=f"{translation_unit('common/kernel.cuh')}\n{body}", options=NVRTC_OPTIONS
    ).get_function("sign_in")
    order, n = cupy.empty(128, np.int32), cupy.zeros(1, np.int32)
    kernel((1,), (128,), (np.int64(128), order, n))
    assert sorted(order.get()) == list(range(128))
    assert (np.diff(order.get()) < 0).sum() > 32
    with pytest.raises(TypeError, match="do not match"):
        kernel((1,), (128,), (np.int32(128), order, n))
