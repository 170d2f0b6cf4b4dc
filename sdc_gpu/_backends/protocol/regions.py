"""RobustSDC's steps on regions: cells, hills, and unions of them. kernels/robust/regions.cuh has the same layout.

Each backend numbers regions in its own way, so no result may depend on those numbers. A tie goes to the region whose
root has the lower lot, and then is lexicographically smaller. Sums are in fixed point or in that order, and no step
calls a logarithm or a power, so every backend gives the same bits.

All three kinds of merging are one loop. In a round, each region chooses its cheapest edge, some regions move into the
one beyond it, and those are pooled. It ends when none moves or waits. No rule looks further than a region's neighbours.
"""

from typing import NamedTuple, Protocol

from ..._base.typing import Array

MOST_COVARIANCE_COLUMNS = 4  # for wider data, regions keep only the trace of their covariance

# The columns of a region's row: the greatest height of a root in it; the mean nat, as one over the dimension; the mean
# logarithm of the size of the group that is being split; the mean height, as a whole number; its variance; the trace of
# the covariance of position; and its centre. For narrow data, the covariances of position with height and with itself
# follow. In variances and covariances, a height counts as a natural logarithm of spacing.
TOP, NAT, LOG_PEERS, HEIGHT, HEIGHT_VARIANCE, SPREAD, CENTRE = range(7)


def count_shaped(dim: int) -> int:
    """The columns of which regions keep a covariance."""
    return dim if dim <= MOST_COVARIANCE_COLUMNS else 0


def row_width(dim: int) -> int:
    return CENTRE + dim + count_shaped(dim) * (dim + 1)


class Regions(NamedTuple):
    root: Array  # the point that stands for each
    size: Array  # int64: distinct points
    mass: Array  # int64: their weight, in some unit
    rows: Array


class Contacts(NamedTuple):
    """The pairs of regions that edges join, each once and in any order."""

    pair: Array  # uint64: the lower region number above the higher
    counts: Array  # uint64: the edges between them
    saddle: Array  # uint64: whether the best edge is linked (bit 62), above its lower floor, above its start point


class Edges(NamedTuple):
    """Between regions. The pair zero is no edge."""

    pair: Array  # as in `Contacts`
    sums: Array  # 64-bit integers: the weight, then any sums for the first region's side, then those for the second's
    n_edges: int


class Cells(NamedTuple):
    """Compact sets of about six or twelve points. Each lists its edges in the order of their ends."""

    first: Array  # int64: the first edge of each cell, and the number of edges
    end: Array
    weight: Array  # the edges between points that it stands for
    length: Array
    size: Array
    centre: Array  # for narrow data only
    height: Array
    nat: Array


class Merged(NamedTuple):
    label: Array  # for each of the old regions
    regions: Regions
    most_edges: int  # that are left between them


class Limits(NamedTuple):
    """What a user's settings mean for the tests."""

    sensitivity: float
    least_size: int  # of a hill that stands alone, unless it is on a grid
    least_mass: int  # of any cluster


class Scale(NamedTuple):
    """Of a search for valleys."""

    rounds: int  # of smoothing that the heights have had
    is_last: bool


class Groups(NamedTuple):
    label: Array  # of each point
    size: Array  # int64


class JumpSteps(Protocol):
    """A step that merges uses up the regions and edges that it is given."""

    def connect(self, contacts: Contacts, cells: Regions) -> tuple[Cells, Edges]:
        """Without the slight contacts, which are many and blur a border, unless they alone hold the graph together."""

    def smooth(self, cells: Cells, least_nat: int) -> tuple[Array, Array]:
        """Heights and nats, averaged over neighbouring cells. Heights that differ much hardly mix, so jumps stay."""

    def downhill(self, cells: Cells, height: Array) -> Array:
        """For each cell, the neighbour towards which the steepness of `height` falls fastest, or itself."""

    def merge_while_flat(self, regions: Regions, edges: Edges, parent: Array) -> Merged:
        """Pool the trees of a forest, and go on while one plane fits the heights of two regions."""

    def fit_heights(self, cells: Cells, label: Array, planes: Regions) -> Array:
        """The height of each cell on the plane of its region."""

    def measure(self, cells: Cells, fitted: Array, label: Array, most_edges: int) -> Edges:
        """The edges between labels, with the sums for a regression of height on depth on each side."""

    def merge_unless_jumps(self, regions: Regions, edges: Edges, limits: Limits, most_contrast: float) -> Merged:
        """Across the measured borders that are no jumps, from the faintest up. The new regions have empty rows."""


class ValleySteps(Protocol):
    def merge_hills(
        self, hills: Regions, contacts: Contacts, groups: Groups, on_grid: Array, limits: Limits, scale: Scale
    ) -> Merged:
        """Each hill moves over its highest saddle, unless a test objects. `on_grid` is uint8, for each point.

        Only a hill that is too small to stand alone may leave its group. It uses up the hills and their contacts.
        """
