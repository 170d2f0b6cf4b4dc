"""The tasks that keep each partition's neighbour table equal to its rows of the whole cloud's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._engines import choose_search
from .._typing import Array, Floats, Ints
from ._inquiry import Answers, Holders, Inquiry, Targets, ask, conclude, start_inquiry
from ._partition import Links, Partition, Setup, Watched, owner_of, per_group, select, upload
from ._rounds import Outcome
from ._shuffle import Piece
from ._tables import address, locate, pick, spread, stack


class Moves(NamedTuple):
    """The groups of watched points after a split."""

    id: Ints
    group: Ints


def build_partition(pieces: list[Piece], *, setup: Setup, index: int, holders: Holders) -> Outcome:
    """Index the rows of a cell, and start the search for their neighbours. Reports the number of points too."""
    backend = setup.hardware.open()
    xp = backend.xp
    points, point_of_row = backend.distinct(upload(backend, stack(pieces).points), (1.0, 1.0))
    table = choose_search(setup.hardware.knn, backend, points).neighbours(max(setup.counts))
    rows, n = xp.arange(len(points), dtype=np.int32), len(points)
    reach = tuple(xp.empty(n, np.float64) for _ in setup.reach_counts)
    _sum_reach(setup, backend, rows, points, table, reach)

    point_of_row = backend.to_host(point_of_row)
    row_of_point = np.full(n, len(point_of_row), np.int32)
    np.minimum.at(row_of_point, point_of_row, np.arange(len(point_of_row), dtype=np.int32))
    none = np.empty(0, np.int64)
    partition = Partition(
        setup=setup,
        index=index,
        ordered_by=backend.name,
        points=backend.to_host(points),
        point_of_row=point_of_row,
        row_of_point=row_of_point,
        group=np.zeros(n, np.int32),
        table=backend.to_host(table),
        reach=tuple(map(backend.to_host, reach)),
        links=Links(none, none, none),
        watched=Watched(none, none),
    )
    targets = Targets(partition.group, None, (np.array([0]), np.array([n])))
    asked = ask(partition, start_inquiry(partition, backend, rows, xp.zeros(n, np.int32), table, targets, holders))
    return replace(asked, report=(asked.report, n))


def repair_table(
    partition: Partition, moves: list[Moves], *, groups: Ints, sizes: Ints, n_groups: int, holders: Holders
) -> Outcome:
    """Search again for the rows of the new `groups` that the split has cut. `sizes` count this partition's points."""
    backend, links = partition.open(), partition.links
    group, table = upload(backend, partition.group), upload(backend, partition.table)
    stale = backend.to_host(backend.stale(select(backend, group, groups, n_groups), table, group))
    moved = pick(links, spread(groups, True, n_groups, bool)[partition.group[links.row]])
    if len(moved.row):
        news = stack(moves)
        is_cut = news.group[locate(news.id, moved.target)] != partition.group[moved.row]
        stale = np.union1d(stale, moved.row[is_cut])

    rows = backend.from_host(stale, np.int32)
    if len(stale):
        points, table = upload(backend, partition.points), table.copy()
        reach = tuple(upload(backend, column).copy() for column in partition.reach)
        backend.tree(points).neighbours_within(
            rows, group, per_group(backend, groups, sizes, n_groups, np.int32), table
        )
        _sum_reach(partition.setup, backend, rows, points, table, reach)
        partition = replace(
            partition,
            table=backend.to_host(table),
            reach=tuple(map(backend.to_host, reach)),
            links=pick(links, ~np.isin(links.row, stale)),
        )
    targets = Targets(partition.group, None, (groups, sizes))
    return ask(partition, start_inquiry(partition, backend, rows, group[rows], table[rows], targets, holders))


def link_table(partition: Partition, answers: list[Answers], *, groups: Ints, n_groups: int) -> Outcome:
    """End the search, and tell the owners which points the rows of `groups` need. Reports each smallest reach."""
    backend = partition.open()
    if isinstance(partition.pending, Inquiry):
        partition = _adopt(partition, backend, conclude(partition, answers))
    group = upload(backend, partition.group)
    rows = select(backend, group, groups, n_groups)
    minima = (backend.group_minimum(rows, group, upload(backend, reach), n_groups) for reach in partition.reach)
    smallest = np.column_stack([backend.to_host(minimum)[groups] for minimum in minima])

    is_active = spread(groups, True, n_groups, bool)[partition.group[partition.links.row]]
    needed = np.unique(partition.links.target[is_active])
    outbox = address(Watched(needed, np.full(len(needed), partition.index, np.int32)), owner_of(needed))
    return Outcome(replace(partition, pending=None), outbox, smallest)


def _adopt(partition: Partition, backend: Backend, inquiry: Inquiry) -> Partition:
    """Enter the rows that found a neighbour in another partition."""
    names = inquiry.found.name
    is_foreign = (names >= 0) & (owner_of(names) != partition.index)
    changed = np.flatnonzero(is_foreign.any(axis=1))
    if not len(changed):
        return partition
    rows, found, is_foreign = inquiry.rows[changed], pick(inquiry.found, changed), is_foreign[changed]
    table = partition.table.copy()
    table[rows] = partition.find(np.where(is_foreign | (found.name < 0), partition.ids(rows)[:, None], found.name))
    reach = tuple(column.copy() for column in partition.reach)
    for column, sums in zip(reach, _reach_of(partition, backend, rows, found.point), strict=True):
        column[rows] = sums
    row, column = np.nonzero(is_foreign)
    links = stack([partition.links, Links(rows[row], column, found.name[row, column])])
    return replace(partition, table=table, reach=reach, links=links)


def _reach_of(partition: Partition, backend: Backend, rows: Ints, neighbours: Floats) -> list[Floats]:
    """From the coordinates of each row's neighbours, by way of a small cloud of the rows and those."""
    xp, (n, width, dim) = backend.xp, neighbours.shape
    points = upload(backend, np.concatenate([partition.points[rows], neighbours.reshape(-1, dim)]))
    table = xp.arange(n, len(points), dtype=np.int32).reshape(n, width)
    reach = tuple(xp.empty(n, np.float64) for _ in partition.reach)
    _sum_reach(partition.setup, backend, xp.arange(n, dtype=np.int32), points, table, reach)
    return [backend.to_host(column) for column in reach]


def _sum_reach(
    setup: Setup, backend: Backend, rows: Array, points: Array, table: Array, out: tuple[Array, ...]
) -> None:
    for count, column in zip(setup.reach_counts, out, strict=True):
        backend.reach(rows, points, table, count, column)
