"""Completes a search across borders: rows whose ball leaves their cell ask the partitions that it reaches."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backends.numpy.search import squared_distances
from .._backends.protocol import Backend
from .._base.typing import Array, Floats, Ints
from ._partition import Partition, owner_of, per_group, upload
from ._rounds import Outcome
from ._tables import address, distinct, pick, stack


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


class Strangers(NamedTuple):
    """Points of other partitions. They are numbered on from this one's."""

    name: Ints
    point: Floats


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
    nearest: Ints  # per row, the points and strangers found so far, padded with the row's own point
    squared: Floats  # their distances, which are infinite for the padding
    strangers: Strangers
    asked: frozenset[int] = frozenset()


def start_inquiry(
    partition: Partition, backend: Backend, rows: Array, key: Array, nearest: Array, targets: Targets, holders: Holders
) -> Inquiry:
    """`key` and `nearest` have an entry for each of `rows`. Where too few were found, `nearest` has the row itself."""
    near, points = backend.xp.arange(0), partition.points
    if len(holders.key):
        box = partition.setup.cells.box(partition.index, points.shape[1])
        near = backend.partition_steps().near_walls(upload(backend, points), rows, nearest, box)
    rows, key, nearest = (backend.to_host(backend.xp.take(array, near, axis=0)) for array in (rows, key, nearest))
    kept = np.flatnonzero(np.isin(key, holders.key))
    kept = kept[np.argsort(rows[kept], kind="stable")]
    rows, key, nearest = rows[kept], key[kept], nearest.take(kept, axis=0)
    squared = squared_distances(points.take(rows, axis=0), points, nearest.astype(np.intp))
    squared[nearest == rows[:, None]] = np.inf
    return Inquiry(targets, holders, rows, key, nearest, squared, Strangers(np.empty(0, np.int64), points[:0].copy()))


def ask(partition: Partition, inquiry: Inquiry) -> Outcome:
    """Send as many questions as one task may. Reports whether more are left."""
    points, limit = partition.points.take(inquiry.rows, axis=0), inquiry.squared[:, -1].copy()
    questions = Questions(partition.ids(inquiry.rows), points, inquiry.key, limit)
    outbox: dict[int, Questions] = {}
    room, is_cut_short = partition.setup.most_questions, False
    for cell, rows in partition.setup.cells.reached(partition.index, points, limit, np.arange(len(points))):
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
    backend, targets, questions = partition.open(), partition.pending.targets, stack(inbox)
    tree, key = backend.tree(upload(backend, partition.points)), upload(backend, targets.key)
    queries, query_key, limit = (upload(backend, column) for column in questions[1:])
    if targets.sizes is None:
        nearest = backend.to_host(tree.nearest(key, queries, query_key))[:, None]
    else:
        keys, counts = targets.sizes
        sizes = per_group(backend, keys, counts, int(keys[-1]) + 1, np.int32)
        nearest = backend.to_host(tree.neighbours_of(queries, query_key, limit, key, sizes, partition.table.shape[1]))
    row, rank = np.nonzero(nearest >= 0)
    hits, asked = nearest[row, rank], pick(questions, row)
    squared = squared_distances(asked.point, partition.points, hits[:, None])[:, 0]
    names = partition.ids(hits) if targets.label is None else targets.label[hits]
    answers = Answers(asked.asker, rank.astype(np.int16), names, partition.points.take(hits, axis=0), squared)
    answers = pick(answers, squared <= asked.limit)
    return Outcome(outbox=address(answers, owner_of(answers.asker)))


def conclude(partition: Partition, inbox: list[Answers]) -> Inquiry:
    """The partition's inquiry with the answers taken in."""
    inquiry = partition.pending
    nearest, squared, width = inquiry.nearest.copy(), inquiry.squared.copy(), inquiry.nearest.shape[1]
    strangers = stack([inquiry.strangers, *(Strangers(answers.name, answers.point) for answers in inbox)])
    first = len(partition) + len(inquiry.strangers.name)
    for answers in inbox:
        is_first = answers.rank == 0
        askers = partition.find(answers.asker[is_first])
        rows = np.searchsorted(inquiry.rows, askers)
        candidates, distances = askers[:, None].repeat(2 * width, axis=1), np.full((len(rows), 2 * width), np.inf)
        candidates[:, :width], distances[:, :width] = nearest.take(rows, axis=0), squared.take(rows, axis=0)
        places = np.cumsum(is_first) - 1, width + answers.rank
        candidates[places], distances[places] = np.arange(first, first + len(is_first)), answers.squared
        first += len(is_first)

        order = np.argsort(distances, axis=1, kind="stable")
        ranked = np.take_along_axis(distances, order[:, : width + 1], axis=1)
        tied = distinct(np.nonzero((ranked[:, 1:] == ranked[:, :-1]) & (ranked[:, 1:] < np.inf))[0])
        coordinates = _coordinates(partition, strangers, candidates[tied])
        order[tied] = np.lexsort((*np.moveaxis(coordinates, 2, 0)[::-1], distances[tied]))
        nearest[rows], squared[rows] = np.take_along_axis(candidates, order[:, :width], axis=1), ranked[:, :width]
    return replace(inquiry, nearest=nearest, squared=squared, strangers=strangers)


def _coordinates(partition: Partition, strangers: Strangers, numbers: Ints) -> Floats:
    coordinates, is_stranger = partition.points.take(numbers, axis=0, mode="clip"), numbers >= len(partition)
    coordinates[is_stranger] = strangers.point[numbers[is_stranger] - len(partition)]
    return coordinates
