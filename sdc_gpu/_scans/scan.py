"""From the rows that a sensor or a file gave to points in one unit of length."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats
from .._base.warning import SuitabilityWarning, warn
from .sample import Sample, draw_sample

_METRES_PER_DEGREE = 111_200.0
_FEWEST = 10
_RANGE_ROUNDING = 3e-4  # as a share of the range
_LEFT_OUT = "and are left out. Make such rows NaN, or drop them"


class Scan(NamedTuple):
    cloud: Array  # NaN in the rows that stand for no measurement
    sample: Sample | None


@np.errstate(invalid="ignore", over="ignore")
def clean_scan(backend: Backend, cloud: Array) -> Scan:
    sample = draw_sample(backend, cloud)
    if sample and len(rows := _find_placeholders(backend, cloud, sample)):
        cloud = cloud.copy()
        cloud[rows] = np.nan
        sample = draw_sample(backend, cloud)
    if sample and _is_in_degrees(sample.measured):
        warn(
            "x and y seem to be degrees, and are taken as longitude and latitude under heights in metres. "
            "If they are not, give all three in one unit",
            SuitabilityWarning,
        )
        cloud = cloud * backend.from_host(degree_lengths(sample.origin), np.float64)
        sample = draw_sample(backend, cloud)
    return Scan(cloud, sample)


def _find_placeholders(backend: Backend, cloud: Array, sample: Sample) -> Array:
    """The rows of missed beams and of heights that mean "no data", in no order."""
    xp, found = backend.xp, _find_piles(backend, cloud, sample)
    if (height := _no_data_height(sample.measured)) is not None:
        warn(f"the rows with z = {height:g} seem to have no data, {_LEFT_OUT}", SuitabilityWarning)
        found.append(xp.flatnonzero(cloud[:, 2] == height))
    elif sphere := _sphere_of_misses(sample.points):
        warn(f"the rows at the greatest range seem to be missed beams, {_LEFT_OUT}", SuitabilityWarning)
        centre, least = sample.origin + sample.unit * sphere[0], sphere[1] * (1 - _RANGE_ROUNDING)
        offsets = ((cloud[:, axis] - float(centre[axis])) / sample.unit for axis in range(3))
        found.append(xp.flatnonzero(sum(offset * offset for offset in offsets) > least * least))
    return xp.concatenate(found) if found else xp.empty(0, np.int64)


def _find_piles(backend: Backend, cloud: Array, sample: Sample) -> list[Array]:
    """Many drivers put a missed beam at the sensor, which is the origin unless the frame was moved."""
    fewest_at_origin = _FEWEST * len(cloud) / sample.n_distinct
    fewest = max(fewest_at_origin, len(cloud) / 50)
    # These rows only propose places. Whatever the order, they miss a large enough pile with a chance of 1e-10.
    picks = np.random.default_rng(0).choice(len(cloud), min(len(cloud), 2048), replace=False)
    picked = backend.to_host(cloud[backend.from_host(picks, np.int64)])
    _, first, counts = np.unique((picked * [1, np.pi, np.e]).sum(axis=1), return_index=True, return_counts=True)
    proposed = picked[first[counts > fewest * len(picks) / len(cloud) / 5]]
    piles = []
    for place in [np.zeros(3), *proposed[np.isfinite(proposed).all(axis=1) & proposed.any(axis=1)]]:
        rows = backend.xp.flatnonzero(cloud[:, 0] == place[0])
        if len(rows) >= fewest_at_origin:
            rows = rows[(cloud[rows, 1] == place[1]) & (cloud[rows, 2] == place[2])]
        if len(rows) >= (fewest if place.any() else fewest_at_origin):
            piles.append(rows)
    return piles


def _no_data_height(points: Floats) -> float | None:
    """The lowest or highest z, if many rows share it and all others lie far from it."""
    heights = points[:, 2]
    for height in (heights.min(), heights.max()):
        if not 2 <= np.count_nonzero(heights == height) <= len(heights) - _FEWEST:
            continue
        rest = points[heights != height]
        gap, extent = np.abs(rest[:, 2] - height).min(), np.ptp(rest, axis=0)
        # A level floor under a few things leaves a gap too, but has most of the points.
        is_underneath = height < rest[0, 2] and len(rest) > 0.75 * len(heights)
        if gap > (2 * extent[2] if is_underneath and extent[2] else extent.max()):
            return float(height)
    return None


def _sphere_of_misses(points: Floats) -> tuple[Floats, float] | None:
    """Other drivers put it at the full range: the centre and the radius of a sphere that encloses the scan."""
    squares = (points * points).sum(axis=1)
    is_on = squares >= np.partition(squares, -_FEWEST)[-_FEWEST]
    for _ in range(2):
        terms = np.column_stack([2 * points[is_on], np.ones(is_on.sum())])
        solution, _, rank, _ = np.linalg.lstsq(terms, squares[is_on], rcond=1e-6)
        ranges = np.linalg.norm(points - solution[:3], axis=1)
        radius = float(ranges[is_on].mean())
        is_on = np.abs(ranges - radius) < _RANGE_ROUNDING * radius
        if rank < 4 or is_on.sum() < _FEWEST:
            return None
    is_enclosing = ranges.max() < (1 + _RANGE_ROUNDING) * radius and np.mean(ranges < 0.9 * radius) > 0.05
    return (solution[:3], radius) if is_enclosing else None


def _is_in_degrees(points: Floats) -> bool:
    """A survey in degrees is a needle, far taller than anything that was ever scanned."""
    extent = np.ptp(points, axis=0)
    return bool(np.abs(points[:, :2]).max() <= 360 and extent[:2].all() and extent[2] > 100 * extent[:2].max())


def degree_lengths(place: Floats) -> Floats:
    """The metres in a unit of each axis near this place. The longitude comes first, unless only y can be one."""
    if abs(place[1]) > 90:
        return np.array([_METRES_PER_DEGREE, _METRES_PER_DEGREE * np.cos(np.radians(place[0])), 1])
    return np.array([_METRES_PER_DEGREE * np.cos(np.radians(place[1])), _METRES_PER_DEGREE, 1])
