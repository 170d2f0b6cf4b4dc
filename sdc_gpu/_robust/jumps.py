"""Splits the points along the borders across which density jumps."""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol.regions import NAT, Cells, JumpSteps, Limits, Merged
from .._backends.protocol.robust import ALL_LINKS, HEIGHT_STEP, NAT_OF_A_LINE
from .._backends.protocol.tuning import CELLS, CONTRAST_LIMITS
from .._base.typing import Array
from .sample import Sample


class Plateaus(NamedTuple):
    """Each array has a value for each point."""

    label: Array
    n_labels: int
    height: Array  # the sharp height of its side, which no jump has blurred
    nat: Array


def find_plateaus(sample: Sample, limits: Limits) -> Plateaus:
    steps, take = sample.steps.jumps(sample.survey.lot), sample.backend.take
    cell, cells, flats = _find_flats(sample, steps)
    fitted = steps.fit_heights(cells, flats.label, flats.regions)
    label, regions, most_edges = flats
    # Borders merge from the faintest up, and are measured afresh as their sides grow.
    for most_contrast in CONTRAST_LIMITS:
        if not most_edges or not (edges := steps.measure(cells, fitted, label, most_edges)).n_edges:
            break
        part, regions, most_edges = steps.merge_unless_jumps(regions, edges, limits, most_contrast)
        label = take(part, label)
        if most_contrast == math.inf and len(regions.size) == len(part):
            break
    return Plateaus(take(label, cell), len(regions.size), take(fitted, cell), take(cells.nat, cell))


def _find_flats(sample: Sample, steps: JumpSteps) -> tuple[Array, Cells, Merged]:
    """The cell of each point, the cells, and the unions of them whose log density one plane fits.

    Those start as the basins of the density's steepness. A jump is a ridge of that, so it runs between them.
    """
    survey, least_nat = sample.survey, NAT_OF_A_LINE // sample.dimension
    component, size, _ = sample.components
    links = survey.mutual & sample.spread(np.where(size < CELLS.fine_below, CELLS.fine_links, ALL_LINKS), component)
    trees = sample.steps.scatter(survey.lot, links)
    del links
    contacts = sample.steps.contacts(trees.label, len(trees.root), sample.near)
    regions = sample.describe(trees, survey.sharp_height, survey.nat, has_shape=False)
    cells, edges = steps.connect(contacts, regions)
    del contacts
    smoothed, nat = steps.smooth(cells, least_nat)
    cells = cells._replace(nat=nat.clip(least_nat, NAT_OF_A_LINE))
    regions.rows[:, NAT] = cells.nat * HEIGHT_STEP
    return trees.label, cells, steps.merge_while_flat(regions, edges, steps.downhill(cells, smoothed))
