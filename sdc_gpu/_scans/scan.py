"""From the rows that a sensor or a file gave to points in one unit of length."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats
from .._base.warning import SuitabilityWarning, warn
from .placeholders import find_placeholders
from .sample import Sample, draw_sample

_METRES_PER_DEGREE = 111_200.0


class Scan(NamedTuple):
    cloud: Array  # NaN in the rows that stand for no measurement
    sample: Sample | None


@np.errstate(over="ignore")
def clean_scan(backend: Backend, cloud: Array) -> Scan:
    sample = draw_sample(backend, cloud)
    if sample and len(rows := find_placeholders(backend, cloud, sample)):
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


def _is_in_degrees(points: Floats) -> bool:
    """A survey in degrees is a needle, far taller than anything that was ever scanned."""
    extent = np.ptp(points, axis=0)
    return bool(np.abs(points[:, :2]).max() <= 360 and extent[:2].all() and extent[2] > 100 * extent[:2].max())


def degree_lengths(place: Floats) -> Floats:
    """The metres in a unit of each axis near this place. The longitude comes first, unless only y can be one."""
    if abs(place[1]) > 90:
        return np.array([_METRES_PER_DEGREE, _METRES_PER_DEGREE * np.cos(np.radians(place[0])), 1])
    return np.array([_METRES_PER_DEGREE * np.cos(np.radians(place[1])), _METRES_PER_DEGREE, 1])
