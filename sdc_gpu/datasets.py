"""Point clouds of any size with known clusters, of the kinds that the paper studies.

Every generator returns ``(points, truth)``: float64 coordinates in exactly `n_samples` rows, and an int32 label for
each row, -1 for outliers. Rows are ordered by cluster. All of them take these arguments:

n_samples
    The number of rows, outliers included.
jitter
    The standard deviation of a Gaussian shift of each coordinate, as a fraction of the local spacing.
outliers
    The fraction of rows that are strewn uniformly over and around the cloud.
random_state
    A seed, a NumPy generator, or None for fresh randomness.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "make_combination",
    "make_gaussians",
    "make_graded_square",
    "make_lines",
    "make_mountains_and_river",
    "make_nested_squares",
    "make_rings",
]

_Floats = NDArray[np.float64]
_Dataset = tuple[_Floats, NDArray[np.int32]]
_Seed = int | np.random.Generator | None


class _Region(NamedTuple):
    points: _Floats
    spacing: float | _Floats


# Draws clusters that hold the given number of points in all, in or about the unit cube.
_Shape = Callable[[int], list[_Region]]


def make_nested_squares(
    n_samples: int = 1000, *, n_features: int = 2, jitter: float = 0.0, outliers: float = 0.0, random_state: _Seed = 0
) -> _Dataset:
    """Three lattices inside one another, each with half the spacing of the one around it; cubes in 3-D."""
    _check_count("n_features", n_features)
    shape = partial(_nested_squares, n_features=n_features)
    return _sample(shape, n_samples, jitter, outliers, np.random.default_rng(random_state))


def make_mountains_and_river(
    n_samples: int = 1000, *, jitter: float = 0.0, outliers: float = 0.0, random_state: _Seed = 0
) -> _Dataset:
    """Two dense lattices, and a sparse one that flows between and around them."""
    return _sample(_mountains_and_river, n_samples, jitter, outliers, np.random.default_rng(random_state))


def make_graded_square(
    n_samples: int = 1000, *, jitter: float = 0.0, outliers: float = 0.0, random_state: _Seed = 0
) -> _Dataset:
    """One cluster: a lattice whose density rises smoothly, about fivefold, from one corner to the opposite one."""
    return _sample(_graded_square, n_samples, jitter, outliers, np.random.default_rng(random_state))


def make_rings(
    n_samples: int = 1000, *, jitter: float = 0.0, outliers: float = 0.0, random_state: _Seed = 0
) -> _Dataset:
    """Two evenly filled concentric rings."""
    return _sample(_rings, n_samples, jitter, outliers, np.random.default_rng(random_state))


def make_lines(
    n_samples: int = 1000, *, jitter: float = 0.0, outliers: float = 0.0, random_state: _Seed = 0
) -> _Dataset:
    """Three evenly filled, slanting, parallel strips."""
    return _sample(_lines, n_samples, jitter, outliers, np.random.default_rng(random_state))


def make_gaussians(
    n_samples: int = 1000,
    *,
    n_features: int = 2,
    n_clusters: int = 3,
    jitter: float = 0.0,
    outliers: float = 0.0,
    random_state: _Seed = 0,
) -> _Dataset:
    """Randomly sampled, well separated Gaussian blobs of equal size and different widths."""
    _check_count("n_features", n_features)
    _check_count("n_clusters", n_clusters)
    rng = np.random.default_rng(random_state)
    shape = partial(_gaussians, n_features=n_features, n_clusters=n_clusters, rng=rng)
    return _sample(shape, n_samples, jitter, outliers, rng)


def make_combination(
    n_samples: int = 10_000, *, jitter: float = 0.0, outliers: float = 0.0, random_state: _Seed = 0
) -> _Dataset:
    """The six other kinds side by side in the plane: 15 clusters. `sdc-gpu demo` clusters a million of these."""
    rng = np.random.default_rng(random_state)
    return _sample(partial(_combination, rng=rng), n_samples, jitter, outliers, rng)


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}")


def _sample(shape: _Shape, n_samples: int, jitter: float, outliers: float, rng: np.random.Generator) -> _Dataset:
    _check_count("n_samples", n_samples)
    if not 0 <= jitter < math.inf:
        raise ValueError(f"jitter must be a fraction of the spacing, 0 or more, not {jitter!r}")
    if not 0 <= outliers < 1:
        raise ValueError(f"outliers must be a fraction of the rows, from 0 to below 1, not {outliers!r}")
    n_outliers = min(round(outliers * n_samples), n_samples - 1)
    regions = shape(n_samples - n_outliers)
    parts = [
        points + rng.normal(size=points.shape) * (jitter * spacing) if jitter else points for points, spacing in regions
    ]
    low = np.min([part.min(axis=0) for part in parts if len(part)], axis=0)
    high = np.max([part.max(axis=0) for part in parts if len(part)], axis=0)
    parts.append(rng.uniform(low - 0.1, high + 0.1, size=(n_outliers, len(low))))
    labels = np.array([*range(len(regions)), -1], dtype=np.int32)
    return np.concatenate(parts), np.repeat(labels, [len(part) for part in parts])


def _shares(total: int, weights: Sequence[float]) -> list[int]:
    """Split `total` into whole numbers in proportion to `weights`."""
    ends = np.round(np.cumsum([0, *weights]) / sum(weights) * total).astype(int)
    return np.diff(ends).tolist()


def _grid(low: Sequence[int], high: Sequence[int], step: int) -> _Floats:
    """The nodes of a lattice that fills a closed box."""
    axes = [np.arange(start, stop + 1, step, dtype=np.float64) for start, stop in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))


def _outside(points: _Floats, low: Sequence[int], high: Sequence[int]) -> _Floats:
    return points[((points < low) | (points > high)).any(axis=1)]


def _trim(regions: list[_Region], n_points: int, side: int) -> list[_Region]:
    """Drop the last rows of the first regions until `n_points` are left, and scale a box of `side` to 1."""
    surplus = sum(len(region.points) for region in regions) - n_points
    unit = 2.0 ** -round(math.log2(side))  # A power of two keeps equal distances exactly equal.
    trimmed = []
    for points, spacing in regions:
        dropped = min(surplus, len(points))
        surplus -= dropped
        trimmed.append(_Region(points[: len(points) - dropped] * unit, spacing * unit))
    return trimmed


def _nested_squares(n_points: int, n_features: int) -> list[_Region]:
    def boxes(cells: int) -> list[tuple[int, int, int]]:
        middle = 4 * round(cells / 4)
        inner = middle + 2 * round((4 * cells - 2 * middle) / 8)
        return [(0, 4 * cells, 4), (middle, 4 * cells - middle, 2), (inner, 4 * cells - inner, 1)]

    def count(cells: int) -> int:
        nested = boxes(cells)
        nodes = sum(((high - low) // step + 1) ** n_features for low, high, step in nested)
        return nodes - sum(((high - low) // (2 * step) + 1) ** n_features for low, high, step in nested[1:])

    cells = max(1, int((n_points / 3) ** (1 / n_features)) - 2)
    while count(cells) < n_points:
        cells += 1
    regions: list[_Region] = []
    for low, high, step in boxes(cells):
        box = [low] * n_features, [high] * n_features
        if regions:
            regions[-1] = regions[-1]._replace(points=_outside(regions[-1].points, *box))
        regions.append(_Region(_grid(*box, step), step))
    return _trim(regions, n_points, 4 * cells)


def _mountains_and_river(n_points: int) -> list[_Region]:
    def sizes(cells: int) -> tuple[int, int]:
        return max(0, round(0.4 * cells) - 1), round(cells / 4)

    def count(cells: int) -> int:
        width, bank = sizes(cells)
        height = cells - 2 * bank
        return (cells + 1) ** 2 + 2 * ((2 * width + 1) * (2 * height + 1) - (width + 1) * (height + 1))

    cells = max(1, math.isqrt(n_points // 3))
    while count(cells) < n_points:
        cells += 1
    width, bank = sizes(cells)
    side = 2 * cells
    river = _grid([0, 0], [side, side], 2)[:, ::-1]
    mountains = []
    for left in (0, side - 2 * width):
        box = [left, 2 * bank], [left + 2 * width, side - 2 * bank]
        river = _outside(river, *box)
        mountains.append(_Region(_grid(*box, 1), 1))
    return _trim([_Region(river, 2), *mountains], n_points, side)


def _graded_square(n_points: int) -> list[_Region]:
    side = math.isqrt(n_points - 1) + 1
    steps = np.geomspace(1, 2.25, side)
    steps /= steps.sum()
    nodes = np.stack(np.divmod(np.arange(n_points), side), axis=1)
    return [_Region(np.cumsum(steps)[nodes], steps[nodes])]


def _rings(n_points: int) -> list[_Region]:
    radii = [(0.42, 0.5), (0.17, 0.25)]
    areas = [math.pi * (outer**2 - inner**2) for inner, outer in radii]
    regions = []
    for (inner, outer), area, size in zip(radii, areas, _shares(n_points, areas), strict=True):
        spacing = math.sqrt(area / max(size, 1))
        n_circles = max(1, round((outer - inner) / spacing))
        circles = inner + (outer - inner) * (np.arange(n_circles) + 0.5) / n_circles
        turns = np.concatenate(
            [
                radius * np.exp(2j * np.pi * np.arange(count) / max(count, 1))
                for radius, count in zip(circles, _shares(size, circles.tolist()), strict=True)
            ]
        )
        regions.append(_Region(np.stack([turns.real, turns.imag], axis=1) + 0.5, spacing))
    return regions


def _lines(n_points: int) -> list[_Region]:
    regions = []
    for line, size in enumerate(_shares(n_points, [1, 1, 1])):
        n_across = max(1, round(math.sqrt(size / 16)))
        spacing = n_across / max(size, 1)
        nodes = np.stack(np.divmod(np.arange(size), n_across), axis=1) * spacing
        regions.append(_Region(nodes @ [[0.28, 0.96], [0.96, -0.28]] + [0.33 * line, 0.03], spacing))
    return regions


def _gaussians(n_points: int, n_features: int, n_clusters: int, rng: np.random.Generator) -> list[_Region]:
    side = 1
    while side**n_features < n_clusters:
        side += 1
    regions = []
    for cluster, size in enumerate(_shares(n_points, [1] * n_clusters)):
        cell = np.array([cluster // side**axis % side for axis in range(n_features)])
        width = rng.uniform(0.05, 0.09) / side
        points = rng.normal((cell + 0.5) / side, width, size=(size, n_features))
        regions.append(_Region(points, 4 * width / max(size, 1) ** (1 / n_features)))
    return regions


def _combination(n_points: int, rng: np.random.Generator) -> list[_Region]:
    gaussians = partial(_gaussians, n_features=2, n_clusters=3, rng=rng)
    shapes: list[_Shape] = [_rings, _lines, gaussians, partial(_nested_squares, n_features=2)]
    shapes += [_mountains_and_river, _graded_square]
    regions = []
    for panel, (shape, size) in enumerate(zip(shapes, _shares(n_points, [3, 2, 1, 6, 6, 2]), strict=True)):
        drawn = shape(size) if size else []
        extent = max((region.points.max(initial=1e-3) for region in drawn), default=1.0)
        corner = 1.25 * np.array([panel % 3, panel // 3])
        regions += [_Region(points / extent + corner, spacing / extent) for points, spacing in drawn]
    return regions
