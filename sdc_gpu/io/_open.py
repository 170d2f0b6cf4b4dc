"""Open an input: tell its format, and unpack it if it is compressed."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from ._column import arrow
from ._names import listing
from ._tile import File, Options, check_unpacked_size

PACKED_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".zip", ".gzip", ".lz4")
UNPACKING_ERRORS = (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_BLOCK_BYTES = 1 << 22
_CODECS = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh\d1AY&SY": "bz2",
    rb"\xfd7zXZ\0": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"PK\x03\x04": "zip",
}
# Any program may call its files .bin or .dat.
_VAGUE_ENDINGS = (".bin", ".dat")
_SIGNATURES = {
    rb"LASF": ".las",
    rb"ply[\r\n]": ".ply",
    rb"# \.PCD": ".pcd",
    rb"PAR1": ".parquet",
    rb"\x93NUMPY": ".npy",
    rb"\x89HDF": ".h5",
    rb"ASTM-E57": ".e57",
}


def plain_name(path: Path) -> Path:
    """The name without the ending of a compression. A lone .gz stands for a text table."""
    if path.suffix.lower() not in PACKED_ENDINGS:
        return Path(path.name)
    if Path(path.stem).suffix:
        return Path(path.stem)
    return Path(path.name if path.suffix.lower() == ".zip" else f"{path.stem}.txt")


def parts_of(folder: Path) -> list[Path]:
    """The Parquet files of a data set, in the order of their names: part-2 comes before part-10."""

    def is_part(path: Path) -> bool:
        *folders, name = path.relative_to(folder).parts
        is_parquet = path.suffix.lower() in (".parquet", ".parq", ".pq") and path.is_file()
        return is_parquet and name[0] not in "._" and all("=" in key for key in folders)

    def order(path: Path) -> list[Any]:
        return [int(word) if place % 2 else word for place, word in enumerate(re.split("([0-9]+)", str(path)))]

    def walk(parent: Path) -> Iterator[Path]:
        for path in parent.iterdir():
            yield from walk(path) if "=" in path.name and path.is_dir() else [path]

    return sorted(filter(is_part, walk(folder)), key=order)


@contextmanager
def opened(path: Path, options: Options, endings: Container[str]) -> Iterator[File]:
    """A compressed file is unpacked into a temporary one, which lasts for the block. `endings` are those we read."""
    if path.is_dir():
        yield File(path, path, ".parquet", options)
        return
    ending, content = plain_name(path).suffix.lower(), path
    with ExitStack() as stack:
        # The content decides, since browsers unpack files and keep their names. Bare numbers may start with anything.
        codec = None if path.suffix.lower() in (".bin", ".npz") else _recognise(path, _CODECS)
        if codec:
            content = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sdc-gpu-")), "content")
            ending = _unpack(File(path, content, ending, options), codec, endings)
        if ending in _VAGUE_ENDINGS:
            ending = ".bin" if options.layout else _recognise(content, _SIGNATURES) or ending
        if ending not in endings:
            raise ValueError("is not the archive that its name says")
        yield File(path, content, ending, options)


def _recognise(path: Path, signatures: dict[bytes, str]) -> str | None:
    with open(path, "rb") as stream:
        start = stream.read(16)
    return next((kind for signature, kind in signatures.items() if re.match(signature, start)), None)


def _unpack(file: File, codec: str, endings: Container[str]) -> str:
    """Fill `file.content`, and return the ending that tells its format."""
    ending, packed_size = file.ending, file.path.stat().st_size
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open(file.path, "rb"))
        target = stack.enter_context(open(file.content, "wb"))
        with _reporting_damage(codec):
            if codec == "zip":
                archive = stack.enter_context(zipfile.ZipFile(stream))
                member = _choose_member(archive, file.options.dataset, endings)
                check_unpacked_size(member.file_size, packed_size)
                stream, ending = archive.open(member), PurePosixPath(member.filename).suffix.lower()
            elif codec in ("zstd", "lz4"):
                stream = arrow().CompressedInputStream(stream, codec)
            else:
                stream = {"gzip": gzip, "bz2": bz2, "xz": lzma}[codec].open(stream)
            stack.enter_context(stream)
        while True:
            with _reporting_damage(codec):
                block = stream.read(_BLOCK_BYTES)
            if not block:
                break
            check_unpacked_size(target.tell() + len(block), packed_size)
            target.write(block)
        if not target.tell():
            raise ValueError("is empty")
    return ending


@contextmanager
def _reporting_damage(codec: str) -> Iterator[None]:
    try:
        yield
    except UNPACKING_ERRORS as error:
        raise ValueError(f"is truncated or damaged, and cannot be unpacked as {codec} ({error})") from error


def _choose_member(archive: zipfile.ZipFile, wanted: str | None, endings: Container[str]) -> zipfile.ZipInfo:
    def holds_points(name: PurePosixPath) -> bool:
        return name.suffix.lower() in endings and not re.match(r"\.|readme|licen[cs]e", name.name, re.IGNORECASE)

    names = [name for name in archive.namelist() if holds_points(PurePosixPath(name))]
    if wanted in names or len(names) == 1:
        return archive.getinfo(wanted if wanted in names else names[0])
    if names:
        raise ValueError(f"holds {listing(names)}: choose one with --dataset NAME, or unpack them")
    raise ValueError(f"holds no file of a kind that can be read, only {listing(archive.namelist())}")
