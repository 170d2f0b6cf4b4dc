"""Keeps the borders along which density dips: each hill merges over its highest saddle unless a test objects."""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol.regions import Groups, Limits, Regions, Scale
from .._backends.protocol.robust import CERTAIN, WIDTH
from .._backends.protocol.tuning import POINTS, log_smoothing
from .._base.typing import Array, Ints
from .sample import Sample


class Slopes(NamedTuple):
    """Per point, the density whose hills are sought."""

    height: Array
    nat: Array
    links: Array  # none leaves a group


def split_at_valleys(
    sample: Sample, groups: Groups, slopes: Slopes, limits: Limits, scale: Scale
) -> tuple[Array, Regions]:
    """A finer group for each point, and those groups. Only a hill that is too small to stand alone leaves its own."""
    backend, steps, lot, (height, nat, links) = sample.backend, sample.steps, sample.survey.lot, slopes
    basins = steps.climb(height, lot, links, sample.near)
    floor = steps.floors(height, links, nat, backend.from_host(_drop_by_links(scale.rounds), np.int32))
    contacts = steps.contacts(basins.label, len(basins.root), sample.near, (links, floor))
    del floor
    hills = sample.describe(basins, height, nat, has_shape=True)
    label, hills, _ = steps.valleys(lot).merge_hills(hills, contacts, groups, sample.on_grid, limits, scale)
    return backend.take(label, basins.label), hills


def _drop_by_links(rounds: int) -> Ints:
    """In a narrow valley a point finds its neighbours on the slopes, and so seems denser than it is. They do not list
    it in turn, so its share of mutual neighbours corrects that. The correction fades with the noise, which it adds to.
    """
    shortfall = np.log(np.maximum((POINTS.usual_links + 1) / np.arange(1, WIDTH + 2), 1))
    return np.rint(CERTAIN * shortfall * math.exp(-log_smoothing(rounds) / 2)).astype(np.int32)
