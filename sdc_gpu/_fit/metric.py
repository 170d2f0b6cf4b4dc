"""Every metric is Euclidean on suitably placed rows: the rows themselves, or unit vectors."""

import math
from typing import NamedTuple

from .._backends.protocol import Backend
from .._base.checks import check_choice
from .._base.typing import Array
from .._base.warning import warn

METRICS = ("euclidean", "cosine", "haversine")


class Placed(NamedTuple):
    rows: Array  # the coordinates of those rows that have a place. They may share the caller's memory.
    magnitude: float  # their largest absolute value
    kept: Array | None  # for each row of the input, whether it has a place. None if all have.
    n_non_finite: int  # of the others, those with NaN or infinity. The rest have no direction.


def check_metric(metric: str) -> None:
    try:
        check_choice("metric", metric, METRICS)
    except ValueError as error:
        if isinstance(metric, str) and metric == "precomputed":
            raise ValueError(f"{error}: sdc-gpu finds neighbours itself, so pass the points' coordinates") from None
        raise


def check_columns(metric: str, n_columns: int) -> None:
    if metric == "haversine" and n_columns != 2:
        raise ValueError(f"metric='haversine' takes 2 columns, latitude and longitude in radians, not {n_columns}")


def dimension_of(metric: str, n_columns: int) -> int:
    """Of the space that an input with so many columns lies in."""
    return max(n_columns - 1, 1) if metric == "cosine" else n_columns


def straight_distance(metric: str, distance: float) -> float:
    """How far apart two placed rows are at a distance in the metric's own unit."""
    if metric == "cosine":
        return math.sqrt(2 * distance) if distance < 2 else math.inf
    if metric == "haversine":
        return 2 * math.sin(distance / 2) if distance < math.pi else math.inf
    return distance


def place_rows(data: Array, metric: str, backend: Backend) -> Placed:
    """Each row is placed on its own, so the chunks of a cloud give what the whole would."""
    check_columns(metric, data.shape[1])
    rows = data
    if metric != "euclidean":
        steps = backend.sphere_steps()
        rows = steps.directions(data) if metric == "cosine" else steps.globe_positions(data)
    magnitude = backend.magnitude(rows) if len(rows) else 0.0
    if math.isfinite(magnitude):
        return Placed(rows, magnitude, None, 0)

    xp = backend.xp
    finite = xp.isfinite(data).all(axis=1)
    kept = finite if metric == "euclidean" else xp.isfinite(rows[:, 0])
    if metric == "haversine" and len(off_globe := data[finite & ~kept]):
        raise _not_radians(*backend.to_host(off_globe[0]))
    rows = rows[kept]
    return Placed(rows, backend.magnitude(rows) if len(rows) else 0.0, kept, len(data) - int(finite.sum()))


def _not_radians(latitude: float, longitude: float) -> ValueError:
    if abs(latitude) <= 2 * math.pi and abs(longitude) <= math.pi / 2:
        cure = "Convert degrees with np.radians(X), and put latitude first"
    elif abs(latitude) <= 90 and abs(longitude) <= 360:
        cure = "These look like degrees: pass np.radians(X)"
    elif abs(latitude) <= 360 and abs(longitude) <= 90:
        cure = "These look like degrees with longitude first: swap the columns and pass np.radians(X)"
    else:
        cure = "These are not degrees either; projected positions need metric='euclidean'"
    return ValueError(
        "metric='haversine' takes latitude (within pi/2) and longitude (within 2 pi) in radians, "
        f"but X has the row ({latitude:g}, {longitude:g}). {cure}"
    )


def warn_of_non_finite(n_non_finite: int, n_rows: int) -> None:
    if n_non_finite:
        has, gets = ("has", "gets") if n_non_finite == 1 else ("have", "get")
        warn(f"{n_non_finite:,} of the {n_rows:,} rows of X {has} NaN or infinity, and {gets} the label -1")


def nothing_to_cluster(n_non_finite: int, n_rows: int) -> ValueError:
    """For a fit in which no row has a place."""
    flaws = ["has NaN or infinity"] * (n_non_finite > 0) + ["is zero and has no direction"] * (n_non_finite < n_rows)
    return ValueError(f"there is nothing to cluster: every row of X {' or '.join(flaws)}")
