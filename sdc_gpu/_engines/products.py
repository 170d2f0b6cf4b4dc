"""Proposes by brute force, as blocked matrix products. It needs no library, and can keep to a key."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._base.typing import Array
from .frame import Frame
from .proposal import Proposal

# Queries by points. A host tile stays in a core's cache, and a device tile is worth a launch.
_HOST_TILE = (256, 512)
_DEVICE_TILE = (4096, 2048)


class ProductProposer:
    expands_square = True

    def __init__(self, frame: Frame, points: Array, key: Array, query_key: Array) -> None:
        self.frame, backend, xp = frame, frame.backend, frame.backend.xp
        wanted = xp.unique(query_key)
        targets = xp.flatnonzero(wanted[xp.minimum(xp.searchsorted(wanted, key), len(wanted) - 1)] == key)
        # In a scrambled order, each doubling of the points seen brings a query only `count` better candidates.
        scrambled = targets * 2654435761 & 0xFFFFFFFF
        self._targets = targets[xp.argsort(key[targets].astype(np.int64) << 32 | scrambled)]
        self._key = key[self._targets]
        placed = frame.place(points[self._targets])
        # With a 1 appended to each query, one product gives |p|² - 2 q·p.
        self._columns = xp.concatenate([-2 * placed, (placed * placed).sum(axis=1)[:, None]], axis=1)
        self._on_device = backend.name == "cuda"
        self._tile = _DEVICE_TILE if self._on_device else _HOST_TILE

    def propose(self, queries: Array, query_key: Array, count: int, effort: int) -> Proposal:
        xp, height = self.frame.backend.xp, self._tile[0]
        rows = xp.concatenate([queries, xp.ones((len(queries), 1), queries.dtype)], axis=1)
        starts = range(0, len(rows), height)

        def search(start: int) -> tuple[Array, Array]:
            return self._search_block(rows[start : start + height], query_key[start : start + height], count)

        if self._on_device or len(starts) == 1:
            results = list(map(search, starts))
        else:
            with _one_blas_thread(), ThreadPoolExecutor(self.frame.backend.n_threads) as pool:
                results = list(pool.map(search, starts))
        positions, values = (xp.concatenate(parts) for parts in zip(*results, strict=True))
        candidates = xp.where(positions < 0, -1, self._targets[positions]) if len(self._targets) else positions
        return Proposal(candidates, values + (queries * queries).sum(axis=1)[:, None])

    def _search_block(self, rows: Array, row_key: Array, count: int) -> tuple[Array, Array]:
        xp = self.frame.backend.xp
        start = int(xp.searchsorted(self._key, row_key[:1], "left")[0])
        stop = int(xp.searchsorted(self._key, row_key[-1:], "right")[0])
        has_several_keys = bool(row_key[0] != row_key[-1])
        best = _Smallest(xp, len(rows), count, rows.dtype)
        step = 2 * count
        while start < stop:
            end = min(start + step, stop)
            tile = rows @ self._columns[start:end].T
            is_hit = tile < best.limit
            if has_several_keys:
                is_hit &= row_key[:, None] == self._key[start:end]
            hits = xp.flatnonzero(is_hit)
            best.offer(hits // (end - start), hits % (end - start) + start, tile.ravel()[hits])
            start, step = end, min(2 * step, self._tile[1])
        return best.result()


class _Smallest:
    """The `count` smallest values of each row. Offers are held back until there are enough to be worth a sort."""

    def __init__(self, xp: Any, n_rows: int, count: int, dtype: np.dtype[Any]) -> None:
        self._xp, self._shape = xp, (n_rows, count)
        self._rows = xp.arange(n_rows * count) // count
        self._keep(xp.full(self._shape, -1, np.int64), xp.full(self._shape, np.inf, dtype))

    def offer(self, rows: Array, positions: Array, values: Array) -> None:
        self._held.append((rows, positions, values))
        self._n_offered += len(rows)
        if self._n_offered >= len(self._rows):
            self._keep(*self.result())

    def result(self) -> tuple[Array, Array]:
        xp, (n_rows, count) = self._xp, self._shape
        rows, positions, values = (xp.concatenate(parts) for parts in zip(*self._held, strict=True))
        order = xp.argsort(values)
        order = order[xp.argsort(rows[order].astype(np.int16), kind="stable")]  # a radix sort
        chosen = order[xp.searchsorted(rows[order], xp.arange(n_rows))[:, None] + xp.arange(count)]
        return positions[chosen], values[chosen]

    def _keep(self, positions: Array, values: Array) -> None:
        self._held, self._n_offered = [(self._rows, positions.ravel(), values.ravel())], 0
        self.limit = values[:, -1:].copy()


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController  # it comes with scikit-learn

    return ThreadpoolController().select(user_api="blas")


_blas_lock = threading.Lock()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit is global. Of several concurrent fits only one sets it, or the last might restore a wrong value."""
    with contextlib.ExitStack() as stack:
        if _blas_lock.acquire(blocking=False):
            stack.callback(_blas_lock.release)
            stack.enter_context(_blas().limit(limits=1))
        yield
