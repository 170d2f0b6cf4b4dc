"""The graphs of the paper's method."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..._base.typing import Array, Bools, Floats, Ints

MOST_STEPS = 8  # values of eps that one graph is expanded at
UNCUT, WHOLE = -1, -2  # in place of a step: the group gives no cluster, or all of its nodes form one


class Neighbours(NamedTuple):
    """The neighbour graph with what follows from it alone."""

    table: Array  # as `Search.neighbours` gives it
    degree: int  # the leading columns that are edges
    mutual: Array  # the backend's note of edges that run both ways, at both ends, from `Backend.mark_mutual`


@dataclass
class DensityField:
    """What decides, point by point, which edges are open and which seeds come first."""

    points: Array
    neighbours: Neighbours
    group: Array
    reach: Array
    # NaN for an isolated point; None if every edge is open. `Backend.contract` may drop it early, to make room.
    density: Array | None
    has_sleepers: bool = False  # the rows leave out some points of their groups, which count as isolated


class Components(NamedTuple):
    """A graph whose nodes are sets of points that reach one another at the first step."""

    size: Array
    densest: Array  # a point
    group: Array
    source: Array  # the edges between nodes; a pair may repeat
    target: Array
    step: Array  # uint8: the first that opens the edge, which may lie beyond the last


class Clusters(NamedTuple):
    """The expansions of a graph, with a row of nodes for each step."""

    seed: Array  # the densest node that reaches each along open edges
    size: Array  # at a seed, the points of its cluster, and otherwise 0


class Cut(NamedTuple):
    """Per group, which clusters to number."""

    step: Array  # or UNCUT, or WHOLE
    least: Array  # smaller clusters get no number
    first: Array  # the number of the group's first cluster; the others follow in any order


class Rules(NamedTuple):
    """The parameters that the method needs from step 2 on, with counts that leave out the point itself."""

    degree: int
    density_count: int
    noise_count: int
    power: float
    noise_threshold: float
    min_cluster_size: int
    min_component_size: int
    min_cluster_fraction: float
    ladder: Floats


class GroupTable(NamedTuple):
    """A row for each group of a hierarchy, on the host."""

    parent: Ints
    depth: Ints
    size: Ints
    eps: Floats  # NaN for a group that has not been expanded


class Finisher(Protocol):
    """Takes groups of up to `largest` points through the rest of the method by itself, each as a whole."""

    largest: int

    def finish(self, groups: Ints, is_small_piece: Bools, table: GroupTable, group: Array, reach: Array) -> GroupTable:
        """Moves the points of `groups` on in `group`, and returns the table with the eps and the groups that it found.

        The new groups with no eps are final clusters.
        """
