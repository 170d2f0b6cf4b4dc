"""Which module reads and writes which kind of file."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from . import _arrays, _las, _las_writer, _parquet, _pcd, _ply, _text, _text_writer
from ._column import arrow
from ._tile import Added, TextOptions, Tile, Writer


class Format(NamedTuple):
    read: Callable[[Path, TextOptions], Tile]
    prepare: Callable[[Sequence[Tile], Added], Writer] | None
    # Imports the library that the format needs, or says which extra brings it.
    require: Callable[[], ModuleType] | None = None


def _text_format(delimiter: str) -> Format:
    return Format(_text.read, partial(_text_writer.prepare, delimiter=delimiter), arrow)


FORMATS = {
    ".las": Format(_las.read, partial(_las_writer.prepare, compress=False), _las.require_laspy),
    ".laz": Format(_las.read, partial(_las_writer.prepare, compress=True), _las.require_lazrs),
    ".ply": Format(_ply.read, _ply.prepare),
    ".pcd": Format(_pcd.read, _pcd.prepare),
    ".csv": _text_format(","),
    ".tsv": _text_format("\t"),
    ".xyz": _text_format(" "),
    ".txt": _text_format(" "),
    ".asc": _text_format(" "),
    ".pts": Format(_text.read, None, arrow),
    ".parquet": Format(_parquet.read, _parquet.prepare, arrow),
    ".npy": Format(_arrays.read_npy, _arrays.prepare_npy),
    ".bin": Format(_arrays.read_kitti, None),
}


def reader_for(path: Path) -> Callable[[Path, TextOptions], Tile]:
    found = FORMATS.get(path.suffix.lower())
    if found is None:
        raise ValueError(f"{path}: cannot read this kind of file; the name must end in one of {' '.join(FORMATS)}")
    return found.read


def writer_for(path: Path) -> Callable[[Sequence[Tile], Added], Writer]:
    found = FORMATS.get(path.suffix.lower())
    if found is None or found.prepare is None:
        endings = " ".join(ending for ending, known in FORMATS.items() if known.prepare)
        raise ValueError(f"{path}: cannot write labels to this kind of file; the name must end in one of {endings}")
    if found.require:
        found.require()
    return found.prepare
