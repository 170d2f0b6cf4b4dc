"""What a worker keeps of one cell between tasks.

Dask may run a task twice and mix the results, as when a worker dies. Two rules make that harmless:

- A task never changes its inputs. It returns a new `Partition`, which shares the arrays that stay the same.
- Threads order points and nodes differently in each run, so their indices never leave the `Partition` that they
  belong to. Messages and reports name a point by its *id*: its partition, and its first row there.

Arrays rest in host memory, where Dask can spill them, and visit the backend's memory for the length of a task.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._backends import choose_backend
from .._backends.protocol import Backend
from .._base.typing import Array, Floats, Ints
from .._paper.cloud import Counts
from ._cells import Cells
from ._tables import spread

_ROW_BITS = 32


def owner_of(ids: Ints) -> Ints:
    return ids >> _ROW_BITS


class Hardware(NamedTuple):
    """The settings that each task resolves on the worker where it runs."""

    backend: str
    knn: str
    n_jobs: int

    def open(self) -> Backend:
        return choose_backend(self.backend, self.n_jobs)


@dataclass(frozen=True, eq=False)
class Setup:
    """What all partitions of a fit have in common."""

    hardware: Hardware
    cells: Cells
    counts: Counts
    power: float
    noise_threshold: float
    most_questions: int  # for one task to ask or answer

    @property
    def reach_counts(self) -> list[int]:
        """The neighbours in each column of `Partition.reach`. The last serves the noise test."""
        is_shared = self.counts.noise == self.counts.density or not self.noise_threshold
        return [self.counts.density] if is_shared else [self.counts.density, self.counts.noise]


class Links(NamedTuple):
    """The entries of a neighbour table that lie in other partitions. The table has the row's own point there."""

    row: Ints
    column: Ints
    target: Ints  # an id


class Watched(NamedTuple):
    """Points that are neighbours of some point in another partition."""

    id: Ints
    watcher: Ints


@dataclass(frozen=True, eq=False)
class Partition:
    setup: Setup
    index: int
    ordered_by: str  # the backend's name
    points: Floats
    point_of_row: Ints
    row_of_point: Ints
    group: Ints
    table: Ints
    mutual: Any  # see `Neighbours`
    reach: tuple[Floats, ...]
    links: Links
    watched: Watched
    rows: Ints  # those of the current search, or graph
    pending: Any = None  # what one task leaves for the next: a `Contraction` or an `Inquiry`

    def __len__(self) -> int:
        return len(self.points)

    def ids(self, points: Ints) -> Ints:
        return self.row_of_point[points].astype(np.int64) + (self.index << _ROW_BITS)

    def find(self, ids: Ints) -> Ints:
        """The points with these ids, which must be this partition's."""
        return self.point_of_row[ids & (2**_ROW_BITS - 1)]

    def open(self) -> Backend:
        backend = self.setup.hardware.open()
        if (backend.name == "numpy") != (self.ordered_by == "numpy"):  # it has an order of points of its own
            raise RuntimeError("only some workers have the compiled part of sdc-gpu: install it on all of them")
        return backend


def upload(backend: Backend, array: NDArray[Any]) -> Array:
    """For reading only: a CPU backend shares the memory. What Dask has sent or spilled may be unaligned."""
    return backend.from_host(np.require(array, requirements="A"), array.dtype)


def per_group(backend: Backend, groups: Ints, values: Any, n_groups: int, dtype: DTypeLike) -> Array:
    return backend.from_host(spread(groups, values, n_groups, dtype), dtype)


def select(backend: Backend, group: Array, groups: Ints, n_groups: int) -> Array:
    return backend.select(group, per_group(backend, groups, 1, n_groups, np.uint8))
