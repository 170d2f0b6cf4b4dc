"""Write a cloud with its labels."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._base.typing import StrPath
from ._atomic import atomic_write, check_not_an_input, check_writable
from ._cloud import Cloud
from ._formats import writer_for
from ._open import parts_of
from ._tile import LABEL_FIELD, Labels, naming, output_names, warn

POINTS_WOULD_BE_LOST = "its points would be lost, since this output does not hold them: choose another name"


def write(path: StrPath, cloud: Cloud, labels: ArrayLike, *, overwrite: bool = False) -> None:
    """Write every row and field of `cloud`, and `labels` as the field ``cluster``. The file appears atomically.

    Parameters
    ----------
    path
        Its ending tells the format: LAS, LAZ, PLY, PCD, CSV, Parquet or another table; NPY for the labels alone.
    cloud
        What `read` returned.
    labels
        An integer for each row, or for each row in ``cloud.finite``; the other rows then get -1.
    overwrite
        Whether `path` may be one of the files that `cloud` was read from. Any other file is always replaced.
        An NPY input never is, since its points would be lost.

    Raises
    ------
    ValueError
        If the format cannot hold one of the fields.
    """
    prepare_output(path, cloud, overwrite=overwrite)(labels)


def prepare_output(
    path: StrPath, cloud: Cloud, *, overwrite: bool = False, extra: Mapping[str, DTypeLike] | None = None
) -> Callable[..., None]:
    """Make every check that needs no labels, and return the function that writes the file once they are known.

    `extra` gives the name and type of further fields to write beside the labels. That function then takes their values
    as a second mapping, for each row or for each finite one; the other rows get 0.
    """
    if not isinstance(cloud, Cloud):
        raise TypeError(f"cloud must be the result of sdc_gpu.io.read, not {type(cloud).__name__}")
    path = Path(path)
    prepare = writer_for(path)
    check_keeps_inputs([path], cloud.paths, overwrite=overwrite)
    check_writable(path)
    added = {name: np.dtype(kind) for name, kind in {LABEL_FIELD: np.int32, **(extra or {})}.items()}
    with naming(path):
        writer = prepare(cloud._tiles, added)
    for name, kept in zip(cloud.fields, output_names(cloud.fields, added), strict=True):
        if kept != name and path.suffix.lower() != ".npy":
            warn(path, f"the input's field {name!r} is kept as {kept!r}")

    def finish(labels: ArrayLike, values: Mapping[str, ArrayLike] | None = None) -> None:
        results: dict[str, NDArray[Any]] = {LABEL_FIELD: label_every_row(cloud, labels)}
        for name in extra or ():
            results[name] = _for_every_row(cloud, np.asarray((values or {})[name], added[name]), 0, f"values of {name}")
        with naming(path), atomic_write(path) as stream:
            writer(stream, results)

    return finish


def check_keeps_inputs(outputs: Sequence[Path], inputs: Sequence[Path], *, overwrite: bool) -> None:
    """An input may only be replaced on request, and only by a file that still has its points."""
    files = [file for path in inputs for file in (parts_of(path) if path.is_dir() else [path])]
    check_not_an_input([path for path in outputs if path.suffix.lower() == ".npy"], files, POINTS_WOULD_BE_LOST)
    if not overwrite:
        check_not_an_input(outputs, files)
    folders = {path.resolve() for path in inputs if path.is_dir()}
    for path in outputs:
        if path.suffix.lower() == ".parquet" and path.resolve().parent in folders:
            raise ValueError(f"{path}: would become a further part of the input; choose another folder")


def as_labels(labels: ArrayLike) -> Labels:
    given = np.asarray(labels)
    if given.ndim != 1 or (given.dtype.kind not in "iu" and given.size):
        raise ValueError(f"labels must be a 1-D array of integers, not {given.dtype} of shape {given.shape}")
    narrow = given.astype(np.int32, copy=False)
    if narrow is not given and not np.array_equal(narrow, given):
        raise ValueError("labels must fit in 32 bits")
    return narrow


def label_every_row(cloud: Cloud, labels: ArrayLike) -> Labels:
    return _for_every_row(cloud, as_labels(labels), -1, "labels")


def _for_every_row(cloud: Cloud, given: NDArray[Any], filler: int, what: str) -> NDArray[Any]:
    if len(given) == len(cloud):
        return given
    if len(given) != np.count_nonzero(cloud.finite):
        raise ValueError(f"got {len(given):,} {what} for {len(cloud):,} rows")
    values = np.full(len(cloud), filler, given.dtype)
    values[cloud.finite] = given
    return values
