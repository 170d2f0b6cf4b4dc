"""Exact searches for neighbours."""

from typing import Any, Protocol

from ..._base.typing import Array


class Search(Protocol):
    """Exact searches among distinct points. Results are nearest first; ties go to the lexicographically smaller."""

    def neighbours(self, width: int) -> Array:
        """For every point, its `width` nearest others. A row with too few is padded with the point itself."""

    def neighbours_within(self, rows: Array, group: Array, sizes: Array, out: Array) -> None:
        """Replace `out[rows]` by the nearest others of the same group, whose `sizes` are given per group."""

    def nearest(self, key: Array, queries: Array, query_key: Array) -> Array:
        """For each row of coordinates in `queries`, the nearest point whose `key` equals its own, or -1 if none."""

    def nearest_to(self, rows: Array, key: Array, row_key: Array) -> Array:
        """For each of the points `rows`, the nearest point whose `key` equals `row_key[row]`, or -1 if none."""


class Locator(Protocol):
    """An index that never changes and holds no threads, so that it may be kept, and used by several threads at once."""

    def nearest(self, backend: Any, queries: Array) -> Array:
        """The nearest point to each row of `queries`, found by the caller's own backend of the kind that built it."""


class Tree(Search, Protocol):
    """A backend's own index, which also serves the points of another partition."""

    def locator(self) -> Locator: ...

    def neighbours_of(
        self, queries: Array, query_group: Array, limit: Array, group: Array, sizes: Array, width: int
    ) -> Array:
        """For each row of coordinates in `queries`, the `width` nearest points of its group, padded with -1.

        Those beyond the row's `limit`, a squared distance, may be left out.
        """
