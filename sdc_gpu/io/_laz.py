"""What the compressed chunks of a LAZ file say of its header, which laspy and lazrs take on trust."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from ._tile import check_room, warn

_UNCHUNKED, _LAYERED = 1, 3  # Kinds of compressor.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}
_LARGEST_CHUNK = 50_000_000
_CLOSING_BYTES = 8  # Those that depend on where the arithmetic coder stopped.


class _Chunk(NamedTuple):
    start: int
    n_points: int  # If all chunks have one size, the last may hold fewer.
    n_bytes: int


class LastChunk(NamedTuple):
    """The one chunk whose number of points is stored nowhere, in point formats 0 to 5."""

    vlr: Any
    first_row: int
    data: bytes


def require_laspy() -> ModuleType:
    return require("laspy", "io", "Reading or writing LAS and LAZ")


def require_lazrs() -> ModuleType:
    require_laspy()
    return require("lazrs", "io", "Reading or writing LAZ")


@contextmanager
def reporting_damage() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the Rust decoder is no Exception.
        raise ValueError(f"is truncated or damaged ({type(error).__name__}: {error})") from error


def unpack_at(stream: BinaryIO, position: int, layout: str, size: int) -> tuple[Any, ...]:
    if not 0 <= position <= size - struct.calcsize(layout):
        raise ValueError(f"is truncated: it has {size:,} bytes, but refers to byte {position:,}")
    stream.seek(position)
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


def check_chunks(path: Path, stream: BinaryIO, header: Any, size: int) -> LastChunk | None:
    """The decoder allocates what the table of compressed chunks asks for, and aborts the process if that fails.

    Where the chunks count their points, that count replaces a lower one in `header`.
    """
    lazrs = require_lazrs()
    with reporting_damage():
        description = header.vlrs.get("LasZipVlr")[0].record_data
        vlr = lazrs.LazVlr(description)
    if vlr.item_size() != header.point_format.size:
        raise ValueError("is damaged: the compressed points differ in size from those in the header")
    # A file with no points may have no table, or an empty chunk.
    is_empty = header.point_count == 0 and size - header.offset_to_point_data < 16 + header.point_format.size
    if is_empty or description[0] == _UNCHUNKED:
        return None
    (table_start,) = unpack_at(stream, header.offset_to_point_data, "<q", size)
    if table_start == -1:  # Written to a pipe: the position follows at the end.
        (table_start,) = unpack_at(stream, size - 8, "<q", size)
    _, n_chunks = unpack_at(stream, table_start, "<II", size)
    check_room(n_chunks, 4, size, "compressed chunks")
    stream.seek(header.offset_to_point_data)
    with reporting_damage():
        table = lazrs.read_chunk_table(stream, vlr)
    check_room(sum(n_bytes for _, n_bytes in table), 1, size, "compressed bytes")
    check_room(header.point_count, 1, sum(n_points for n_points, _ in table))
    if max((n_points for n_points, _ in table), default=0) > max(header.point_count, _LARGEST_CHUNK):
        raise ValueError("is damaged: a compressed chunk claims far more points than the file has")
    starts = accumulate((n_bytes for _, n_bytes in table), initial=header.offset_to_point_data + 8)
    chunks = [_Chunk(start, *entry) for start, entry in zip(starts, table, strict=False)]
    chunks = [chunk for chunk in chunks if chunk.n_bytes > header.point_format.size]
    n_stored = sum(chunk.n_points for chunk in chunks)
    if description[0] == _LAYERED:
        n_stored = _count_layered(stream, header, chunks, size)
    elif chunks and not vlr.uses_variable_size_chunks():
        first_row = n_stored - chunks[-1].n_points
        if not first_row < header.point_count <= n_stored:
            raise ValueError(f"is damaged: {len(chunks):,} compressed chunks do not fit {header.point_count:,} points")
        stream.seek(chunks[-1].start)
        return LastChunk(vlr, first_row, stream.read(chunks[-1].n_bytes))
    check_room(header.point_count, 1, n_stored)
    if n_stored > header.point_count:
        warn(path, f"its header claims {header.point_count:,} points, but it holds {n_stored:,}; all are read")
        header.point_count = n_stored
    return None


def _count_layered(stream: BinaryIO, header: Any, chunks: list[_Chunk], size: int) -> int:
    """In point formats 6 to 10 a chunk begins with one raw point, its count of points, and the size of each layer."""
    point_format = header.point_format
    n_layers = _LAYERS.get(point_format.id, 0) + point_format.num_extra_bytes
    n_points = 0
    for position, most, chunk_size in chunks:
        count, *layer_sizes = unpack_at(stream, position + point_format.size, f"<{1 + n_layers}I", size)
        check_room(sum(layer_sizes), 1, chunk_size, "compressed bytes in a chunk")
        check_room(count, 1, most, "points in a chunk")
        n_points += count
    return n_points


def check_last_chunk(path: Path, header: Any, records: NDArray[np.void], chunk: LastChunk) -> None:
    """The decoder gives as many points as it is asked for. Only the right number compresses to the same bytes again."""
    stated = int(header.number_of_points_by_return.sum())
    if stated == len(records):
        return

    def compress(rows: NDArray[np.void]) -> bytes:
        try:
            stream = bytes(require_lazrs().compress_points(chunk.vlr, rows.view(np.uint8), False))
        except require_lazrs().LazrsError:  # A kind of compression that it only reads.
            return b""
        return stream[8 : struct.unpack_from("<q", stream)[0]].rstrip(b"\0")

    rows, stored = records[chunk.first_row :], chunk.data.rstrip(b"\0")
    wrong_count = ValueError(f"is damaged: its compressed data does not end after its header's {len(records):,} points")
    if not (ours := compress(rows)):
        return
    if ours != stored:
        # If they differ earlier, the file's compressor made other choices than ours, and nothing follows.
        if stored.startswith(ours[: max(min(len(ours), len(stored)) - _CLOSING_BYTES, 0)]):
            raise wrong_count
    elif len(rows) > 2 and compress(rows[:-1]) == stored:
        # Points in a regular pattern take less than a bit each, so several counts fit. Invented ones go on in line.
        *earlier, last = _line_lengths(rows)[-3:]
        n_numbered = np.count_nonzero(np.isin(records["bit_fields"] & 7, range(1, 6)))
        if 0 < stated < n_numbered or (len(earlier) == 2 and earlier[0] == earlier[1] < last):
            raise wrong_count
        if last not in earlier:
            warn(path, "only its header tells how many of its last, evenly spaced points are real")


def _line_lengths(rows: NDArray[np.void]) -> list[int]:
    """The length of each run of points that advance by the same step as the last one."""
    steps = np.diff(np.column_stack([rows[name] for name in "XYZ"]), axis=0)
    changes = np.flatnonzero(np.diff((steps == steps[-1]).all(axis=1), prepend=False, append=False))
    return list(changes[1::2] - changes[::2])
