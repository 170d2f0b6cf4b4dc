"""Which way is up? A guess from a sample: at right angles to the wide plane that the other points stand on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from .._base.typing import Floats
from .sample import middle

Z = np.array([0.0, 0.0, 1.0])
_MOST_POINTS, _N_FACETS, _FACET_POINTS, _MOST_PLANES = 1200, 64, 12, 4


class Guess(NamedTuple):
    ups: list[Floats]  # the likeliest first
    is_open: bool = False  # whether the first two are as likely as each other
    shelf: float | None = None  # if things stand on a table, a height just below its top


class _Facets(NamedTuple):
    """Planes through small neighbourhoods."""

    centres: Floats
    normals: Floats
    flatness: Floats  # from 0 to 1
    radius: float


class _Plane(NamedTuple):
    normal: Floats
    level: float
    heights: Floats  # of the sample, in half thicknesses of the slab that counts as the plane
    members: NDArray[np.bool_]
    share: float  # of the sample, that they are


def guess_up(points: Floats, given: Floats | None) -> Guess:
    """A `given` direction is kept, or refined to the normal of a table."""
    points = np.ascontiguousarray(points[:: -(-len(points) // _MOST_POINTS)])
    facets = _fit_facets(points)
    slab = 0.15 * facets.radius
    planes = _find_planes(points, facets, slab)
    is_clutter = np.ones(len(points), bool)
    for plane in planes:
        is_clutter &= (np.abs(plane.heights) > 2) | (plane.share < 0.08)
    sides = [_Plane(s * p.normal, s * p.level, s * p.heights, p.members, p.share) for p in planes for s in (1, -1)]
    sides = [side for side in sides if given is None or side.normal @ given > 0.98]
    if not sides:
        return Guess([Z if given is None else given])
    best = max(sides, key=lambda side: _support(side, is_clutter) * _custom(side.normal))
    if given is None and best.normal[2] < -0.99 and _is_ceiling(points, best):
        return Guess([Z, -Z])
    is_sharp = best.share > 0.1 and middle(np.abs(best.heights[best.members])) < 0.3
    if is_sharp and _is_table(points, best, is_clutter):
        return Guess([best.normal], shelf=best.level - 3 * slab)
    if given is not None:
        return Guess([given])
    up = best.normal if is_sharp else _mean_normal(facets, best.normal)
    if up[2] > 0.995 or (not is_sharp and abs(up[2]) > 0.85):
        others = [side for side in sides if abs(side.normal[2]) < 0.85 and side.share > 0.1]
        return Guess([Z, -Z, *(s.normal for s in sorted(others, key=lambda s: _support(s, is_clutter))[-1:])])
    return Guess([up, -up, Z], is_open=not is_sharp)


def _principal_axes(offsets: Floats) -> Any:
    """The variances, smallest first, and their directions as columns."""
    return np.linalg.eigh(offsets.swapaxes(-1, -2) @ offsets / offsets.shape[-2])


def _fit_facets(points: Floats) -> _Facets:
    distances = cdist(points[:: -(-len(points) // _N_FACETS)], points, "sqeuclidean")
    nearest = np.argpartition(distances, _FACET_POINTS - 1)[:, :_FACET_POINTS]
    centres = points[nearest].mean(axis=1)
    variances, axes = _principal_axes(points[nearest] - centres[:, None])
    flatness = 1 - np.maximum(variances[:, 0], 0) / np.maximum(variances[:, 1], np.finfo(float).tiny)
    radius = np.sqrt(middle(distances[np.arange(len(nearest)), nearest[:, -1]]))
    return _Facets(centres, axes[:, :, 0], flatness, float(radius))


def _find_planes(points: Floats, facets: _Facets, slab: float) -> list[_Plane]:
    """The facets whose planes hold the most points, each fitted to those that no earlier plane took."""
    levels = (facets.normals * facets.centres).sum(axis=1)
    holds = (np.abs(facets.normals @ points.T - levels[:, None]) < slab).astype(np.float32)
    columns, is_free = np.ascontiguousarray(points.T), np.ones(len(points), bool)
    planes: list[_Plane] = []
    for _ in range(_MOST_PLANES):
        members = is_free & (holds[np.argmax(holds @ is_free.astype(np.float32))] > 0)
        for _ in range(2):
            if np.count_nonzero(members) < max(3, 0.04 * len(points)):
                return planes
            held = columns.compress(members, axis=1)
            centre = held.mean(axis=1)
            normal = _principal_axes(held.T - centre)[1][:, 0]
            heights = (normal @ columns - normal @ centre) / slab
            members = is_free & (np.abs(heights) < 1)
        planes.append(_Plane(normal, float(centre @ normal), heights, members, np.count_nonzero(members) / len(points)))
        is_free &= np.abs(heights) > 2
    return planes


def _support(plane: _Plane, is_clutter: NDArray[np.bool_]) -> float:
    """Large for a plane with many points, with clutter close above it, and with little below."""
    heights = plane.heights[is_clutter & (np.abs(plane.heights) > 2)]
    nearness = (np.sign(heights) / (np.abs(heights) + 3)).sum() / len(is_clutter)
    return float(plane.share * (max(nearness, 0) + 3e-4) * np.count_nonzero(plane.heights > -2) / len(is_clutter))


def _custom(up: Floats) -> float:
    """Most scans have z up. In a camera's frame, y points down."""
    return 8 if up[2] > 0.98 else 4 if up[2] > 0.9 else 2 if up[1] < -0.5 else 1


def _is_ceiling(points: Floats, plane: _Plane) -> bool:
    """Whether the cloud ends in a second sheet, as wide as the plane. A floor may have far fewer points."""
    ordered, n_few = np.sort(plane.heights), max(3, len(points) // 30)
    last = ordered[-2 * n_few :]
    depths = last[n_few:] - last[:n_few]
    level = last[np.argmin(depths)]
    # The top of a scanner's view also ends a cloud, but has as many points just before it.
    n_before, n_sheet, _ = np.histogram(ordered, level + np.array([-5, -2, 2, np.inf]))[0]
    if depths.min() > 2 or level < 10 or n_sheet < 2 * n_before:
        return False
    floor = points[np.abs(plane.heights - level) <= 2]
    return bool(floor.var(axis=0).sum() > 0.3 * points[plane.members].var(axis=0).sum())


def _is_table(points: Floats, plane: _Plane, is_clutter: NDArray[np.bool_]) -> bool:
    """Whether things stand on the plane, and what lies below it is far below."""
    depths = -plane.heights[plane.heights < -3]
    if plane.share < 0.15 or len(depths) < 0.01 * len(points) or middle(depths) < 12:
        return False
    centre = points[plane.members].mean(axis=0)
    variances, axes = _principal_axes(points[plane.members] - centre)
    along = (points[is_clutter & (plane.heights > 2)] - centre) @ axes[:, 1:]
    return bool((along**2 < 3 * variances[1:]).all(axis=1).sum() > 0.02 * plane.members.sum())


def _mean_normal(facets: _Facets, up: Floats) -> Floats:
    """Hills have no one plane, but their slopes lean every way about the vertical."""
    for _ in range(4):
        cosines = facets.normals @ up
        total = (np.sign(cosines) * (np.abs(cosines) > 0.6) * facets.flatness) @ facets.normals + 1e-6 * up
        up = total / np.linalg.norm(total)
    return up
