"""Completes a search across borders: rows whose ball leaves their cell ask the partitions that it reaches."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backends.numpy.search import squared_distances
from .._backends.protocol import Backend
from .._typing import Array, Floats, Ints
from ._partition import Partition, owner_of, per_group, upload
from ._rounds import Outcome
from ._tables import address, pick, stack


class Holders(NamedTuple):
    """Which other partitions have points of which keys."""

    key: Ints
    partition: Ints


class Questions(NamedTuple):
    asker: Ints  # an id
    point: Floats
    key: Ints
    limit: Floats  # the squared distance to beat or tie


class Answers(NamedTuple):
    """For each asker, a run of rows with rising rank."""

    asker: Ints
    rank: Ints
    name: Ints
    point: Floats
    squared: Floats


class Found(NamedTuple):
    """The nearest points so far. A missing one has the name -1, the row's coordinates and no finite distance."""

    name: Ints
    point: Floats
    squared: Floats


class Targets(NamedTuple):
    """What a partition offers to the questions of others."""

    key: Ints  # per point
    label: Ints | None  # per point: the name to answer with, in place of the id
    sizes: tuple[Ints, Ints] | None = None  # keys, and the number of their points; needed to find more than one


@dataclass(frozen=True, eq=False)
class Inquiry:
    targets: Targets
    holders: Holders
    rows: Ints  # rising
    key: Ints
    found: Found
    asked: frozenset[int] = frozenset()


def start_inquiry(
    partition: Partition, backend: Backend, rows: Array, key: Array, nearest: Array, targets: Targets, holders: Holders
) -> Inquiry:
    """`key` and `nearest` have an entry for each of `rows`. Where too few were found, `nearest` has the row itself."""
    near = _near_walls(partition, backend, rows, nearest[:, -1]) if len(holders.key) else backend.xp.arange(0)
    rows, key, nearest = (backend.to_host(array[near]) for array in (rows, key, nearest))
    kept = np.flatnonzero(np.isin(key, holders.key))
    kept = kept[np.argsort(rows[kept])]
    rows, key, nearest = rows[kept], key[kept], nearest[kept]
    missing = nearest == rows[:, None]
    found = Found(
        np.where(missing, -1, _names(partition, targets, nearest)),
        partition.points.take(nearest, axis=0),
        np.where(missing, np.inf, squared_distances(partition.points[rows], partition.points, nearest)),
    )
    return Inquiry(targets, holders, rows, key, found)


def ask(partition: Partition, inquiry: Inquiry) -> Outcome:
    """Send as many questions as one task may. Reports whether more are left."""
    points, limit = partition.points[inquiry.rows], inquiry.found.squared[:, -1]
    questions = Questions(partition.ids(inquiry.rows), points, inquiry.key, limit)
    outbox: dict[int, Questions] = {}
    room, is_cut_short = partition.setup.most_questions, False
    for cell, rows in partition.setup.cells.reached(
        partition.index, points, _widen(np.sqrt(limit)), np.arange(len(points))
    ):
        if cell in inquiry.asked:
            continue
        rows = rows[np.isin(inquiry.key[rows], inquiry.holders.key[inquiry.holders.partition == cell])]
        if is_cut_short := bool(outbox) and len(rows) > room:
            break
        if len(rows):
            outbox[cell] = pick(questions, rows)
            room = max(room - len(rows), 0)
    inquiry = replace(inquiry, asked=inquiry.asked | set(outbox))
    return Outcome(replace(partition, pending=inquiry), outbox, is_cut_short)


def ask_further(partition: Partition, answers: list[Answers]) -> Outcome:
    return ask(partition, conclude(partition, answers))


def answer(partition: Partition, inbox: list[Questions]) -> Outcome:
    backend, inquiry, questions = partition.open(), partition.pending, stack(inbox)
    tree, targets = backend.tree(upload(backend, partition.points)), inquiry.targets
    queries, query_key, key = (upload(backend, array) for array in (questions.point, questions.key, targets.key))
    if targets.sizes is None:
        nearest = backend.to_host(tree.nearest(key, queries, query_key))[:, None]
    else:
        sizes = per_group(backend, *targets.sizes, int(targets.sizes[0].max()) + 1, np.int32)
        nearest = backend.to_host(tree.neighbours_of(queries, query_key, key, sizes, partition.table.shape[1]))
    squared = squared_distances(questions.point, partition.points, nearest)
    row, rank = np.nonzero((nearest >= 0) & (squared <= questions.limit[:, None]))
    hits = nearest[row, rank]
    names = _names(partition, targets, hits)
    answers = Answers(questions.asker[row], rank.astype(np.int16), names, partition.points[hits], squared[row, rank])
    return Outcome(outbox=address(answers, owner_of(answers.asker)))


def conclude(partition: Partition, inbox: list[Answers]) -> Inquiry:
    """The partition's inquiry with the answers taken in."""
    inquiry = partition.pending
    found = Found(*(column.copy() for column in inquiry.found)) if inbox else inquiry.found
    width = found.name.shape[1]
    for answers in inbox:
        is_first = answers.rank == 0
        rows = np.searchsorted(inquiry.rows, partition.find(answers.asker[is_first]))
        both = Found(*(np.concatenate([column[rows]] * 2, axis=1) for column in found))
        both.squared[:, width:] = np.inf
        places = np.cumsum(is_first) - 1, width + answers.rank
        both.name[places], both.point[places], both.squared[places] = answers.name, answers.point, answers.squared
        best = _rank(both, width) + 2 * width * np.arange(len(rows))[:, None]
        for column, candidates in zip(found, both, strict=True):
            column[rows] = candidates.reshape(-1, *column.shape[2:]).take(best, axis=0)
    return replace(inquiry, found=found)


def _rank(candidates: Found, count: int) -> Ints:
    """The columns of each row's `count` nearest. Missing ones keep their order, so the unused spare ones come last."""
    order = np.argsort(candidates.squared, axis=1, kind="stable")[:, : count + 1]
    squared = np.take_along_axis(candidates.squared, order, axis=1)
    tied = np.flatnonzero(((squared[:, 1:] == squared[:, :-1]) & np.isfinite(squared[:, 1:])).any(axis=1))
    _, points, squared = pick(candidates, tied)
    points[np.isinf(squared)] = 0
    order[tied] = np.lexsort((*np.moveaxis(points, 2, 0)[::-1], squared))[:, : count + 1]
    return order[:, :count]


def _names(partition: Partition, targets: Targets, points: Ints) -> Ints:
    return partition.ids(points) if targets.label is None else targets.label[points]


def _near_walls(partition: Partition, backend: Backend, rows: Array, farthest: Array) -> Array:
    """The positions in `rows` whose ball, out to the point `farthest`, may touch a wall of the cell."""
    xp, points = backend.xp, upload(backend, partition.points)
    last, radius = xp.empty((len(partition), 1), np.int32), xp.empty(len(partition), np.float64)
    last[rows, 0] = farthest
    backend.reach(rows, points, last, 1, radius)
    radius, coordinates = _widen(radius[rows]), xp.take(points, rows, axis=0)
    is_near = farthest == rows
    for (axis, is_lower), value in partition.setup.cells.walls(partition.index).items():
        is_near |= (coordinates[:, axis] - value if is_lower else value - coordinates[:, axis]) <= radius
    return xp.flatnonzero(is_near)


def _widen(radius: Array) -> Array:
    """Allows for rounding, and for squares that underflow to zero."""
    return radius * (1 + 1e-9) + 2.0**-500
