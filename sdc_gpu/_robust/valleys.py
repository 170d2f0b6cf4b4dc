"""Keeps the borders along which density dips: each hill merges over its highest saddle unless a test objects."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol.regions import LOG_PEERS, NAT, Limits, Regions
from .._backends.protocol.robust import CERTAIN, HEIGHT_STEP, WIDTH, Layer
from .._backends.protocol.tuning import POINTS, VALLEYS, log_smoothing
from .._base.typing import Array, Ints
from .sample import Sample


class Slopes(NamedTuple):
    """Per point, the density whose hills are sought."""

    height: Array
    nat: Array  # as a height
    links: Array  # none leaves a group
    rounds: int  # of smoothing that the heights have had


def split_at_valleys(
    sample: Sample, group: Array, n_groups: int, slopes: Slopes, limits: Limits
) -> tuple[Array, Regions]:
    """A finer group for each point, and those groups. Only a hill that is too small to stand alone leaves its own."""
    backend, steps, (height, nat, links, rounds) = sample.backend, sample.steps, slopes
    layer = Layer(steps.climb(height, sample.survey.lot, links), height, nat)
    basin, roots, hills = sample.describe(layer, has_shape=True)
    group_of_basin = backend.take(group, roots)
    log_sizes = np.log(backend.to_host(steps.tally(group, n_groups, None)).clip(1))
    hills.rows[:, LOG_PEERS] = backend.from_host(log_sizes, np.float64)[group_of_basin]
    hills.rows[:, NAT] *= HEIGHT_STEP
    floor = steps.floors(height, links, nat, backend.from_host(_drop_by_links(rounds), np.int32))
    saddles = steps.valleys.saddles(steps.contacts(basin, len(roots), links, floor), hills, group_of_basin)

    label = part = backend.xp.arange(len(roots), dtype=np.int32)
    for turn in itertools.count():
        if (saddles := steps.valleys.carry(saddles, part, hills, limits)) is None:
            break
        parent = steps.valleys.move(saddles, hills, limits, rounds, turn < VALLEYS.patient_rounds)
        part, hills = steps.merging.merge(hills, parent)
        if len(hills.size) == len(part):
            break
        label = backend.take(part, label)
    return backend.take(label, basin), hills


def _drop_by_links(rounds: int) -> Ints:
    """In a narrow valley a point finds its neighbours on the slopes, and so seems denser than it is. They do not list
    it in turn, so its share of mutual neighbours corrects that. The correction fades with the noise, which it adds to.
    """
    shortfall = np.log(np.maximum((POINTS.usual_links + 1) / np.arange(1, WIDTH + 2), 1))
    return np.rint(CERTAIN * shortfall * math.exp(-log_smoothing(rounds) / 2)).astype(np.int32)
