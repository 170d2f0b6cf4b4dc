"""One row for each cluster: its size, centroid, bounds and density."""

import csv
from collections.abc import Sequence
from io import StringIO
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.typing import StrPath
from ._atomic import atomic_write
from ._column import arrow
from ._output import as_labels
from ._tile import LABEL_FIELD, default_names


def cluster_table(points: ArrayLike, labels: ArrayLike, *, columns: Sequence[str] | None = None) -> NDArray[np.void]:
    """Describe each cluster in one row of a structured array, which ``pandas.DataFrame`` accepts. Noise has no row.

    The fields are ``cluster``, ``size``, then ``centroid_C``, ``min_C`` and ``max_C`` for each name C in `columns`,
    and ``density``: rows per unit volume of the bounding box, leaving out its sides of length zero (NaN if all are).
    """
    coordinates, labels = np.asarray(points, dtype=np.float64), as_labels(labels)
    if coordinates.ndim != 2 or len(coordinates) != len(labels):
        raise ValueError(f"points must have one row for each of {len(labels):,} labels, not shape {coordinates.shape}")
    names = default_names(coordinates.shape[1]) if columns is None else list(columns)
    if len(set(names)) != len(names) or len(names) != coordinates.shape[1]:
        raise ValueError(f"columns must be {coordinates.shape[1]} different names, not {names}")
    clustered = np.flatnonzero(labels >= 0)
    clusters, sizes = np.unique(labels[clustered], return_counts=True)
    rows = np.searchsorted(clusters, labels[clustered])
    measures = [(f"{measure}_{name}", "f8") for measure in ("centroid", "min", "max") for name in names]
    table = np.zeros(len(clusters), [(LABEL_FIELD, "i4"), ("size", "i8"), *measures, ("density", "f8")])
    table[LABEL_FIELD], table["size"] = clusters, sizes
    sides = np.empty((len(names), len(clusters)))
    with np.errstate(all="ignore"):
        for axis, name in enumerate(names):
            values = coordinates[clustered, axis]
            low, high = np.full(len(clusters), np.inf), np.full(len(clusters), -np.inf)
            np.minimum.at(low, rows, values)
            np.maximum.at(high, rows, values)
            # Summing from the cluster's own corner keeps the digits that a map offset would take.
            table[f"centroid_{name}"] = low + np.bincount(rows, values - low[rows], len(clusters)) / sizes
            table[f"min_{name}"], table[f"max_{name}"], sides[axis] = low, high, high - low
        table["density"] = np.where(sides.any(axis=0), sizes / sides.prod(axis=0, where=sides > 0), np.nan)
    return table


def write_cluster_table(path: StrPath, table: NDArray[np.void]) -> None:
    """Write the result of `cluster_table`, atomically, as .csv, .tsv or .parquet."""
    ending = check_table_format(path)
    names = table.dtype.names or ()
    with atomic_write(path) as stream:
        if ending == ".parquet":
            arrow("parquet").write_table(arrow().table({name: table[name] for name in names}), stream)
        else:
            text = StringIO()
            writer = csv.writer(text, delimiter="," if ending == ".csv" else "\t", lineterminator="\n")
            writer.writerows([names, *table.tolist()])
            stream.write(text.getvalue().encode())


def check_table_format(path: StrPath) -> str:
    ending = Path(path).suffix.lower()
    if ending not in (".csv", ".tsv", ".parquet"):
        raise ValueError(f"{path}: the name of a cluster table must end in .csv, .tsv or .parquet")
    if ending == ".parquet":
        arrow("parquet")
    return ending
