"""The tasks with which Dask workers read and write the tiles of `sdc-gpu cluster`."""

import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import io
from .._base.typing import Floats, Ints
from ..io._output import prepare_output
from ._input import scale_to_unit
from ._metric import to_metric_units

_ONE_AT_A_TIME = threading.Lock()  # the threads of a worker share the filters of `warnings`


class Tile(NamedTuple):
    path: Path
    output: Path
    options: dict[str, Any]  # for `io.read`


class Facts(NamedTuple):
    """What the client learns of a tile."""

    columns: tuple[str, ...]
    crs: Any
    n_rows: int
    n_finite: int
    bounds: Floats  # the low and the high corner
    warnings: list[str]
    notes: tuple[str, ...]


class Outline(NamedTuple):
    """What the client learns of a tile's labels."""

    n_noise: int
    table: Any
    points: Floats  # a sample to draw
    labels: Ints


def read_tile(tile: Tile, overwrite: bool) -> tuple[Floats, Facts]:
    """Returns the finite points. It also makes every check of the output that needs no labels."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        cloud = io.read(tile.path, **tile.options)
        prepare_output(tile.output, cloud, overwrite=overwrite)
    points = cloud.points if cloud.finite.all() else cloud.points[cloud.finite]
    bounds = np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    messages = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
    return points, Facts(cloud.columns, cloud._tiles[0].crs, len(cloud), len(points), bounds, messages, cloud.notes)


def features_of(contents: tuple[Floats, Facts], order: list[int], bounds: Floats | None, metric: str) -> Floats:
    """The columns in the first tile's `order`; with the `bounds` of the whole cloud, scaled to 0..1."""
    points = to_metric_units(contents[0][:, order], metric)
    return points if bounds is None else scale_to_unit(np.vstack([bounds, points]))[len(bounds) :]


def write_tile(
    tile: Tile, labels: Ints, *, order: list[int], table_columns: Sequence[str] | None, share_to_draw: float
) -> Outline:
    """Reads the file again, so that no worker keeps the other fields of its tiles during the fit."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):  # the first reading has given them all
        cloud = io.read(tile.path, **tile.options)
        write = prepare_output(tile.output, cloud, overwrite=True)
    write(labels)
    points = cloud.points[cloud.finite][:, order]
    table = io.cluster_table(points, labels, columns=table_columns) if table_columns else None
    drawn = np.random.default_rng(0).random(len(points)) < share_to_draw
    return Outline(int((labels < 0).sum()), table, points[drawn], labels[drawn])


def join_tables(tables: Sequence[NDArray[np.void]], columns: Sequence[str]) -> NDArray[np.void]:
    """The table of clusters, from those of their parts in each tile."""
    parts = np.concatenate(tables)
    corners = [np.column_stack([parts[f"{side}_{name}"] for name in columns]) for side in ("min", "max")]
    table = io.cluster_table(np.vstack(corners), np.tile(parts["cluster"], 2), columns=columns)
    rows = np.searchsorted(table["cluster"], parts["cluster"])
    sizes = np.bincount(rows, parts["size"], len(table))
    table["density"] *= sizes / table["size"]
    table["size"] = sizes
    for name in columns:
        low = table[f"min_{name}"]
        moments = np.bincount(rows, parts["size"] * (parts[f"centroid_{name}"] - low[rows]), len(table))
        table[f"centroid_{name}"] = low + moments / sizes
    return table
