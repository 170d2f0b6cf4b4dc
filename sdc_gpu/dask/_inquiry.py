"""Completes a search across borders: rows whose ball leaves their cell ask the partitions that it reaches.

Those rows are few, and their questions and answers are handled on the host.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats, Ints
from .._fit.predict import squared_distances
from ._hardware import fetch, resident
from ._outcome import Outcome
from ._partition import Partition, Setup, owner_of
from ._rounds import Handle, Mail, Runner
from ._tables import address, distinct, pick, stack


class Holders(NamedTuple):
    """Which other partitions have points of which keys."""

    key: Ints
    partition: Ints


class Askers(NamedTuple):
    """Points whose search has been done within their partition."""

    row: Array
    key: Array
    nearest: Array  # padded with the row's own point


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

    key: Array  # per point
    label: Array  # per point: the name to answer with; None for the id
    sizes: Array = None  # per key, the number of its points; needed to find more than one


@dataclass(frozen=True, eq=False)
class Inquiry:
    targets: Targets
    holders: Holders
    rows: Ints
    ids: Ints  # rising
    points: Floats
    key: Ints
    nearest: Ints  # per row, the points and strangers found so far, padded with the row's own point
    squared: Floats  # their distances, which are infinite for the padding
    strangers: Strangers
    asked: frozenset[int] = frozenset()


def find_holders(keys: dict[int, Ints]) -> dict[int, Holders]:
    """From the keys of each partition, who else has them."""
    pairs = stack(Holders(own, np.full(len(own), index)) for index, own in keys.items())
    pairs = pick(pairs, np.bincount(pairs.key)[pairs.key] > 1)
    return {index: pick(pairs, np.isin(pairs.key, own) & (pairs.partition != index)) for index, own in keys.items()}


def inquire(
    runner: Runner, partitions: dict[int, Handle], setup: Setup, questions: Mail, more: dict[int, bool]
) -> Mail:
    """On the client: have the questions answered, and any `more` that partitions have. Returns the last answers."""
    while True:
        answers = runner.consult(answer, partitions, questions, setup.most_questions)
        if not any(more.values()):
            return answers
        busy = sorted({index for index, has_more in more.items() if has_more} | set(answers.letters))
        _, questions, more = runner.advance(ask_further, partitions, {index: {} for index in busy}, answers)


def start_inquiry(
    partition: Partition, backend: Backend, askers: Askers, targets: Targets, holders: Holders
) -> Outcome:
    """Send the first questions. Reports whether more are left."""
    near = backend.xp.empty(0, np.int32)
    if len(holders.key):
        box = partition.setup.cells.box(partition.index, partition.points.shape[1])
        near = backend.partition_steps().near_walls(partition.points, askers.row, askers.nearest, box)
    askers = pick(askers, near)
    points = partition.points.take(askers.row, axis=0)
    squared = squared_distances(partition.points, points, askers.nearest, backend)
    columns = [*map(backend.to_host, (askers.row, partition.ids(askers.row), points, *askers[1:], squared))]
    kept = np.flatnonzero(np.isin(columns[3], holders.key))
    kept = kept[np.argsort(columns[1][kept])]
    rows, ids, points, key, nearest, squared = (column.take(kept, axis=0) for column in columns)
    squared[nearest == rows[:, None]] = np.inf
    strangers = Strangers(np.empty(0, np.int64), points[:0])
    return _ask(partition, Inquiry(targets, holders, rows, ids, points, key, nearest, squared, strangers))


def ask_further(partition: Partition, answers: list[Answers]) -> Outcome:
    backend, partition = partition.open()
    return _ask(partition, conclude(partition, backend, answers))


def _ask(partition: Partition, inquiry: Inquiry) -> Outcome:
    """Send as many questions as one task may."""
    points, limit = inquiry.points, inquiry.squared[:, -1].copy()
    questions = Questions(inquiry.ids, points, inquiry.key, limit)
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


def answer(partition: Partition, inbox: list[Questions]) -> Outcome:
    backend, partition = partition.open()
    targets, questions = resident(backend, partition.pending.targets), stack(inbox)
    tree, (queries, key, limit) = backend.tree(partition.points), resident(backend, questions[1:])
    if targets.sizes is None:
        nearest = tree.nearest(targets.key, queries, key)[:, None]
    else:
        nearest = tree.neighbours_of(
            queries, key, limit, targets.key, targets.sizes, partition.pending.nearest.shape[1]
        )
    squared = squared_distances(partition.points, queries, nearest, backend)
    is_hit = (nearest >= 0) & (squared <= limit[:, None])
    row, rank = np.nonzero(backend.to_host(is_hit))
    hits = nearest[is_hit]
    names = partition.ids(hits) if targets.label is None else targets.label[hits]
    found = map(backend.to_host, (names, partition.points.take(hits, axis=0), squared[is_hit]))
    answers = Answers(questions.asker[row], rank.astype(np.int16), *found)
    return Outcome(outbox=address(answers, owner_of(answers.asker)))


def conclude(partition: Partition, backend: Backend, inbox: list[Answers]) -> Inquiry:
    """The partition's inquiry with the answers taken in."""
    inquiry = partition.pending
    nearest, squared, width = inquiry.nearest.copy(), inquiry.squared.copy(), inquiry.nearest.shape[1]
    strangers = stack([inquiry.strangers, *(Strangers(answers.name, answers.point) for answers in inbox)])
    first = len(partition) + len(inquiry.strangers.name)
    for answers in inbox:
        is_first = answers.rank == 0
        rows = np.searchsorted(inquiry.ids, answers.asker[is_first])
        candidates = inquiry.rows[rows, None].repeat(2 * width, axis=1)
        distances = np.full(candidates.shape, np.inf)
        candidates[:, :width], distances[:, :width] = nearest.take(rows, axis=0), squared.take(rows, axis=0)
        places = np.cumsum(is_first) - 1, width + answers.rank
        candidates[places], distances[places] = np.arange(first, first + len(is_first)), answers.squared
        first += len(is_first)

        order = np.argsort(distances, axis=1, kind="stable")
        ranked = np.take_along_axis(distances, order[:, : width + 1], axis=1)
        tied = distinct(np.nonzero((ranked[:, 1:] == ranked[:, :-1]) & (ranked[:, 1:] < np.inf))[0])
        if len(tied):
            coordinates = _coordinates(partition, backend, strangers, candidates[tied])
            order[tied] = np.lexsort((*np.moveaxis(coordinates, 2, 0)[::-1], distances[tied]))
        nearest[rows], squared[rows] = np.take_along_axis(candidates, order[:, :width], axis=1), ranked[:, :width]
    return replace(inquiry, nearest=nearest, squared=squared, strangers=strangers)


def _coordinates(partition: Partition, backend: Backend, strangers: Strangers, numbers: Ints) -> Floats:
    coordinates, is_stranger = np.empty((*numbers.shape, strangers.point.shape[1])), numbers >= len(partition)
    coordinates[~is_stranger] = fetch(backend, partition.points, numbers[~is_stranger])
    coordinates[is_stranger] = strangers.point[numbers[is_stranger] - len(partition)]
    return coordinates
