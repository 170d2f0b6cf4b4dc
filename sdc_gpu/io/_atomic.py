"""Files that appear complete or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._base.typing import StrPath


def check_writable(path: StrPath) -> None:
    """Raise now the OSError that writing to `path` would raise later."""
    target = _target(path)
    with _blaming(path), _draft(target):
        pass


def check_not_an_input(
    outputs: Iterable[StrPath],
    inputs: Iterable[StrPath],
    cure: str = "choose another name, or allow it with --overwrite",
) -> None:
    """Compare files, not names, since links and letter case give one file many names."""
    taken = {_identity(path) for path in inputs if os.path.exists(path)}
    for path in outputs:
        if os.path.exists(path) and _identity(path) in taken:
            raise ValueError(f"{path}: is also an input; {cure}")


def _identity(path: StrPath) -> object:
    status = os.stat(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Give a stream whose content replaces `path` only if the block ends normally."""
    target = _target(path)
    with _blaming(path), _draft(target) as (stream, draft):
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        if not draft.exists():
            _give_name(stream, draft)
        stream.close()
        with suppress(OSError):  # There may be no earlier file, or no modes on this file system.
            shutil.copymode(target, draft)
        os.replace(draft, target)


def _target(path: StrPath) -> Path:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", os.fspath(path))
    if target.exists():
        if not target.is_file():
            raise OSError(errno.EINVAL, "exists and is not a regular file", os.fspath(path))
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "is read-only", os.fspath(path))
    return target


@contextmanager
def _blaming(path: StrPath) -> Iterator[None]:
    """Name the user's file in errors, not the draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror or error}", os.fspath(path)) from error


@contextmanager
def _draft(target: Path) -> Iterator[tuple[BinaryIO, Path]]:
    draft = target.with_name(f".sdc-gpu-{secrets.token_hex(8)}.part")
    try:
        with _open_nameless(target.parent) or open(draft, "x+b") as stream:
            yield stream, draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _open_nameless(folder: Path) -> BinaryIO | None:
    """Linux frees a file that has no name yet even after SIGKILL."""
    if hasattr(os, "O_TMPFILE"):
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    return None


def _give_name(stream: BinaryIO, name: Path) -> None:
    try:
        # A directory descriptor, unused for an absolute path, makes Python call linkat, which follows the link.
        os.link(f"/proc/self/fd/{stream.fileno()}", name, src_dir_fd=stream.fileno(), follow_symlinks=True)
    except OSError:
        stream.seek(0)
        with open(name, "xb") as copy:
            shutil.copyfileobj(stream, copy)
            copy.flush()
            os.fsync(copy.fileno())
