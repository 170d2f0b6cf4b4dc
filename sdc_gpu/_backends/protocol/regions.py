"""RobustSDC's steps on regions: cells, hills, and unions of them. kernels/robust/regions.cuh has the same layout.

Regions are numbered in an order that depends on the points alone, and that order settles every tie. Sums are in fixed
point or in that order, and no step calls a logarithm or a power, so every backend gives the same bits.

A *level* is minus the natural logarithm of a spacing, and *nat* the change of level for a factor e in density: one over
the dimension that the cloud has there. A *choice* is a region's cheapest edge, in a form that only the backend reads.
"""

from typing import Any, NamedTuple, Protocol

from ..._base.typing import Array

MOST_COVARIANCE_COLUMNS = 4  # for wider data, regions keep only the trace of their covariance

# The columns of a region's row: the greatest height of a root in it; the means of nat, of the logarithm of the size of
# the group that is being split, and of level; the variance of level; the trace of the covariance of position; and its
# centre. For narrow data, the covariances of position with level and with itself follow.
TOP, NAT, LOG_PEERS, LEVEL, LEVEL_VARIANCE, SPREAD, CENTRE = range(7)


def count_shaped(dim: int) -> int:
    """The columns of which regions keep a covariance."""
    return dim if dim <= MOST_COVARIANCE_COLUMNS else 0


def row_width(dim: int) -> int:
    return CENTRE + dim + count_shaped(dim) * (dim + 1)


class Regions(NamedTuple):
    size: Array  # int64: distinct points
    mass: Array  # int64: their weight, in some unit
    rows: Array
    dim: int


class Contacts(NamedTuple):
    """The pairs of regions that edges join, each once and in any order."""

    pair: Array  # uint64: the lower region number above the higher
    counts: Array  # uint64: the edges between them
    saddle: Array  # uint64: whether the best edge is linked (bit 62), above its lower floor, above its start point


class Edges(NamedTuple):
    pair: Array  # as in `Contacts`
    sums: Array  # 64-bit integers: the weight, then any sums for the first region's side, then those for the second's


class Cells(NamedTuple):
    """Compact sets of about a dozen points. Their edges are listed both ways, and sorted."""

    first: Array  # int64: the first edge of each cell, and the number of edges
    edges: Edges
    length: Array
    size: Array
    level: Array
    nat: Array


class Limits(NamedTuple):
    """What a user's settings and weights mean for the tests."""

    sensitivity: float
    least_size: int  # of a hill that stands alone
    least_mass: int  # of any cluster
    is_grid: bool  # whether the points are spots of a grid, and so no sample of the density


class MergeSteps(Protocol):
    def summarise(self, choices: Array) -> tuple[float, float] | None:
        """The lowest of the choices' costs, and about their geometric mean. None if no region has a choice."""

    def stars(self, choices: Array, limit: float, size: Array) -> Array:
        """A parent for each region, by the choices that cost at most `limit`.

        The larger of two regions that choose each other takes in all that choose it. Longer chains would join regions
        that were never compared.
        """

    def merge(self, regions: Regions, parent: Array) -> tuple[Array, Regions]:
        """Pool each tree of a forest. Returns the part of each region, and the parts in the order of their roots."""

    def contract(self, edges: Edges, label: Array) -> Edges:
        """The edges between parts, each once and in any order."""


class JumpSteps(Protocol):
    def connect(self, contacts: Contacts, cells: Regions) -> Cells:
        """Without the slight contacts, which are many and blur a border, unless they alone hold the graph together."""

    def diffuse(self, cells: Cells, values: Array, rounds: int, label: Array | None = None) -> Array:
        """Average over neighbouring cells, or over those of the same label."""

    def steepness(self, cells: Cells, level: Array) -> Array:
        """The root mean square of the slope along each cell's edges."""

    def downhill(self, cells: Cells, values: Array) -> Array:
        """For each cell, the neighbour towards which the values fall fastest, or itself."""

    def fit_planes(self, regions: Regions, edges: Edges) -> Array:
        """Choices among the pairs whose levels one plane fits, by their misfit over the weight of their edge."""

    def crossings(self, cells: Cells, label: Array) -> Array:
        """Which of each cell's edges is its heaviest to another label. It is -1 unless the cell is on a border."""

    def measure(self, cells: Cells, smoothed: Array, label: Array, n_edges: int, n_steps: int) -> Edges:
        """The `n_edges` edges between labels, with the sums for a regression of level on depth on each side. Those
        cover the cells that a walk of `n_steps` from the border reaches.
        """

    def judge(self, regions: Regions, edges: Edges, limits: Limits) -> Array:
        """Choices among the measured borders that are no jumps, by the contrast across them."""


class ValleySteps(Protocol):
    def saddles(self, contacts: Contacts, hills: Regions, group: Array) -> Any:
        """One saddle for each contact, in a form that only the backend reads."""

    def carry(self, saddles: Any, label: Array, hills: Regions, limits: Limits) -> Any:
        """The saddles that stay open once hills have merged by `label`, or None if none does. A pair may repeat.

        Only a hill that is too small to stand alone may leave its group.
        """

    def move(self, saddles: Any, hills: Regions, limits: Limits, rounds: int, is_patient: bool) -> Array:
        """A parent for each hill: the one beyond its highest saddle, unless a test objects, after so many `rounds` of
        smoothing. A patient hill waits for a partner that is about to grow.
        """
