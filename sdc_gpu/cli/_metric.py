"""What --metric means for the columns of a file, which hold angles in degrees."""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

from .._base.typing import Floats
from ..io._names import angle_names


def check_metric_choice(arguments: argparse.Namespace, columns: Sequence[str]) -> None:
    """Refuse what cannot be meant, and suggest haversine to one who has chosen no metric for map positions."""
    metric, angles = getattr(arguments, "metric", None), angle_names(columns)
    if metric is None and angles:
        chosen = "" if tuple(columns) == tuple(angles) else f" --columns {','.join(angles)}"
        warnings.warn(
            f"{' and '.join(angles)} look like map positions, but are clustered as if the Earth were flat and ended at "
            f"the date line. Pass --metric haversine{chosen}, or --metric euclidean to keep this",
            stacklevel=1,
        )
    if metric != "haversine":
        return
    if len(columns) != 2:
        raise ValueError(f"--metric haversine takes 2 columns, latitude and longitude, not {', '.join(columns)}")
    if angles and tuple(columns) != tuple(angles):
        raise ValueError(f"--metric haversine takes latitude first: pass --columns {','.join(angles)}")
    if arguments.scale != "none":
        raise ValueError(f"--scale {arguments.scale} would distort the angles of --metric haversine")


def to_metric_units(points: Floats, metric: str) -> Floats:
    """The rows as the estimator takes them."""
    if metric != "haversine":
        return points
    off_globe = (np.abs(points) > (90, 360)).any(axis=1) & np.isfinite(points).all(axis=1)
    if off_globe.any():
        latitude, longitude = points[off_globe.argmax()]
        raise ValueError(
            "--metric haversine takes latitude (within 90) and then longitude (within 360) in degrees, but a row has "
            f"({latitude:g}, {longitude:g}). Choose them with --columns; projected positions need no --metric"
        )
    return np.radians(points)
