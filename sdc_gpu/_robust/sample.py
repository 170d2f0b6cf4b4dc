"""What every stage knows of the points: their neighbours, their weights, and the density that both imply."""

import math
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.regions import Regions
from .._backends.protocol.robust import ALL_LINKS, Components, PointSteps, Survey, Trees
from .._base.typing import Array, Floats, Ints


class Weights(NamedTuple):
    mass: Array  # int64, so that sums do not depend on their order: each weight in units, rounded up
    unit: float  # a power of two below 1, which keeps whole numbers exact
    is_spike: Array  # a point that outweighs its neighbours by far


class Spacing(NamedTuple):
    """Per point, what the steps between its neighbours' distances show. See `PointSteps.gaps`."""

    gaps: Array
    has_tie: Array


class Borders(NamedTuple):
    """On the host, each pair of regions that edges join, in any order."""

    lower: Ints
    upper: Ints
    n_edges: Ints
    height: Ints  # of the lower end of the highest edge


class Sample(NamedTuple):
    backend: Backend
    steps: PointSteps
    points: Array
    dimension: int  # of the space
    table: Array  # WIDTH neighbours; if there are too few, the farthest repeats
    survey: Survey  # its heights include the weights
    near: Array  # the links that connect: all but those from a stray into something far finer
    components: Components
    on_grid: Array  # uint8: whether a point is a spot of a grid with many rows, and so no sample of the density
    spacing: Spacing | None = None  # None if there can be no islands
    weights: Weights | None = None  # None if all are 1

    def weigh(self, group: Array, n_groups: int) -> Floats:
        """The weight of each group, on the host. Points of group -1 are left out."""
        mass, unit = (self.weights.mass, self.weights.unit) if self.weights else (None, 1.0)
        return self.backend.to_host(self.steps.tally(group, n_groups, mass)) * unit

    def sum_per_component(self, values: Array) -> Ints:
        """On the host."""
        label, size, _ = self.components
        return self.backend.to_host(self.steps.tally(label, len(size), values.astype(np.int64)))

    def describe(self, trees: Trees, height: Array, nat: Array, *, has_shape: bool) -> Regions:
        regions = self.steps.describe(trees, height, nat, has_shape)
        if self.weights:
            regions = regions._replace(mass=self.steps.tally(trees.label, len(trees.root), self.weights.mass))
        return regions

    def find_borders(self, region: Array, n_regions: int) -> Borders:
        """Along all edges, near or not."""
        edges = self.backend.xp.full(len(region), ALL_LINKS, np.int32)
        found = self.steps.contacts(region, n_regions, edges, (edges, self.survey.height))
        pair, n_edges, saddle = self.backend.to_host(self.backend.xp.stack(found)).view(np.int64)
        return Borders(pair >> 32, pair & 2**32 - 1, n_edges, saddle >> 32 & 2**30 - 1)

    def to_mass(self, weight: int) -> int:
        return min(math.ceil(weight / self.weights.unit), 2**62) if self.weights else weight

    def spread(self, values: Array, group: Array) -> Array:
        """From one integer per group, on the host, to one per point."""
        return self.backend.take(self.backend.from_host(values, np.int32), group)
