"""The tasks that keep each partition's neighbour table equal to its rows of the whole cloud's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.containers import is_on_device
from .._base.typing import Array, Ints
from ._hardware import fetch, resident, unpack
from ._inquiry import Answers, Askers, Holders, Inquiry, Targets, conclude, start_inquiry
from ._outcome import Outcome
from ._partition import Links, Partition, Setup, Watched, index_rows, owner_of
from ._shuffle import Piece
from ._tables import address, distinct, locate, pick, stack


class Moves(NamedTuple):
    """The groups of watched points after a split."""

    id: Array
    group: Array


class Built(NamedTuple):
    n_points: int
    has_more_questions: bool
    is_on_device: bool


def build_partition(
    pieces: list[Piece], *, setup: Setup, factors: tuple[float, float], index: int, holders: Holders
) -> Outcome:
    """Index the rows of a cell, and start the search for their neighbours. Reports `Built`."""
    backend = setup.hardware.open()
    partition = index_rows(backend, setup, index, unpack(backend, pieces).points, factors)
    xp, n = backend.xp, len(partition)
    rows, no_rows, no_ids = xp.arange(n, dtype=np.int32), xp.empty(0, np.int32), xp.empty(0, np.int64)
    partition = replace(
        partition,
        table=setup.hardware.search(backend, partition.points).neighbours(max(setup.counts)),
        reach=tuple(xp.empty(n, np.float64) for _ in setup.reach_counts),
        links=Links(no_rows, no_rows, no_ids),
        watched=Watched(no_ids, no_rows),
    )
    _sum_reach(partition, backend, rows)
    targets = Targets(partition.group, None, xp.full(1, n, np.int32))
    asked = start_inquiry(partition, backend, Askers(rows, partition.group, partition.table), targets, holders)
    return replace(asked, report=Built(n, asked.report, is_on_device(partition.points)))


def repair_table(partition: Partition, moves: list[Moves], *, groups: Ints, sizes: Ints, holders: Holders) -> Outcome:
    """Search again for the rows of the new `groups` that the split has cut. `sizes` count this partition's points."""
    backend, partition = partition.open()
    group, links = partition.group, partition.links
    is_new, counts = (
        partition.per_group(backend, groups, 1, np.uint8),
        partition.per_group(backend, groups, sizes, np.int32),
    )
    stale = backend.stale(backend.select(group, is_new), partition.table, group)
    moved = pick(links, counts[group[links.row]] > 0)
    if len(moved.row):
        news = unpack(backend, moves)
        is_cut = news.group[locate(news.id, moved.target)] != group[moved.row]
        stale = distinct(np.concatenate([stale, moved.row[is_cut]]))

    partition = replace(partition, rows=stale)
    if len(stale):
        partition = replace(_writable(partition), links=pick(links, partition.mask(backend, stale)[links.row] == 0))
        backend.tree(partition.points).neighbours_within(stale, group, counts, partition.table)
        _sum_reach(partition, backend, stale)
    askers = Askers(stale, group[stale], partition.table.take(stale, axis=0))
    return start_inquiry(partition, backend, askers, Targets(group, None, counts), holders)


def link_table(partition: Partition, answers: list[Answers], *, groups: Ints) -> Outcome:
    """End the search, and tell the owners which points the rows of `groups` need. Reports each smallest reach."""
    backend, partition = partition.open()
    if isinstance(partition.pending, Inquiry):
        partition = _mark_mutual(_adopt(partition, backend, conclude(partition, backend, answers)), backend)
    group, links = partition.group, partition.links
    rows = backend.select(group, partition.per_group(backend, groups, 1, np.uint8))
    minima = (backend.group_minimum(rows, group, reach, partition.n_groups) for reach in partition.reach)
    smallest = np.column_stack([fetch(backend, minimum, groups) for minimum in minima])

    needed = distinct(links.target[partition.per_group(backend, groups, 1, np.int32)[group[links.row]] > 0])
    outbox = address(Watched(needed, backend.xp.full(len(needed), partition.index, np.int32)), owner_of(needed))
    return Outcome(replace(partition, rows=rows, pending=None), outbox, smallest)


def _adopt(partition: Partition, backend: Backend, inquiry: Inquiry) -> Partition:
    """Enter the rows that found a neighbour in another partition."""
    n, changed = len(partition), np.flatnonzero((inquiry.nearest >= len(partition)).any(axis=1))
    if not len(changed):
        return partition
    own, nearest, squared = inquiry.rows[changed], inquiry.nearest[changed], inquiry.squared[changed]
    # Links become padding, which the backends expect at the end of a row's edges.
    edges = nearest[:, : partition.setup.counts.degree]
    edges[:] = np.take_along_axis(edges, np.argsort(edges >= n, axis=1, kind="stable"), axis=1)
    row, column = np.nonzero(nearest >= n)
    links = Links(own[row], column.astype(np.int32), inquiry.strangers.name[nearest[row, column] - n])
    nearest[row, column] = own[row]

    partition, rows = _writable(partition), resident(backend, own)
    partition.table[rows] = resident(backend, nearest)
    running = np.cumsum(np.sqrt(np.where(squared < np.inf, squared, 0)), axis=1)
    for count, sums in zip(partition.setup.reach_counts, partition.reach, strict=True):
        sums[rows] = resident(backend, running[:, count - 1])
    return replace(partition, links=stack([partition.links, resident(backend, links)]))


def _writable(partition: Partition) -> Partition:
    return replace(partition, table=partition.table.copy(), reach=tuple(sums.copy() for sums in partition.reach))


def _mark_mutual(partition: Partition, backend: Backend) -> Partition:
    """After a search for `partition.rows`, or the first for all."""
    rows, mutual = (None, None) if partition.mutual is None else (partition.rows, partition.mutual.copy())
    return replace(partition, mutual=backend.mark_mutual(rows, partition.table, partition.setup.counts.degree, mutual))


def _sum_reach(partition: Partition, backend: Backend, rows: Array) -> None:
    for count, sums in zip(partition.setup.reach_counts, partition.reach, strict=True):
        backend.reach(rows, partition.points, partition.table, count, sums)
