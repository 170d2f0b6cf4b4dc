"""Splits the graph of cells along the borders across which density jumps."""

import numpy as np

from .._backends.protocol.regions import NAT, Cells, Limits, Regions
from .._backends.protocol.robust import GROWTH_ON_A_LINE, Layer
from .._backends.protocol.tuning import CELLS, CONTRAST_LIMITS, JUMPS
from .._base.typing import Array
from .sample import Sample


def find_cells(sample: Sample) -> tuple[Array, Regions, Cells]:
    """The cell of each point, and the cells as regions and as a graph."""
    steps, survey = sample.steps, sample.survey
    links = survey.mutual & CELLS.fine_links if len(sample.points) < CELLS.fine_below else survey.mutual
    layer = Layer(steps.scatter(survey.lot, links), survey.sharp_height, survey.growth)
    cell, _, regions = sample.describe(layer, has_shape=False)
    cells = steps.jumps.connect(steps.contacts(cell, len(regions.size), survey.mutual, None), regions)
    nat = steps.jumps.diffuse(cells, cells.nat * (1 / GROWTH_ON_A_LINE), CELLS.dimension_rounds)
    regions.rows[:, NAT] = nat = nat.clip(1 / sample.dimension, 1.0)
    return cell, regions, cells._replace(nat=nat)


class Plateaus:
    """Unions of cells. They start as the basins of the density's steepness: a jump is a ridge of that, so it runs
    between them, and their borders are too smooth to fit noise.
    """

    def __init__(self, sample: Sample, regions: Regions, cells: Cells) -> None:
        self._backend, self._merging, self._steps = sample.backend, sample.steps.merging, sample.steps.jumps
        self._cells, steps = cells, self._steps
        self._n_steps = CELLS.curve_steps if sample.is_curve else CELLS.walk_steps
        self._smoothed = steps.diffuse(cells, cells.level, CELLS.smoothing_rounds)
        steepness = steps.diffuse(cells, steps.steepness(cells, self._smoothed), 1)
        self.label, self.regions = self._merging.merge(regions, steps.downhill(cells, steepness))
        self._edges = self._merging.contract(cells.edges, self.label)

    def _merge(self, choices: Array, limit: float) -> None:
        part, self.regions = self._merging.merge(self.regions, self._merging.stars(choices, limit, self.regions.size))
        self.label, self._edges = self._backend.take(part, self.label), self._merging.contract(self._edges, part)

    def merge_while_flat(self) -> None:
        """While one plane fits their log density."""
        while costs := self._merging.summarise(choices := self._steps.fit_planes(self.regions, self._edges)):
            # Only the better half may go, so that doubtful merges wait until their regions have grown.
            self._merge(choices, costs[1])

    def merge_unless_jumps(self, limits: Limits) -> None:
        """From the faintest border up."""
        is_measured = False
        for limit in CONTRAST_LIMITS:
            if not len(self._edges.pair):
                return
            if not is_measured:
                n_edges = len(self._edges.pair)
                self._edges = self._steps.measure(self._cells, self._smoothed, self.label, n_edges, self._n_steps)
            is_measured, allowed = True, JUMPS.first_contrast
            while costs := self._merging.summarise(choices := self._steps.judge(self.regions, self._edges, limits)):
                if costs[0] > limit:
                    break
                is_measured, allowed = False, max(allowed, JUMPS.contrast_growth * costs[0])
                self._merge(choices, min(allowed, limit))

    def inner_level(self) -> Array:
        """The level of each cell's own side, carried out to its border, where cells are a blend of both sides."""
        steps, cells = self._steps, self._cells
        trust = self._backend.xp.where(steps.crossings(cells, self.label) < 0, np.float64(1), CELLS.border_trust)
        level, trust = (steps.diffuse(cells, v, CELLS.level_rounds, self.label) for v in (cells.level * trust, trust))
        return level / trust
