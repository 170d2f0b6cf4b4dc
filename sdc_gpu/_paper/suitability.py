"""Tells from the outcome of a fit that the paper's method was the wrong tool. Only the sizes of clusters are read."""

import numpy as np

from .._base.typing import Ints
from .._base.warning import SuitabilityWarning, warn

_ROBUST = "RobustSDC (on the command line, --method robust)"
_FEWEST_ROWS = 20  # fewer say nothing about the method

# A scan may rightly be half noise, and has three dimensions. Random blobs reach this share from about six.
_MANY_DIMENSIONS, _MUCH_NOISE = 4, 1 / 6
# A random line breaks every 50 points or so, whatever its length.
_MANY_PIECES, _SHORT_PIECE = 6, 100


def warn_if_unsuited(sizes: Ints, n_points: int, n_rows: int, dimension: int) -> None:
    """The `sizes` of the clusters and `n_points` count distinct points, and `n_rows` their copies too."""
    if n_rows < _FEWEST_ROWS:
        return
    message = (
        _repeated_rows(sizes, n_points, n_rows)
        or _many_dimensions(sizes, n_points, dimension)
        or _broken_line(sizes, n_points, dimension)
    )
    if message:
        warn(message, SuitabilityWarning)


def _repeated_rows(sizes: Ints, n_points: int, n_rows: int) -> str | None:
    beside_largest = sizes.sum() - sizes.max(initial=0)
    if 2 * n_points >= n_rows or beside_largest > n_points / 10:
        return None
    found = ("only noise", "one cluster", "little beside one cluster")[min(len(sizes), 2)]
    return (
        f"SDC found {found}. Most rows repeat, and it counts equal rows once, so it saw {n_points:,} of the "
        f"{n_rows:,} and not how dense they are. Use {_ROBUST}, which counts every row"
    )


def _many_dimensions(sizes: Ints, n_points: int, dimension: int) -> str | None:
    noise = 1 - sizes.sum() / n_points
    if dimension < _MANY_DIMENSIONS or noise < _MUCH_NOISE:
        return None
    return (
        f"SDC found {noise:.0%} of the points to be noise. With many columns ({dimension} dimensions), the density "
        f"1/r^d of a random sample varies so widely that ordinary points pass for noise. Use {_ROBUST}, which suits "
        "embeddings and tables"
    )


def _broken_line(sizes: Ints, n_points: int, dimension: int) -> str | None:
    if dimension != 1 or len(sizes) < _MANY_PIECES:
        return None
    typical = np.median(sizes)
    is_regular = sizes.sum() == n_points and sizes.max() <= 2 * typical
    if typical > _SHORT_PIECE or is_regular:
        return None
    return (
        f"SDC found {len(sizes):,} small clusters in one dimension (1-D), where it breaks a random sample at every "
        f"chance gap. Use {_ROBUST}, which tests each gap for significance"
    )
