"""The tasks that take rows from the caller's chunks to their cells, and labels back."""

from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Floats, Ints
from .._fit.input import host_rows
from ._cells import Cells
from ._partition import Hardware, upload
from ._rounds import Outcome
from ._tables import pick, stack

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
    points: Floats


class Route(NamedTuple):
    sent: Ints  # the rows of a chunk, in the order of its pieces
    copies: list[Ints]  # sets of equal rows, of which only the first was sent
    n_rows: int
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


def send_rows(
    chunk: Chunk, *, hardware: Hardware, cells: Cells, factors: tuple[float, float], crowded: Floats
) -> Outcome:
    """Reports how many rows go to each cell. Of the copies of a `crowded` row, only one goes."""
    backend, rows = hardware.open(), chunk.rows
    cell = backend.to_host(cells.locate(backend, upload(backend, rows), factors))
    copies = []
    for point in crowded:
        alike = np.flatnonzero(rows[:, 0] == point[0])
        copies.append(alike[(rows[alike] == point).all(axis=1)])
        cell[copies[-1][1:]] = cells.count
    order = np.argsort(cell.astype(np.min_scalar_type(cells.count)), kind="stable")  # a radix sort, for small types
    counts = np.bincount(cell, minlength=cells.count)[: cells.count]
    *in_cell, _ = np.split(order, np.cumsum(counts))
    outbox = {index: Piece(rows.take(own, axis=0)) for index, own in enumerate(in_cell) if len(own)}
    sent = order[: counts.sum()].astype(np.min_scalar_type(len(rows)))
    return Outcome(Route(sent, copies, len(rows), chunk.shell), outbox, counts)


def keep_route(route: Route) -> Outcome:
    """Parts it from the pieces, which can then be freed."""
    return Outcome(route)


def gather_pieces(pieces: list[Piece]) -> Outcome:
    return Outcome(stack(pieces).points)


def return_rows(senders: Ints, label: Ints, noise_group: Ints) -> Outcome:
    """`senders` has the number of rows that came from each chunk."""
    ends = np.cumsum(senders)
    spans = {int(chunk): slice(ends[chunk] - senders[chunk], ends[chunk]) for chunk in np.flatnonzero(senders)}
    return Outcome(outbox={chunk: Results(label[span], noise_group[span]) for chunk, span in spans.items()})


def receive_labels(route: Route, inbox: list[Results]) -> Outcome:
    """The state is the chunk's `Results`, and its shell."""
    results = Results(np.empty(route.n_rows, np.int32), np.empty(route.n_rows, np.int32))
    sent = route.sent.astype(np.intp)
    for column, values in zip(results, stack([pick(results, slice(0)), *inbox]), strict=True):
        column[sent] = values
        for rows in route.copies:
            column[rows[1:]] = column[rows[:1]]
    return Outcome((results, route.shell))
