"""What a worker keeps of one cell between tasks.

Dask may run a task twice and mix the results, as when a worker dies. Two rules make that harmless:

- A task never changes its inputs. It returns a new `Partition`, which shares the arrays that stay the same.
- Threads order points, nodes and groups differently in each run, so their indices never leave the state that they
  belong to. Messages and reports name a point by its *id*: its partition, and its first row there.

Arrays rest in the backend's memory, which for a GPU is the device.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from .._backends.protocol import Backend
from .._base.typing import Array, Ints
from .._paper.cloud import Counts
from .._paper.parameters import Parameters
from ._cells import Cells
from ._hardware import Hardware, resident, spread

_ROW_BITS = 32


def owner_of(ids: Array) -> Array:
    return ids >> _ROW_BITS


@dataclass(frozen=True, eq=False)
class Setup:
    """What all partitions of a fit have in common."""

    hardware: Hardware
    cells: Cells
    parameters: Parameters  # with a number for `intrinsic_dim`
    counts: Counts
    most_questions: int  # for one task to ask or answer

    @property
    def power(self) -> float:
        return float(self.parameters.intrinsic_dim or 0)

    @property
    def reach_counts(self) -> list[int]:
        """The neighbours in each column of `Partition.reach`. The last serves the noise test."""
        is_shared = self.counts.noise == self.counts.density or not self.parameters.noise_threshold
        return [self.counts.density] if is_shared else [self.counts.density, self.counts.noise]


class Links(NamedTuple):
    """The entries of a neighbour table that lie in other partitions. The table has the row's own point there."""

    row: Array
    column: Array
    target: Array  # an id


class Watched(NamedTuple):
    """Points that are neighbours of some point in another partition."""

    id: Array
    watcher: Array


@dataclass(frozen=True, eq=False)
class Partition:
    setup: Setup
    index: int
    ordered_by: str  # the backend's name
    points: Array
    point_of_row: Array
    row_of_point: Array
    group: Array  # after the fit, the label
    n_groups: int = 1  # more than any of those
    # The rest is there while large groups are being split.
    table: Array = None
    mutual: Any = None  # see `Neighbours`
    reach: tuple[Array, ...] = ()
    links: Any = None  # `Links`
    watched: Any = None  # `Watched`
    rows: Array = None  # those of the current search, or graph
    pending: Any = None  # what one task leaves for the next: a `Contraction` or an `Inquiry`

    def __len__(self) -> int:
        return len(self.points)

    def open(self) -> tuple[Backend, Self]:
        """This worker's backend, and the partition in its memory, where it is already unless workers differ."""
        backend = self.setup.hardware.open()
        if (backend.name == "numpy") != (self.ordered_by == "numpy"):  # it has an order of points of its own
            raise RuntimeError("only some workers have the compiled part of sdc-gpu: install it on all of them")
        return backend, replace(self, **{f.name: resident(backend, getattr(self, f.name)) for f in fields(self)})

    def regrouped(self, group: Array, n_groups: int) -> "Partition":
        """The points alone, in other groups."""
        points = (self.points, self.point_of_row, self.row_of_point)
        return Partition(self.setup, self.index, self.ordered_by, *points, group, n_groups)

    def ids(self, points: Array) -> Array:
        return self.row_of_point[points].astype(np.int64) + (self.index << _ROW_BITS)

    def find(self, ids: Array) -> Array:
        """The points with these ids, which must be this partition's."""
        return self.point_of_row[ids - (self.index << _ROW_BITS)]

    def per_group(self, backend: Backend, groups: Ints, values: Any, dtype: DTypeLike) -> Array:
        return spread(backend, groups, values, self.n_groups, dtype)

    def mask(self, backend: Backend, points: Array) -> Array:
        """1 for these points and 0 for the others."""
        mask = backend.xp.zeros(len(self), np.int32)
        mask[points] = backend.xp.ones(len(points), np.int32)
        return mask


def index_rows(backend: Backend, setup: Setup, index: int, rows: Array, factors: tuple[float, float]) -> Partition:
    points, point_of_row = backend.distinct(rows, factors)
    row_of_point = backend.partition_steps().first_rows(point_of_row, len(points))
    group = backend.xp.zeros(len(points), np.int32)
    return Partition(setup, index, backend.name, points, point_of_row, row_of_point, group)
