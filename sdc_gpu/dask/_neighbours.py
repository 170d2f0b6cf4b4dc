"""The tasks that keep each partition's neighbour table equal to its rows of the whole cloud's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats, Ints
from .._engines import choose_search
from ._inquiry import Answers, Holders, Inquiry, Targets, ask, conclude, start_inquiry
from ._partition import Links, Partition, Setup, Watched, owner_of, per_group, select, upload
from ._rounds import Outcome
from ._tables import address, distinct, locate, pick, spread, stack


class Moves(NamedTuple):
    """The groups of watched points after a split."""

    id: Ints
    group: Ints


def build_partition(
    data: Floats, *, setup: Setup, factors: tuple[float, float], index: int, holders: Holders
) -> Outcome:
    """Index the rows of a cell, and start the search for their neighbours. Reports the number of points too."""
    backend = setup.hardware.open()
    xp = backend.xp
    points, point_of_row = backend.distinct(upload(backend, data), factors)
    table = choose_search(setup.hardware.knn, backend, points).neighbours(max(setup.counts))
    rows, n = xp.arange(len(points), dtype=np.int32), len(points)
    reach = tuple(xp.empty(n, np.float64) for _ in setup.reach_counts)
    _sum_reach(setup, backend, rows, points, table, reach)

    none = np.empty(0, np.int64)
    partition = Partition(
        setup=setup,
        index=index,
        ordered_by=backend.name,
        points=backend.to_host(points),
        point_of_row=backend.to_host(point_of_row),
        row_of_point=backend.to_host(backend.partition_steps().first_rows(point_of_row, n)),
        group=np.zeros(n, np.int32),
        table=backend.to_host(table),
        mutual=None,
        reach=tuple(map(backend.to_host, reach)),
        links=Links(none, none, none),
        watched=Watched(none, none),
        rows=none,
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
        stale = distinct(np.append(stale, moved.row[is_cut]))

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
    partition, targets = replace(partition, rows=stale), Targets(partition.group, None, (groups, sizes))
    return ask(partition, start_inquiry(partition, backend, rows, group[rows], table[rows], targets, holders))


def link_table(partition: Partition, answers: list[Answers], *, groups: Ints, n_groups: int) -> Outcome:
    """End the search, and tell the owners which points the rows of `groups` need. Reports each smallest reach."""
    backend = partition.open()
    if isinstance(partition.pending, Inquiry):
        partition = _mark_mutual(_adopt(partition, conclude(partition, answers)), backend)
    group = upload(backend, partition.group)
    rows = select(backend, group, groups, n_groups)
    minima = (backend.group_minimum(rows, group, upload(backend, reach), n_groups) for reach in partition.reach)
    smallest = np.column_stack([backend.to_host(minimum)[groups] for minimum in minima])

    is_active = spread(groups, True, n_groups, bool)[partition.group[partition.links.row]]
    needed = distinct(partition.links.target[is_active])
    outbox = address(Watched(needed, np.full(len(needed), partition.index, np.int32)), owner_of(needed))
    return Outcome(replace(partition, rows=backend.to_host(rows), pending=None), outbox, smallest)


def _adopt(partition: Partition, inquiry: Inquiry) -> Partition:
    """Enter the rows that found a neighbour in another partition."""
    if not len(inquiry.strangers.name):
        return partition
    # Links become padding, which the backends expect at the end of a row's edges.
    nearest = inquiry.nearest.copy()
    edges = nearest[:, : partition.setup.counts.degree]
    edges[:] = np.take_along_axis(edges, np.argsort(edges >= len(partition), axis=1, kind="stable"), axis=1)
    row, column = np.nonzero(nearest >= len(partition))
    links = Links(inquiry.rows[row], column, inquiry.strangers.name[nearest[row, column] - len(partition)])
    table, reach = partition.table.copy(), tuple(sums.copy() for sums in partition.reach)
    table[inquiry.rows] = nearest
    table[links.row, links.column] = links.row
    running = np.cumsum(np.sqrt(np.where(inquiry.squared < np.inf, inquiry.squared, 0)), axis=1)
    for count, sums in zip(partition.setup.reach_counts, reach, strict=True):
        sums[inquiry.rows] = running[:, count - 1]
    return replace(partition, table=table, reach=reach, links=stack([partition.links, links]))


def _mark_mutual(partition: Partition, backend: Backend) -> Partition:
    """After a search for `partition.rows`, or the first for all."""
    rows = mutual = None
    if partition.mutual is not None:
        rows, mutual = backend.from_host(partition.rows, np.int32), upload(backend, partition.mutual).copy()
    mutual = backend.mark_mutual(rows, upload(backend, partition.table), partition.setup.counts.degree, mutual)
    return replace(partition, mutual=None if mutual is None else backend.to_host(mutual))


def _sum_reach(
    setup: Setup, backend: Backend, rows: Array, points: Array, table: Array, out: tuple[Array, ...]
) -> None:
    for count, column in zip(setup.reach_counts, out, strict=True):
        backend.reach(rows, points, table, count, column)
