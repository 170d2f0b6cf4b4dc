"""The whole-array operations that every backend provides.

Arrays live in the backend's memory and are C-contiguous. Indices are int32 and measures float64. `rows` lists the
points to work on, in any order. `group` has one entry per point, and arrays described as "per group" are indexed by it.
"""

from typing import Any, Protocol

from numpy.typing import DTypeLike, NDArray

from ..._base.typing import Array
from .graph import Clusters, Components, Cut, DensityField, Finisher, Rules
from .ground import GroundSteps
from .partitions import PartitionSteps
from .robust import PointSteps
from .search import Tree
from .sphere import SphereSteps


class Backend(Protocol):
    name: str
    xp: Any  # NumPy or CuPy
    n_threads: int
    rows_per_call: int  # roughly how many rows a level gets through in the time that the host takes for one call

    def to_host(self, array: Array) -> NDArray[Any]: ...

    def from_host(self, array: NDArray[Any], dtype: DTypeLike) -> Array: ...

    def take(self, values: Array, indices: Array) -> Array:
        """`values[indices]` for a vector of int32."""

    def look_up(self, rows: Array, index: Array, table: Array, out: Array) -> None:
        """`out[rows] = table[index[rows]]` for int32, where an index of -1 gives -1. `out` may be `index` itself."""

    def magnitude(self, data: Array) -> float:
        """The largest absolute value. It is not finite if any value is not."""

    def distinct(self, data: Array, factors: tuple[float, float]) -> tuple[Array, Array]:
        """Scale by both factors and drop repeated rows. Returns the points, and the point of each row.

        The points come in the backend's own spatial order, which its other operations rely on.
        """

    def tree(self, points: Array) -> Tree: ...

    def rank(self, points: Array, queries: Array, own: Array, candidates: Array) -> tuple[Array, Array]:
        """The squared distance to each candidate (int64), and each row's columns from the nearest to the furthest.

        A query's `own` point and missing candidates, which are -1, come last.
        """

    def robust_steps(self, points: Array, table: Array) -> PointSteps: ...

    def sphere_steps(self) -> SphereSteps: ...

    def ground_steps(self) -> GroundSteps: ...

    def partition_steps(self) -> PartitionSteps: ...

    def select(self, group: Array, wanted: Array, count: int | None = None) -> Array:
        """The rows in the groups that are `wanted`, given per group as uint8. Their `count` saves a GPU a wait."""

    def stale(self, rows: Array, table: Array, group: Array) -> Array:
        """The rows that have a neighbour in another group."""

    def mark_mutual(self, rows: Array | None, table: Array, degree: int, mutual: Array) -> Array:
        """Update `Neighbours.mutual` after `rows` of the table changed, or make it if both are None."""

    def reach(self, rows: Array, points: Array, table: Array, count: int, out: Array) -> None:
        """Sum the distances to the first `count` neighbours."""

    def group_minimum(self, rows: Array, group: Array, values: Array, n_groups: int) -> Array:
        """The smallest of the non-negative values in each group; infinity in an empty one."""

    def density(self, rows: Array, group: Array, reach: Array, smallest: Array, power: float, out: Array) -> None:
        """`(smallest[group] / reach) ** power`, and 1 where the two are equal."""

    def group_sum(self, rows: Array, group: Array, values: Array, n_groups: int) -> Array:
        """Sums of values from 0 to 1 that no order changes: per group, two uint64 in units of 2**-32 and 2**-64."""

    def isolate(self, rows: Array, group: Array, values: Array, mean: Array, threshold: float, density: Array) -> None:
        """Mark a point as isolated, by a density of NaN, where `values / mean[group]` is below the threshold."""

    def contract(self, rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
        """Reduce whole groups but for their sleepers, with `rows` in the order of `select`, to nodes and their edges.

        `eps` has a rising value for each step, in a row per group or in one row for all. Sets `node[rows]`, to -1 for
        an isolated point.
        """

    def expand(self, components: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
        """`points` and `reach` rank the nodes through `components.densest`. They may be in any order, and repeat."""

    def count_large(self, clusters: Clusters, node_group: Array, least: Array) -> Array:
        """For each group and step, the clusters of at least `least` points, which is given per group."""

    def number_large(self, clusters: Clusters, node_group: Array, cut: Cut) -> Array:
        """For each node, the number of its cluster, or -1. `cut.first` is consumed."""

    def finisher(self, points: Array, table: Array, rules: Rules) -> Finisher | None:
        """None if small groups are best taken level by level, like the others."""

    def relabel(self, rows: Array, cluster: Array, group: Array, merge: Array, label: Array, key: Array) -> Array:
        """Turn `label[rows]` from nodes into their `cluster` or -1, and set `key[rows]` to the group, or -1 likewise.

        Returns the loose rows: those with no cluster that are not isolated, in groups with `merge` set (uint8).
        """

    def first_labelled(self, rows: Array, table: Array, label: Array) -> Array:
        """For each row, its first neighbour whose label is not -1, or -1."""

    def join_neighbours(self, rows: Array, table: Array, key: Array, label: Array) -> Array:
        """Give each row the label of its first neighbour whose key is not -1. Returns the rows that have none."""

    def regroup(self, rows: Array, label: Array, first_group: int, n_labels: int, group: Array) -> Array:
        """Move the labelled rows to group `first_group + label`. Returns the count of each label."""

    def smallest_points(self, points: Array, group: Array, n_groups: int) -> Array:
        """The lexicographically smallest point of each group, or -1."""
