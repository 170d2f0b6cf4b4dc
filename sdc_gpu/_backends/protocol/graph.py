"""The graphs of the paper's method."""

from typing import NamedTuple, Protocol

from ..._base.typing import Array


class Neighbours(NamedTuple):
    """The neighbour graph with what follows from it alone."""

    table: Array  # as `Search.neighbours` gives it
    degree: int  # the leading columns that are edges
    mutual: Array  # the backend's note of edges that run both ways, from `Backend.mark_mutual`


class DensityField(NamedTuple):
    """What decides, point by point, which edges are open and which seeds come first."""

    points: Array
    neighbours: Neighbours
    group: Array
    reach: Array
    density: Array  # NaN for an isolated point


class EpsRange(NamedTuple):
    """Per group, the lowest and the highest eps at which it will be expanded."""

    low: Array
    high: Array


class Components(NamedTuple):
    """A graph whose nodes are sets of points that reach one another at the lowest eps."""

    size: Array
    densest: Array  # a point
    group: Array
    source: Array  # the edges between nodes; a pair may repeat
    target: Array
    gap: Array  # the smallest eps that opens the edge, or any value up to the lowest eps if that does


class Expansion(Protocol):
    """Repeated expansions of one `Components` graph."""

    def seeds(self, eps: Array) -> Array:
        """For each node, the densest node that reaches it along edges open at `eps`, given per group.

        The next call may overwrite the result.
        """
