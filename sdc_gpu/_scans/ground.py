"""Which points are ground: those near the surface, for the first direction of up that gives a convincing one."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats
from .._base.warning import SuitabilityWarning, warn
from .arguments import Hints
from .band import Band, looks_like_ground, measure_band, within_band
from .sample import Sample, draw_sample
from .surface import fit_surface
from .up import Guess, guess_up


class Ground(NamedTuple):
    mask: Array
    up: Floats | None


def ground_or_warning(backend: Backend, cloud: Array, hints: Hints) -> Ground:
    if ground := _locate_ground(backend, cloud, hints):
        return ground
    advice = "If it has one, say which way is up" if hints.up is None else "If it has one, check the direction of up"
    warn(f"found no ground: no wide, thin surface lies under the rest of the cloud. {advice}", SuitabilityWarning)
    return Ground(backend.xp.zeros(len(cloud), bool), hints.up)


def likeliest_up(backend: Backend, cloud: Array, hints: Hints) -> Floats | None:
    """For a scan whose ground is known already."""
    if hints.up is None and (sample := draw_sample(backend, cloud)):
        return guess_up(sample.points, None).ups[0]
    return hints.up


def _locate_ground(backend: Backend, cloud: Array, hints: Hints) -> Ground | None:
    up, tolerance, _ = hints
    sample = draw_sample(backend, cloud)
    if sample is None:
        return None
    guess = guess_up(sample.points, up)
    if guess.shelf is None:
        return _best_ground(backend, cloud, sample, guess, tolerance)
    # A table hides the floor in some places and not in others, so each is found without the other.
    is_low = along(cloud, sample.origin, guess.ups[0]) < guess.shelf * sample.unit
    mask, found = backend.xp.zeros(len(cloud), bool), None
    for rows in (backend.xp.flatnonzero(is_low), backend.xp.flatnonzero(~is_low)):
        layer = cloud[rows]
        if (sample := draw_sample(backend, layer)) and (
            ground := _best_ground(backend, layer, sample, guess, tolerance)
        ):
            mask[rows], found = ground.mask, ground._replace(mask=mask)
    return found


def along(cloud: Array, origin: Floats, direction: Floats) -> Array:
    """Not a matrix product, whose rounding differs from one machine to the next."""
    with np.errstate(invalid="ignore", over="ignore"):
        return sum((cloud[:, axis] - float(origin[axis])) * float(direction[axis]) for axis in range(3))


def _best_ground(
    backend: Backend, cloud: Array, sample: Sample, guess: Guess, tolerance: float | None
) -> Ground | None:
    best, best_score = None, 0.0
    for turn, up in enumerate(guess.ups):
        surface = fit_surface(backend, cloud, sample, up)
        if surface is None:
            continue
        heights = backend.to_host(surface.heights[sample.rows])
        band = measure_band(heights)
        if band and looks_like_ground(sample, surface, heights, band):
            score = np.sqrt(np.mean(np.abs(heights) <= band.in_open)) / (surface.side * max(band.at_feet, 0.2))
            if score > 1.05 * best_score:
                given = None if tolerance is None else Band(tolerance / surface.side, tolerance / surface.side)
                best, best_score = Ground(within_band(backend, surface, given or band), up), score
            if not (guess.is_open or surface.cover < 0.3 or _may_be_upside_down(heights, band)):
                break
        if best and turn:
            break
    return best


def _may_be_upside_down(heights: Floats, band: Band) -> bool:
    """Then things hang below the surface, or it is the top of a wood: thick, and with little far above it."""
    n_hanging, n_standing = np.sum(heights < -2 * band.in_open), np.sum(heights > 3 * band.at_feet)
    return bool(n_hanging > 0.1 * n_standing or (band.at_feet > 0.5 and n_standing < 0.02 * len(heights)))
