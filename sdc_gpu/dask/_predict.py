"""The label of the nearest fitted point. A row asks the partition of its cell, then those that its ball reaches."""

from typing import Any, NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.containers import is_on_device
from .._base.limits import WIDE_COLUMNS
from .._base.typing import Array, Floats
from .._fit.index import nearest_of_all
from .._fit.metric import straight_distance, warn_of_non_finite
from .._fit.predict import squared_distances
from .._fit.scale import clip_to_limit
from ._collections import Labelled, Source
from ._fit import Fitted, labelled_chunks, read_chunks
from ._hardware import on_host, resident
from ._outcome import Outcome
from ._partition import Partition, Setup
from ._rounds import Runner
from ._shuffle import Chunk, Origin, deliver, sort_into_cells
from ._spacings import squared_spacings
from ._tables import pick


class Queries(NamedTuple):
    row: Array
    point: Array
    chunk: int


class Nearest(NamedTuple):
    label: Array
    squared: Array
    point: Array  # which settles a tie


class Replies(NamedTuple):
    row: Array
    nearest: Nearest


class Search(NamedTuple):
    """What a chunk has found so far."""

    queries: Array
    home: Array  # the cell of each
    nearest: Nearest
    next_cell: int  # those before it have been asked


def predict_chunks(runner: Runner, source: Source, fitted: Fitted, max_distance: Any) -> Labelled:
    setup, (chunks, surveys) = fitted.setup, read_chunks(runner, source)
    warn_of_non_finite(sum(survey.n_non_finite for survey in surveys), sum(survey.n_rows for survey in surveys))
    own = {index: {"setup": setup, "index": index} for index in chunks}
    literals = {index: own[index] | {"factors": fitted.factors, "digest": surveys[index].digest} for index in chunks}
    _, queries, more = runner.advance(ask_homes, chunks, literals)
    while True:
        replies = runner.consult(answer_queries, fitted.partitions, queries, 2 * setup.most_questions)
        if not any(more.values()):
            break
        _, queries, more = runner.advance(ask_around, chunks, own, replies)

    limit: Floats | float | None = None
    if max_distance == "auto":
        limit = squared_spacings(runner, fitted.partitions, setup)
    elif max_distance is not None:
        limit = straight_distance(fitted.metric, float(max_distance)) * fitted.factors[0] * fitted.factors[1]
    runner.advance(decide, chunks, {index: {"setup": setup, "limit": limit} for index in chunks}, replies, mixed=False)
    return labelled_chunks(runner, chunks, surveys)


def ask_homes(chunk: Chunk, *, setup: Setup, factors: tuple[float, float], index: int, digest: int) -> Outcome:
    """Like `ask_around`, reports whether there may be more to ask."""
    chunk.check(digest)
    backend = setup.hardware.beside(chunk.rows)
    xp, rows = backend.xp, resident(backend, chunk.rows)
    queries = clip_to_limit(xp, rows, chunk.magnitude, factors) * factors[0] * factors[1]
    home = setup.cells.locate(backend, queries, (1.0, 1.0))
    order, spans = sort_into_cells(backend, home, setup.cells.count)
    in_cell = {cell: order[span].astype(np.int32) for cell, span in enumerate(spans)}
    outbox = {cell: Queries(own, queries.take(own, axis=0), index) for cell, own in in_cell.items() if len(own)}
    nearest = Nearest(xp.empty(len(rows), np.int32), xp.full(len(rows), np.inf), xp.empty_like(queries))
    return Outcome((Search(queries, home, nearest, 0), chunk.origin), outbox, setup.cells.count > 1)


def ask_around(state: tuple[Search, Origin], inbox: list[Replies], *, setup: Setup, index: int) -> Outcome:
    """Send as many queries as one task may."""
    backend = setup.hardware.beside(state[0].queries)
    search = _improved(backend, state[0], inbox)
    outbox: dict[int, Queries] = {}
    everyone, room = backend.xp.arange(len(search.home), dtype=np.int32), max(len(search.home), setup.most_questions)
    for cell, rows in setup.cells.reached(-1, search.queries, search.nearest.squared, everyone):
        if cell >= search.next_cell and len(rows := rows[search.home[rows] != cell]):
            if len(rows) > room:
                return Outcome((search._replace(next_cell=cell), state[1]), outbox, True)
            outbox[cell], room = Queries(rows, search.queries.take(rows, axis=0), index), room - len(rows)
    return Outcome((search._replace(next_cell=setup.cells.count), state[1]), outbox, False)


def answer_queries(partition: Partition, inbox: list[Queries]) -> Outcome:
    backend, partition = partition.open()
    points, knn = partition.points, partition.setup.hardware.knn
    asked = np.concatenate([resident(backend, queries.point) for queries in inbox])
    queries, query_of_row = backend.distinct(asked, (1.0, 1.0))
    if knn != "tree" and points.shape[1] >= WIDE_COLUMNS[backend.name]:
        found = nearest_of_all(partition.setup.hardware.search(backend, points), points, queries, backend)
    else:
        found = backend.tree(points).locator().nearest(backend, queries)
    found = backend.take(found, query_of_row)
    squared = squared_distances(points, asked, found[:, None], backend)[:, 0]
    nearest, outbox, start = Nearest(backend.take(partition.group, found), squared, points.take(found, axis=0)), {}, 0
    for rows, _, chunk in inbox:
        own, start = pick(nearest, slice(start, start + len(rows))), start + len(rows)
        outbox[chunk] = Replies(rows, own if is_on_device(rows) else on_host(own))
    return Outcome(outbox=outbox)


def decide(
    state: tuple[Search, Origin], inbox: list[Replies], *, setup: Setup, limit: Floats | float | None
) -> Outcome:
    """`limit` is the greatest distance, or its square for noise and then for each cluster."""
    backend = setup.hardware.beside(state[0].queries)
    label, squared, _ = _improved(backend, state[0], inbox).nearest
    if limit is not None:
        is_near = np.sqrt(squared) <= limit if np.isscalar(limit) else squared <= resident(backend, limit)[label + 1]  # type: ignore[index]
        label = np.where(is_near, label, np.int32(-1))
    return deliver(backend, (label,), state[1])


def _improved(backend: Backend, search: Search, inbox: list[Replies]) -> Search:
    search = resident(backend, search)
    best = Nearest(*(column.copy() for column in search.nearest)) if inbox else search.nearest
    for rows, offered in (resident(backend, replies) for replies in inbox):
        known = best.squared[rows]
        is_better, tied = offered.squared < known, np.flatnonzero(offered.squared == known)
        if len(tied):
            new, old = offered.point.take(tied, axis=0), best.point.take(rows[tied], axis=0)
            is_better[tied] = (new < old)[backend.xp.arange(len(tied)), (new != old).argmax(axis=1)]
        better = np.flatnonzero(is_better)
        for column, values in zip(best, pick(offered, better), strict=True):
            column[rows[better]] = values
    return search._replace(nearest=best)
