"""Where a picture is drawn and how it is saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from .._base.optional import require
from .._base.typing import StrPath
from ..io._atomic import atomic_write, check_writable

Axes = Any
DPI = 150
_ENDINGS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def matplotlib(module: str) -> ModuleType:
    return require(f"matplotlib.{module}", "plot", "Drawing a picture")


def check_picture_path(path: StrPath) -> None:
    if Path(path).suffix.lower() not in _ENDINGS:
        raise ValueError(f"{path}: the name of a picture must end in one of {' '.join(_ENDINGS)}")
    matplotlib("figure")
    check_writable(path)


@contextmanager
def drawing(ax: Axes | None, path: StrPath | None, size: tuple[float, float]) -> Iterator[Axes]:
    """Give the axes to draw on, and save their figure afterwards if there is a path."""
    if path is not None:
        check_picture_path(path)
    if ax is None:
        # A picture that only goes to a file needs no window system, and must not pile up in pyplot.
        make_figure = matplotlib("pyplot").figure if path is None else matplotlib("figure").Figure
        ax = make_figure(figsize=size, layout="constrained").add_subplot()
    yield ax
    if path is not None:
        with atomic_write(path) as stream:
            ax.figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=DPI, bbox_inches="tight")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
