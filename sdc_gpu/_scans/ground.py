"""Which points are ground: those near the surface, for the direction of up that gives the most convincing one."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats
from .._base.warning import SuitabilityWarning, warn
from .arguments import Hints
from .band import band_limits
from .sample import Sample, draw_sample
from .scan import Scan
from .trial import Trial, try_direction
from .up import Guess, guess_up

_CLEAR_LEAD = 1.25


class Ground(NamedTuple):
    mask: Array
    up: Floats | None
    is_beneath: Array  # reflections and other false returns


def ground_or_warning(backend: Backend, scan: Scan, hints: Hints) -> Ground:
    if scan.sample and (ground := _locate_ground(backend, scan.cloud, scan.sample, hints)):
        return ground
    if len(scan.cloud):
        advice = "say which way is up" if hints.up is None else "check the direction of up"
        warn(
            "found no ground: no wide, thin surface lies under the rest of the cloud. "
            f"If it has one, {advice}, and give x, y and z in one unit, not in degrees",
            SuitabilityWarning,
        )
    mask, is_beneath = backend.xp.zeros((2, len(scan.cloud)), bool)
    return Ground(mask, hints.up, is_beneath)


def likeliest_up(scan: Scan, hints: Hints) -> Floats | None:
    """For a scan whose ground is known already."""
    return guess_up(scan.sample.points, None).ups[0] if hints.up is None and scan.sample else hints.up


def _locate_ground(backend: Backend, cloud: Array, sample: Sample, hints: Hints) -> Ground | None:
    guess = guess_up(sample.points, hints.up)
    if guess.shelf is None:
        return _best_ground(backend, cloud, sample, guess, hints.tolerance)
    # A table hides the floor in some places and not in others, so each is found without the other.
    is_low = along(cloud, sample.origin, guess.shelf.normal) < guess.shelf.level * sample.unit
    (mask, is_beneath), up = backend.xp.zeros((2, len(cloud)), bool), None
    for is_inside in [is_low] if guess.shelf.is_ceiling else [is_low, ~is_low]:
        rows = backend.xp.flatnonzero(is_inside)
        layer, is_shaded = cloud[rows], is_inside is is_low and not guess.shelf.is_ceiling
        drawn = draw_sample(backend, layer)
        if drawn and (ground := _best_ground(backend, layer, drawn, guess, hints.tolerance, is_shaded)):
            mask[rows], up, is_beneath[rows] = ground
    return None if up is None else Ground(mask, up, is_beneath)


def along(cloud: Array, origin: Floats, direction: Floats) -> Array:
    """Not a matrix product, whose rounding differs from one machine to the next."""
    with np.errstate(invalid="ignore", over="ignore"):
        return sum((cloud[:, axis] - float(origin[axis])) * float(direction[axis]) for axis in range(3))


def _best_ground(
    backend: Backend, cloud: Array, sample: Sample, guess: Guess, tolerance: float | None, is_shaded: bool = False
) -> Ground | None:
    trials: list[Trial] = []
    for turn, up in enumerate(guess.ups):
        trial = try_direction(backend, cloud, sample, up)
        if trial and (not trial.is_rugged or len(guess.ups) == 1):
            trials.append(trial)
        if trials and (turn or (trials[0].is_convincing and not guess.is_open)):
            break
    if not trials:
        return None
    best, *others = sorted(trials, key=lambda trial: trial.score, reverse=True)
    if best.is_in_islands and not is_shaded:  # a table cuts the floor into islands too
        warn(
            "what was taken for the ground lies in separate islands, as roofs do. "
            "If the cloud has no ground, say so with ground=False or --ground none",
            SuitabilityWarning,
        )
    elif others and best.score < _CLEAR_LEAD * others[0].score:
        chosen = ", ".join(f"{value:.2f}" for value in best.surface.up.round(2) + 0.0)
        warn(f"up was taken to be ({chosen}), but the choice was close. Give it with up= or --up", SuitabilityWarning)
    return _ground_of(backend, best, tolerance)


@np.errstate(invalid="ignore", over="ignore")
def _ground_of(backend: Backend, trial: Trial, tolerance: float | None) -> Ground:
    surface = trial.surface
    if tolerance is None:
        cell = surface.grids[0].cell_of_point.astype(np.int64)  # or each `take` would convert it
        lowest, highest = (limit.take(cell) for limit in band_limits(backend, surface, trial.band))
    else:
        lowest, highest = -2 * tolerance / surface.side, tolerance / surface.side
    mask = (surface.heights > lowest) & (surface.heights <= highest)
    return Ground(mask, surface.up, ~mask & (surface.heights < 0))
