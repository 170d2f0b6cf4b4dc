"""The tree of groups, and the numbering of clusters and noise groups that follows from it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backends.protocol.graph import GroupTable
from .._base.typing import Floats, Ints

RECORD = np.dtype([("parent", np.int64), ("depth", np.int64), ("size", np.int64), ("eps", np.float64)])


class Numbering(NamedTuple):
    label: Ints  # per group: the label of the points left in it
    noise_group: Ints  # per group: the noise group of the points left in it
    n_clusters: int
    records: NDArray[Any]  # the public table of groups


class Hierarchy:
    """Groups in order of creation. Final clusters are its leaves; a point left in any other group is noise."""

    def __init__(self, n_points: int) -> None:
        self.parent: Ints = np.array([-1])
        self.depth: Ints = np.array([0])
        self.size: Ints = np.array([n_points])
        self.eps: Floats = np.array([np.nan])
        self.clusters: Ints = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self.size)

    def add(self, parents: Ints, sizes: Ints) -> Ints:
        """Append groups and return their numbers."""
        first = len(self)
        self.depth = np.append(self.depth, self.depth[parents] + 1)
        self.parent = np.append(self.parent, parents)
        self.size = np.append(self.size, sizes)
        self.eps = np.append(self.eps, np.full(len(sizes), np.nan))
        return np.arange(first, len(self))

    def table(self) -> GroupTable:
        return GroupTable(self.parent, self.depth, self.size, self.eps)

    def grow(self, table: GroupTable) -> None:
        """Take a longer table in place of this one. Its new groups with no eps are final clusters."""
        new = np.arange(len(self), len(table.size))
        self.parent, self.depth, self.size = (column.astype(np.int64) for column in table[:3])
        self.eps = table.eps
        self.mark_final(new[np.isnan(self.eps[new])])

    def mark_final(self, groups: Ints) -> None:
        # A group whose points are all isolated merges into an empty cluster.
        self.clusters = np.append(self.clusters, groups[self.size[groups] > 0])

    def number(self, occupied: Ints) -> Numbering:
        """Number everything by size and position, so that the order of creation leaves no trace.

        `occupied` lists the groups with points left in them, in the lexicographic order of the smallest such points.
        """
        position = np.full(len(self), len(self))
        position[occupied] = np.arange(len(occupied))

        label = np.full(len(self), -1, np.int32)
        ranked = self._by_size(self.clusters, position)
        label[ranked] = np.arange(len(ranked))

        groups = self._breadth_first(position)
        groups = groups[(label[groups] < 0) & (self.size[groups] > 0)]
        noisy = groups[np.isin(groups, occupied)]
        noise_group = np.full(len(self), -1, np.int32)
        noise_group[noisy] = np.arange(len(noisy))
        return Numbering(label, noise_group, len(ranked), self._records(groups))

    def _breadth_first(self, own_position: Ints) -> Ints:
        """All groups by depth, then by parent, then by falling size, then by smallest point."""
        by_depth = np.argsort(self.depth, kind="stable")
        levels: list[Ints] = list(np.split(by_depth, np.flatnonzero(np.diff(self.depth[by_depth])) + 1))
        position = own_position.copy()
        for level in levels[:0:-1]:
            np.minimum.at(position, self.parent[level], position[level])
        place = np.zeros(len(self), np.int64)
        for depth, level in enumerate(levels[1:], 1):
            ranked = self._by_size(level, position)
            levels[depth] = ranked[np.argsort(place[self.parent[ranked]] * len(level) + np.arange(len(level)))]
            place[levels[depth]] = np.arange(len(level))
        return np.concatenate(levels)

    def _by_size(self, groups: Ints, position: Ints) -> Ints:
        """By falling size, then by position. One integer key sorts many times as fast as `lexsort`."""
        return groups[np.argsort(position[groups] - self.size[groups] * (len(self) + 1))]

    def _records(self, groups: Ints) -> NDArray[Any]:
        row = np.full(len(self) + 1, -1)  # the spare last entry maps the root's parent, -1, to itself
        row[groups] = np.arange(len(groups))
        records = np.empty(len(groups), RECORD)
        records["parent"] = row[self.parent[groups]]
        records["depth"] = self.depth[groups]
        records["size"] = self.size[groups]
        records["eps"] = self.eps[groups]
        return records
