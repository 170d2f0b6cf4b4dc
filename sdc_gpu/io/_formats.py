"""Which module reads and writes which kind of file."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from . import _arrays, _las, _las_writer, _laz, _parquet, _pcd, _ply, _raw, _scans, _text, _text_writer
from ._column import arrow
from ._open import PACKED_ENDINGS, plain_name
from ._tile import Added, File, Tile, Writer


class Format(NamedTuple):
    read: Callable[[File], Tile]
    prepare: Callable[[Sequence[Tile], Added], Writer] | None = None
    # Imports the library that writing needs, or says which extra brings it.
    require: Callable[[], ModuleType] | None = None


def _text_format(delimiter: str) -> Format:
    return Format(_text.read, partial(_text_writer.prepare, delimiter=delimiter), arrow)


FORMATS = {
    ".las": Format(_las.read, partial(_las_writer.prepare, compress=False), _laz.require_laspy),
    ".laz": Format(_las.read, partial(_las_writer.prepare, compress=True), _laz.require_lazrs),
    ".ply": Format(_ply.read, _ply.prepare),
    ".pcd": Format(_pcd.read, _pcd.prepare),
    ".csv": _text_format(","),
    ".tsv": _text_format("\t"),
    **dict.fromkeys((".xyz", ".txt", ".asc", ".dat"), _text_format(" ")),
    **dict.fromkeys((".pts", ".xyzi", ".xyzn", ".xyzrgb", ".tab", ".data"), Format(_text.read)),
    **dict.fromkeys((".parquet", ".parq", ".pq"), Format(_parquet.read, _parquet.prepare, arrow)),
    ".npy": Format(_arrays.read_npy, _arrays.prepare_npy),
    ".npz": Format(_arrays.read_npz),
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), Format(_arrays.read_hdf5)),
    ".bin": Format(_raw.read),
    ".ptx": Format(_scans.read_ptx),
    ".e57": Format(_scans.read_e57),
}


def check_readable(path: Path) -> None:
    if plain_name(path).suffix.lower() not in FORMATS and path.suffix.lower() != ".zip":
        raise ValueError(
            f"{path}: cannot read this kind of file; the name must end in one of {' '.join(FORMATS)}, "
            f"and may go on with {' '.join(PACKED_ENDINGS)}"
        )


def writer_for(path: Path) -> Callable[[Sequence[Tile], Added], Writer]:
    found = FORMATS.get(path.suffix.lower())
    if found is None or found.prepare is None:
        endings = " ".join(ending for ending, known in FORMATS.items() if known.prepare)
        raise ValueError(f"{path}: cannot write labels to this kind of file; the name must end in one of {endings}")
    if found.require:
        found.require()
    return found.prepare
