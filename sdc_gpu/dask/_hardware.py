"""Which backend a task uses, and how arrays get to it and back."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._backends import choose_backend
from .._backends.protocol import Backend, Search
from .._backends.scratch import keep, scratch
from .._base.containers import is_on_device, to_numpy
from .._base.typing import Array, Ints
from .._engines import choose_search
from .._fit.estimator import or_default
from ._tables import Table, stack

_Arguments = ParamSpec("_Arguments")
_Arrays = TypeVar("_Arrays")


class Hardware(NamedTuple):
    """The settings that each task resolves on the worker where it runs."""

    backend: str
    knn: str
    n_jobs: int
    is_wish: bool = False  # for `predict`, which a model must be able to do on workers that lack its backend

    def open(self) -> Backend:
        if self.is_wish:
            return or_default(lambda name: choose_backend(name, self.n_jobs), self.backend, "auto")
        return choose_backend(self.backend, self.n_jobs)

    def search(self, backend: Backend, points: Array) -> Search:
        if self.is_wish:
            return or_default(lambda name: choose_search(name, backend, points), self.knn, "auto")
        return choose_search(self.knn, backend, points)

    def beside(self, rows: Any) -> Backend:
        """For a task on the caller's chunks, which are sorted into cells in the memory where they are."""
        return self.open() if is_on_device(rows) or self.backend == "numpy" else host_backend(self.n_jobs)


def task(function: Callable[_Arguments, _Arrays]) -> Callable[_Arguments, _Arrays]:
    """For what Dask calls: temporary device arrays come from a few blocks, which the result does not pin."""

    @functools.wraps(function)
    def in_scratch(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Arrays:
        with scratch():
            return keep(function(*arguments, **keywords))

    return in_scratch


def host_backend(n_jobs: int = 1) -> Backend:
    try:
        return choose_backend("cpu", n_jobs)
    except RuntimeError:
        return choose_backend("numpy", n_jobs)


def resident(backend: Backend, value: _Arrays) -> _Arrays:
    """An array, or tuples of them, in the backend's memory. For reading only: what is there already is not copied."""
    found: Any = value
    if isinstance(found, tuple):
        members = [resident(backend, member) for member in found]
        found = found._make(members) if hasattr(found, "_make") else tuple(members)
    elif isinstance(found, np.ndarray):  # what Dask has sent or spilled may be unaligned
        found = backend.from_host(np.require(found, requirements="A"), found.dtype)
    elif hasattr(found, "ndim") and not isinstance(found, backend.xp.ndarray):
        found = to_numpy(found)
    return found


def on_host(table: Table) -> Table:
    return type(table)(*map(to_numpy, table))


def unpack(backend: Backend, messages: Iterable[Table]) -> Table:
    """One or more messages as one table in the backend's memory."""
    return stack(resident(backend, message) for message in messages)


def fetch(backend: Backend, array: Array, rows: Ints) -> NDArray[Any]:
    """Some rows of an array, on the host."""
    return backend.to_host(array.take(backend.from_host(rows, np.int32), axis=0))


def spread(backend: Backend, keys: Ints, values: Any, size: int, dtype: DTypeLike) -> Array:
    """A table of `size` zeros, but for `values` at `keys`. Only those cross the bus."""
    row = np.shape(values)[1:]
    table = backend.xp.zeros((size, *row), dtype)
    table[backend.from_host(keys, np.int32)] = backend.from_host(np.full((len(keys), *row), values), dtype)
    return table
