"""Which way is up? A guess from a sample: at right angles to the wide plane that the other points stand on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from .._base.typing import Floats
from .cells import level_axes
from .sample import middle

Z = np.array([0.0, 0.0, 1.0])
UPRIGHT = 0.85  # the least cosine between z and an up that agrees with it
_MOST_POINTS, _N_FACETS, _FACET_POINTS, _MOST_PLANES = 1200, 64, 12, 4


class Shelf(NamedTuple):
    """A plane just below a table's top or a ceiling."""

    normal: Floats
    level: float
    is_ceiling: bool


class Guess(NamedTuple):
    ups: list[Floats]  # the likeliest first
    is_open: bool = False  # whether the first two must both be tried
    shelf: Shelf | None = None


class _Facets(NamedTuple):
    """Planes through small neighbourhoods."""

    centres: Floats
    normals: Floats
    radius: float


class _Plane(NamedTuple):
    normal: Floats
    level: float
    heights: Floats  # of the sample, in half thicknesses of the slab that counts as the plane
    members: NDArray[np.bool_]
    share: float  # of the sample, that they are


def guess_up(points: Floats, given: Floats | None) -> Guess:
    """A `given` direction is kept, or refined by up to 11 degrees to the normal of a table."""
    points = np.ascontiguousarray(points[:: -(-len(points) // _MOST_POINTS)])
    facets = _fit_facets(points)
    slab = 0.15 * facets.radius
    planes = _find_planes(points, facets, slab)
    is_clutter = np.ones(len(points), bool)
    for plane in planes:
        is_clutter &= (np.abs(plane.heights) > 2) | (plane.share < 0.08)
    sides = [_Plane(s * p.normal, s * p.level, s * p.heights, p.members, p.share) for p in planes for s in (1, -1)]
    allowed = [side for side in sides if given is None or side.normal @ given > 0.98]
    if not allowed:
        return Guess([Z if given is None else given])
    best = max(allowed, key=lambda side: _support(side, is_clutter))
    if given is None and _is_ceiling_or_wall(points, best):
        given = Z
    if given is not None or best.normal[2] > 0.98:
        up = Z if given is None else given
        if ceilings := [side for side in sides if side.normal @ up < -0.98 and _faces_a_sheet(points, side)]:
            return Guess([up], shelf=Shelf(-ceilings[0].normal, -ceilings[0].level - 3 * slab, is_ceiling=True))
        if best.normal @ up < 0.98:
            return Guess([up])
    is_sharp = best.share > 0.1 and middle(np.abs(best.heights[best.members])) < 0.3
    if is_sharp and _is_table(points, best, is_clutter):
        return Guess([best.normal], shelf=Shelf(best.normal, best.level - 3 * slab, is_ceiling=False))
    if given is not None:
        return Guess([given])
    up = best.normal if is_sharp else _mean_normal(facets, best.normal)
    if is_sharp and UPRIGHT < abs(up[2]) < 0.995:  # a tilted sensor
        return Guess([np.sign(up[2]) * up, -np.sign(up[2]) * up])
    if abs(up[2]) > UPRIGHT or points[:, 2].std() < 0.3 * _narrowest_spread(points[:, :2]):
        return Guess([Z, -Z], is_open=abs(up[2]) <= 0.97)
    return Guess([up, -up, Z], is_open=not is_sharp or _faces_a_sheet(points, best))


def _principal_axes(offsets: Floats) -> Any:
    """The variances, smallest first, and their directions as columns."""
    return np.linalg.eigh(offsets.swapaxes(-1, -2) @ offsets / offsets.shape[-2])


def _fit_facets(points: Floats) -> _Facets:
    distances = cdist(points[:: -(-len(points) // _N_FACETS)], points, "sqeuclidean")
    nearest = np.argpartition(distances, _FACET_POINTS - 1)[:, :_FACET_POINTS]
    centres = points[nearest].mean(axis=1)
    _, axes = _principal_axes(points[nearest] - centres[:, None])
    radius = np.sqrt(middle(distances[np.arange(len(nearest)), nearest[:, -1]]))
    return _Facets(centres, axes[:, :, 0], float(radius))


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
    """Large for a plane with many points, with clutter close above it and little below. Most scans have z up."""
    heights = plane.heights[is_clutter & (np.abs(plane.heights) > 2)]
    nearness = (np.sign(heights) / (np.abs(heights) + 3)).sum() / len(is_clutter)
    custom = 8 if plane.normal[2] > 0.98 else 4 if plane.normal[2] > 0.9 else 1
    return float(custom * plane.share * (max(nearness, 0) + 3e-4) * np.mean(plane.heights > -2))


def _is_ceiling_or_wall(points: Floats, plane: _Plane) -> bool:
    """Whether it is one of a room with z up. In a corridor, a wall has far more points than the floor."""
    is_square = plane.normal[2] < -0.98 or abs(plane.normal[2]) < 0.2
    return bool(is_square and points[:, 2].std() < 2 * (points @ plane.normal).std() and _faces_a_sheet(points, plane))


def _faces_a_sheet(points: Floats, plane: _Plane) -> bool:
    """Whether the cloud begins with the plane and ends in a sheet right across from it, as a room does."""
    ordered, n_few = np.sort(plane.heights), max(3, len(points) // 60)
    last = ordered[-2 * n_few :]
    depths = last[n_few:] - last[:n_few]
    level = last[np.argmin(depths)]
    # The top of a scanner's view also ends a cloud, but has as many points just before it.
    n_before, n_sheet, _ = np.histogram(ordered, level + np.array([-5, -2, 2, np.inf]))[0]
    if ordered[n_few] < -3 or depths.min() > 0.25 or level < 5 or n_sheet < 1.5 * n_before:
        return False
    framed = points @ level_axes(plane.normal).T
    near, far = framed[plane.members], framed[np.abs(plane.heights - level) <= 2]
    return _narrowest_spread(far[:, :2]) > 0.55 * _narrowest_spread(near[:, :2])


def _narrowest_spread(places: Floats) -> float:
    return float(np.sqrt(abs(_principal_axes(places - places.mean(axis=0))[0][0])))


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
        total = (np.sign(cosines) * (np.abs(cosines) > 0.6)) @ facets.normals + 1e-6 * up
        up = total / np.linalg.norm(total)
    return up
