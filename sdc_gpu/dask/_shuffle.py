"""The tasks that take rows from the caller's chunks to their cells, and labels back."""

from typing import Any, NamedTuple

import numpy as np

from .._input import host_rows
from .._typing import Array, Floats, Ints
from ._cells import Cells
from ._partition import Hardware, upload
from ._rounds import Outcome

_LEAST_SAMPLE, _MOST_SAMPLE = 256, 16384


class Chunk(NamedTuple):
    rows: Floats
    shell: Any  # an empty container of the caller's kind, with the index of a DataFrame


class Survey(NamedTuple):
    n_rows: int
    magnitude: float
    sample: Floats
    flaw: tuple[int, Floats] | None  # the first row that is not finite, and its values
    backend: str


class Piece(NamedTuple):
    points: Floats  # scaled


class Route(NamedTuple):
    slot: Ints  # for each row of a chunk, its place in the pieces that the chunk sent
    shell: Any


class Results(NamedTuple):
    label: Ints
    noise_group: Ints


def read_chunk(*blocks: Any, n_columns: int) -> Outcome:
    """From the blocks that lie side by side in a Dask array, or a partition of a DataFrame."""
    parts = [host_rows(block) for block in blocks if 0 not in block.shape] or [np.empty((0, n_columns))]
    shell = blocks[0].iloc[:, :0] if hasattr(blocks[0], "iloc") else blocks[0][:0]
    return Outcome(Chunk(parts[0] if len(parts) == 1 else np.hstack(parts), shell.copy()))


def survey_chunk(chunk: Chunk, *, hardware: Hardware, seed: int) -> Survey:
    backend, rows = hardware.open(), chunk.rows
    magnitude = backend.magnitude(upload(backend, rows)) if len(rows) else 0.0
    flaw = None
    if not np.isfinite(magnitude):
        first = int(np.argmin(np.isfinite(rows).all(axis=1)))
        flaw = first, rows[first].copy()
    size = min(max(len(rows) // 1024, _LEAST_SAMPLE), _MOST_SAMPLE, -(-len(rows) // 4))
    sample = rows[np.random.default_rng(seed).choice(len(rows), size, replace=False)]
    return Survey(len(rows), magnitude, sample, flaw, backend.name)


def scale(rows: Array, factors: tuple[float, float]) -> Array:
    """Before the cells are chosen, since scaling down can make two rows equal."""
    return rows * factors[0] * factors[1]


def send_rows(
    chunk: Chunk, *, hardware: Hardware, cells: Cells, factors: tuple[float, float], crowded: Floats
) -> Outcome:
    """Reports how many rows go to each cell. Of the copies of a `crowded` point, only one goes."""
    backend = hardware.open()
    xp, points = backend.xp, scale(upload(backend, chunk.rows), factors)
    is_sent, copies = xp.ones(len(points), bool), []
    for point in crowded:
        rows = xp.flatnonzero(points[:, 0] == float(point[0]))
        copies.append(rows[(points[rows] == upload(backend, point)).all(axis=1)])
        is_sent[copies[-1][1:]] = False
    in_cell = cells.divide(xp, points, xp.flatnonzero(is_sent))

    order, slot = xp.concatenate(in_cell), xp.empty(len(points), np.int32)
    slot[order] = xp.arange(len(order), dtype=np.int32)
    for rows in copies:
        slot[rows[1:]] = slot[rows[:1]]
    outbox = {
        cell: Piece(backend.to_host(xp.take(points, rows, axis=0))) for cell, rows in enumerate(in_cell) if len(rows)
    }
    return Outcome(Route(backend.to_host(slot), chunk.shell), outbox, np.array([len(rows) for rows in in_cell]))


def keep_route(route: Route) -> Outcome:
    """Parts it from the pieces, which can then be freed."""
    return Outcome(route)


def return_rows(senders: Ints, label: Ints, noise_group: Ints) -> Outcome:
    """`senders` has the number of rows that came from each chunk."""
    ends = np.cumsum(senders)
    spans = {int(chunk): slice(ends[chunk] - senders[chunk], ends[chunk]) for chunk in np.flatnonzero(senders)}
    return Outcome(outbox={chunk: Results(label[span], noise_group[span]) for chunk, span in spans.items()})


def receive_labels(route: Route, inbox: list[Results]) -> Outcome:
    """The state is the chunk's `Results`, and its shell."""
    none = np.empty(0, np.int32)
    columns = zip(Results(none, none), *inbox, strict=True)
    return Outcome((Results(*(np.concatenate(parts)[route.slot] for parts in columns)), route.shell))
