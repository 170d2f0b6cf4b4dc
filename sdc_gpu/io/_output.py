"""Write a cloud with its labels."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base.typing import StrPath
from ._atomic import atomic_write, check_not_an_input, check_writable
from ._cloud import Cloud
from ._formats import writer_for
from ._tile import LABEL_FIELD, Labels, naming, output_names, warn


def write(path: StrPath, cloud: Cloud, labels: ArrayLike, *, overwrite: bool = False) -> None:
    """Write every row and field of `cloud`, and `labels` as the field ``cluster``. The file appears atomically.

    Parameters
    ----------
    path
        Its ending tells the format: LAS, LAZ, PLY, PCD, CSV, TSV, XYZ, TXT, ASC or Parquet; NPY for the labels alone.
    cloud
        What `read` returned.
    labels
        An integer for each row, or for each row in ``cloud.finite``; the other rows then get -1.
    overwrite
        Whether `path` may be one of the files that `cloud` was read from. Any other file is always replaced.

    Raises
    ------
    ValueError
        If the format cannot hold one of the fields.
    """
    prepare_output(path, cloud, overwrite=overwrite)(labels)


def prepare_output(path: StrPath, cloud: Cloud, *, overwrite: bool = False) -> Callable[[ArrayLike], None]:
    """Make every check that needs no labels, and return the function that writes the file once they are known."""
    if not isinstance(cloud, Cloud):
        raise TypeError(f"cloud must be the result of sdc_gpu.io.read, not {type(cloud).__name__}")
    path = Path(path)
    prepare = writer_for(path)
    if not overwrite:
        check_not_an_input([path], cloud.paths)
    check_writable(path)
    with naming(path):
        writer = prepare(cloud._tiles)
    if LABEL_FIELD in cloud.fields and path.suffix.lower() != ".npy":
        kept = output_names(cloud.fields)[cloud.fields.index(LABEL_FIELD)]
        warn(path, f"the input's field {LABEL_FIELD!r} is kept as {kept!r}")

    def finish(labels: ArrayLike) -> None:
        every_label = label_every_row(cloud, labels)
        with naming(path), atomic_write(path) as stream:
            writer(stream, every_label)

    return finish


def as_labels(labels: ArrayLike) -> Labels:
    given = np.asarray(labels)
    if given.ndim != 1 or (given.dtype.kind not in "iu" and given.size):
        raise ValueError(f"labels must be a 1-D array of integers, not {given.dtype} of shape {given.shape}")
    narrow = given.astype(np.int32, copy=False)
    if narrow is not given and not np.array_equal(narrow, given):
        raise ValueError("labels must fit in 32 bits")
    return narrow


def label_every_row(cloud: Cloud, labels: ArrayLike) -> Labels:
    given = as_labels(labels)
    if len(given) == len(cloud):
        return given
    if len(given) != np.count_nonzero(cloud.finite):
        raise ValueError(f"got {len(given):,} labels for {len(cloud):,} rows")
    every_label = np.full(len(cloud), -1, np.int32)
    every_label[cloud.finite] = given
    return every_label
