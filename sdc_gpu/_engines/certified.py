"""Exact searches from inexact proposers: each row is tried ever more thoroughly until it has a certificate."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend, Search
from .._base.typing import Array
from .certificate import Queries, certify
from .frame import Frame
from .products import ProductProposer
from .proposal import MakeProposer, Proposer

_MOST_CANDIDATES = 2048  # FAISS's limit on a GPU
_BLOCK = 2**22  # candidates and coordinates held at a time
_PILOT_ROWS = 128
_AUDIT_ROWS = 16


class _Request(NamedTuple):
    """Item i asks for the points of `query_key[i]` nearest to `coordinates[rows[i]]`. They go to `out[rows[i]]`."""

    coordinates: Array
    rows: Array
    query_key: Array
    key: Array
    out: Array


class _Attempt(NamedTuple):
    proposer: Callable[[], Proposer]  # built only if some row gets this far
    effort: int


class CertifiedSearch:
    """A `library` serves the search of all points. Searches by key go to matrix products, or to the tree.

    The tree also takes every row that no proposer can settle.
    """

    def __init__(self, backend: Backend, points: Array, library: MakeProposer | None, *, is_wide: bool) -> None:
        self._backend, self._points, self._library, self._is_wide = backend, points, library, is_wide
        self.unsettled: list[int] = []  # for benchmarks: the rows left after each attempt of the last `neighbours`

    @functools.cached_property
    def _tree(self) -> Search:
        return self._backend.tree(self._points)

    def neighbours(self, width: int) -> Array:
        xp, n = self._backend.xp, len(self._points)
        table, group = xp.empty((n, width), np.int32), xp.zeros(n, np.int32)
        request = _Request(self._points, xp.arange(n, dtype=np.int32), group, group, table)
        sizes = self._backend.from_host(np.array([n]), np.int32)
        self.unsettled = self._fill_rows(request, sizes, self._library)
        if self._library is not None and not self._passes_audit(request, sizes):
            message = "the neighbour library missed a neighbour, so sdc-gpu searched again without it"
            warnings.warn(
                f"{message}; please report this with the output of `sdc-gpu info`", RuntimeWarning, stacklevel=2
            )
            self._fill_rows(request, sizes, None)
        return table

    def neighbours_within(self, rows: Array, group: Array, sizes: Array, out: Array) -> None:
        self._fill_rows(_Request(self._points, rows, group[rows], group, out), sizes, None)

    def nearest(self, key: Array, queries: Array, query_key: Array) -> Array:
        xp = self._backend.xp
        found = xp.empty((len(queries), 1), np.int32)
        request = _Request(queries, xp.arange(len(queries), dtype=np.int32), query_key, key, found)
        left, _ = self._settle(request, None, are_points=False)
        if len(left):
            found[left] = self._tree.nearest(key, queries[left], query_key[left])[:, None]
        return found.ravel()

    def nearest_to(self, rows: Array, key: Array, row_key: Array) -> Array:
        return self.nearest(key, self._points[rows], row_key[rows])

    def _fill_rows(self, request: _Request, sizes: Array, library: MakeProposer | None) -> list[int]:
        left, counts = self._settle(request, library, are_points=True)
        if len(left):
            self._tree.neighbours_within(request.rows[left], request.key, sizes, request.out)
        return counts

    def _passes_audit(self, request: _Request, sizes: Array) -> bool:
        """No certificate can tell that a library skipped points which it claims to have examined. A sample can."""
        rows = _spread(request.rows, _AUDIT_ROWS).copy()
        proposed = request.out[rows]
        self.neighbours_within(rows, request.key, sizes, request.out)
        return bool((request.out[rows] == proposed).all())

    def _attempts(self, request: _Request, library: MakeProposer | None) -> list[_Attempt]:
        backend, points = self._backend, self._points

        @functools.cache
        def single() -> Proposer:
            frame = Frame(backend, points, np.float32)
            return library(frame, points) if library else ProductProposer(frame, points, request.key, request.query_key)

        @functools.cache
        def double() -> Proposer:
            single.cache_clear()
            return ProductProposer(Frame(backend, points, np.float64), points, request.key, request.query_key)

        attempts = [_Attempt(single, 1), _Attempt(single, 4)] if library or self._is_wide else []
        return [*attempts, _Attempt(double, 4), _Attempt(double, 64)] if self._is_wide else attempts

    def _settle(self, request: _Request, library: MakeProposer | None, *, are_points: bool) -> tuple[Array, list[int]]:
        """Returns the items left without an answer, and how many there were after each attempt."""
        xp, attempts = self._backend.xp, self._attempts(request, library)
        if not attempts or not len(request.rows):
            return xp.arange(len(request.rows)), []
        left, counts = xp.argsort(request.query_key), []
        keys = xp.sort(request.key)
        for make_proposer, effort in attempts:
            run = functools.partial(self._attempt, request, keys, make_proposer(), effort, are_points)
            # An attempt that fails most rows of a sample, for want of precision say, is not worth its time.
            if len(left) < 32 * _PILOT_ROWS or len(run(_spread(left, _PILOT_ROWS))) < 0.75 * _PILOT_ROWS:
                left = run(left)
            counts.append(len(left))
            if not len(left):
                break
        return left, counts

    def _attempt(
        self, request: _Request, keys: Array, proposer: Proposer, effort: int, are_points: bool, items: Array
    ) -> Array:
        xp, frame, width = self._backend.xp, proposer.frame, request.out.shape[1]
        count = min((width + max(width // 2, 6) + 2) * effort, _MOST_CANDIDATES, len(self._points))
        step, left = max(_BLOCK // (count + self._points.shape[1]), 1), []
        for start in range(0, len(items), step):
            block = items[start : start + step]
            rows, query_key = request.rows[block], request.query_key[block]
            queries = request.coordinates[rows]
            own = rows if are_points else xp.full(len(rows), -1, np.int32)
            available = xp.searchsorted(keys, query_key, "right") - xp.searchsorted(keys, query_key, "left")
            with np.errstate(all="ignore"):  # infinity stands for a missing candidate, and NaN certifies nothing
                placed = frame.place(queries)
                proposal = proposer.propose(placed, query_key, count, effort)
                asked = Queries(queries, frame.lengths(placed), own, available)
                best, sure = certify(proposer, proposal, self._points, asked, width)
            request.out[rows] = xp.where(best < 0, own[:, None], best)
            left.append(block[~sure])
        return xp.concatenate(left)


def _spread(items: Array, count: int) -> Array:
    return items[:: max(len(items) // count, 1)][:count]
