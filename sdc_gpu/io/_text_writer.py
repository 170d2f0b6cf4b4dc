"""Write text tables: UTF-8, one header line, decimal points, text in quotes."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO

import numpy as np

from ._column import ArrowArray, arrow
from ._merge import check_decoded, common_fields
from ._tile import Added, Results, Tile, Writer, warn

_BLOCK_CELLS = 1 << 19
_FORMULA = r"^\s*([=@]|[-+].*[(|!])"


def prepare(tiles: Sequence[Tile], added: Added, delimiter: str) -> Writer:
    fields = common_fields(tiles, added, holds=lambda geometry: str(geometry.to_arrow().type).endswith("string"))
    keep_bytes = all(tile.undecoded for tile in tiles)
    if not keep_bytes:
        check_decoded(tiles)
    for name, columns in fields.items():
        for tile, column in zip(tiles, columns, strict=True):
            if not column.is_numeric:
                _check_text(tile, name, column.to_cells()[0])
    header = delimiter.join(_header_cell(name, delimiter) for name in [*fields, *added]) + "\n"

    def write(stream: BinaryIO, results: Results) -> None:
        stream.write(header.encode("latin-1" if keep_bytes else "utf-8", "surrogateescape"))
        done = 0
        for number, tile in enumerate(tiles):
            columns = [parts[number].to_cells() for parts in fields.values()]
            columns += [(arrow().chunked_array([new[done : done + tile.n_rows]]), False) for new in results.values()]
            for lines in _blocks_of_lines(columns, delimiter):
                stream.write(lines.decode().encode("latin-1") if keep_bytes else lines)
            done += tile.n_rows

    return write


def _blocks_of_lines(columns: list[tuple[ArrowArray, bool]], delimiter: str) -> Iterator[bytes]:
    n_rows, n_threads = len(columns[0][0]), arrow().cpu_count()
    block_rows = max(256, _BLOCK_CELLS // len(columns))

    def format_block(start: int) -> bytes:
        return _join([_format(cells.slice(start, block_rows), quote, delimiter) for cells, quote in columns], delimiter)

    starts = range(0, n_rows, block_rows)
    with ThreadPoolExecutor(n_threads) as pool:
        for first in range(0, len(starts), 2 * n_threads):  # A few at a time, since the disk may be slower.
            yield from pool.map(format_block, starts[first : first + 2 * n_threads])


def _check_text(tile: Tile, name: str, values: ArrowArray) -> None:
    pa, pc = arrow(), arrow("compute")
    try:
        text = values.cast(pa.large_string())
    except pa.ArrowException as error:
        raise ValueError(f"a text table cannot hold {name!r}, of type {values.type}: write .parquet") from error
    if pc.any(pc.match_substring_regex(text, _FORMULA)).as_py():
        warn(tile.path, f"{name!r} has cells that a spreadsheet would run as formulas; import that column as text")


def _header_cell(name: str, delimiter: str) -> str:
    if name == "Unnamed: 0":
        return '""' if delimiter == " " else ""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else '"' + name.replace('"', '""') + '"'


def _format(values: ArrowArray, quote: bool, delimiter: str) -> ArrowArray:
    pa, pc = arrow(), arrow("compute")
    if pa.types.is_floating(values.type):
        values = values.cast(pa.float64())  # The shortest form of a float32 would be read back as another float64.
    cells = pc.fill_null(values.cast(pa.string()), "")
    if quote:
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
        return quoted if delimiter == " " else pc.if_else(pc.equal(cells, ""), "", quoted)
    return pc.if_else(pc.equal(cells, ""), "nan", cells) if delimiter == " " else cells


def _join(cells: list[ArrowArray], delimiter: str) -> bytes:
    pa, pc = arrow(), arrow("compute")
    last = pc.binary_join_element_wise(cells[-1], "\n", "")
    lines = pc.binary_join_element_wise(*cells[:-1], last, delimiter).cast(pa.large_string()).combine_chunks()
    # Arrow stores the strings back to back, which is the file's content.
    offsets = np.frombuffer(lines.buffers()[1], np.int64)[[lines.offset, lines.offset + len(lines)]]
    return bytes(lines.buffers()[2][offsets[0] : offsets[1]])
