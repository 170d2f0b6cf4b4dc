"""The tasks that take rows from the caller's chunks to their cells, and labels back."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.containers import is_on_device
from .._base.typing import Array, Floats, Ints
from .._fit.index import among_all_rows
from .._fit.input import read_rows
from .._fit.metric import place_rows
from .._fit.scale import find_huge_row
from ._cells import Cells
from ._fingerprints import fingerprints_of
from ._hardware import Hardware, fetch, resident, task
from ._outcome import Outcome
from ._tables import pick, stack

_LEAST_SAMPLE, _MOST_SAMPLE = 256, 16384


class Reading(NamedTuple):
    hardware: Hardware
    n_columns: int
    metric: str

    def rows_of(self, *blocks: Any) -> tuple[Backend, Array]:
        """From the blocks that lie side by side in a Dask array, or a partition of a DataFrame."""
        backend = self.hardware.beside(blocks[0])
        parts = [read_rows(block, backend) for block in blocks if 0 not in block.shape]
        if len(parts) == 1:
            return backend, parts[0]
        return backend, backend.xp.hstack(parts) if parts else backend.xp.empty((0, self.n_columns))


class Origin(NamedTuple):
    """What it takes to return results in the form of a chunk."""

    shell: Any  # an empty container of the caller's kind, with the index of a DataFrame
    fingerprints: Any  # of the rows of a DataFrame
    kept: Array  # see `Placed`


class Chunk(NamedTuple):
    rows: Array  # those that have a place
    magnitude: float
    n_rows: int
    n_non_finite: int
    origin: Origin
    digest: int  # of some rows

    def check(self, digest: int) -> None:
        """After a worker's death Dask computes a chunk again, and results are matched to its rows by position."""
        if digest != self.digest:
            raise RuntimeError(
                "a chunk of X was lost with its worker, and came out with other rows or in another order when Dask "
                "computed it again. Fit again, on a collection that is the same each time, such as one read from files"
            )


class Survey(NamedTuple):
    n_rows: int
    n_placed: int
    n_non_finite: int
    magnitude: float
    huge_row: int  # see `find_huge_row`
    sample: Floats
    backend: str
    is_on_device: bool
    digest: int


class Piece(NamedTuple):
    points: Array


class Route(NamedTuple):
    sent: Array  # the rows of a chunk, in the order of its pieces
    copies: tuple[Array, ...]  # sets of equal rows, of which only the first was sent
    n_placed: int


class Results(NamedTuple):
    label: Array
    noise_group: Array


@task
def read_chunk(*blocks: Any, reading: Reading) -> Outcome:
    backend, data = reading.rows_of(*blocks)
    placed = place_rows(data, reading.metric, backend)
    if hasattr(blocks[0], "iloc"):
        origin = Origin(blocks[0].iloc[:, :0].copy(), fingerprints_of(data), placed.kept)
    else:
        origin = Origin(blocks[0][:0].copy(), None, placed.kept)
    some = fetch(backend, data, np.arange(0, len(data), len(data) // _LEAST_SAMPLE + 1))
    digest = zlib.crc32(some.tobytes(), len(data))
    return Outcome(Chunk(placed.rows, placed.magnitude, len(data), placed.n_non_finite, origin, digest))


def survey_chunk(chunk: Chunk, *, hardware: Hardware, seed: int) -> Survey:
    backend, n = hardware.beside(chunk.rows), len(chunk.rows)
    size = min(max(n // 1024, _LEAST_SAMPLE), _MOST_SAMPLE, -(-n // 4))
    rows = resident(backend, chunk.rows)
    sample = fetch(backend, rows, np.random.default_rng(seed).choice(n, size, replace=False))
    counts = chunk.n_rows, n, chunk.n_non_finite
    huge_row = find_huge_row(backend.xp, rows, chunk.magnitude, resident(backend, chunk.origin.kept))
    return Survey(
        *counts, chunk.magnitude, huge_row, sample, hardware.open().name, is_on_device(chunk.rows), chunk.digest
    )


def send_rows(
    chunk: Chunk, *, hardware: Hardware, cells: Cells, factors: tuple[float, float], crowded: Floats, digest: int
) -> Outcome:
    """Reports how many rows go to each cell. Of the copies of a `crowded` row, only one goes."""
    chunk.check(digest)
    backend = hardware.beside(chunk.rows)
    rows, copies = resident(backend, chunk.rows), []
    cell = cells.locate(backend, rows, factors)
    for point in crowded:
        alike = np.flatnonzero(rows[:, 0] == point[0])
        copies.append(alike[(rows[alike] == resident(backend, point)).all(axis=1)])
        cell[copies[-1][1:]] = cells.count
    order, spans = sort_into_cells(backend, cell, cells.count)
    outbox = {index: Piece(rows.take(order[span], axis=0)) for index, span in enumerate(spans) if len(order[span])}
    route = Route(order[: spans[-1].stop].astype(np.int32), tuple(copies), len(rows))
    return Outcome((route, chunk.origin), outbox, np.array([span.stop - span.start for span in spans]))


def sort_into_cells(backend: Backend, cell: Array, n_cells: int) -> tuple[Array, list[slice]]:
    """The rows by cell, and the span of each of the first `n_cells`."""
    order = np.argsort(cell.astype(np.min_scalar_type(n_cells)), kind="stable")  # a radix sort, for small types
    counts = backend.to_host(np.bincount(cell, minlength=n_cells))[:n_cells] if len(cell) else np.zeros(n_cells, int)
    return order, [
        slice(end - count, end) for count, end in zip(counts.tolist(), counts.cumsum().tolist(), strict=True)
    ]


def return_rows(senders: Ints, results: Results) -> dict[int, Results]:
    """`senders` has the number of rows that came from each chunk."""
    ends = np.cumsum(senders)
    spans = {int(chunk): slice(ends[chunk] - senders[chunk], ends[chunk]) for chunk in np.flatnonzero(senders)}
    return {chunk: pick(results, span) for chunk, span in spans.items()}


def receive_labels(state: tuple[Route, Origin], inbox: list[Results], *, hardware: Hardware) -> Outcome:
    """The state is the chunk's `Results`, and its `Origin`."""
    backend = hardware.beside(state[0].sent)
    route, origin = resident(backend, state[0]), state[1]
    results = Results(*(backend.xp.empty(route.n_placed, np.int32) for _ in Results._fields))
    received = stack([pick(results, slice(0)), *(resident(backend, message) for message in inbox)])
    sent = route.sent.astype(np.intp)
    for column, values in zip(results, received, strict=True):
        column[sent] = values
        for rows in route.copies:
            column[rows[1:]] = column[rows[:1]]
    return deliver(backend, results, origin)


def deliver(backend: Backend, results: tuple[Array, ...], origin: Origin) -> Outcome:
    """The state that `Source.mirror` takes: columns of results for all rows of a chunk, and its origin."""
    kept = resident(backend, origin.kept)
    return Outcome(([among_all_rows(column, kept, backend) for column in results], origin._replace(kept=None)))
