"""Drives kernels/host/finish."""

import numpy as np

from ..._base.typing import Array, Bools, Ints
from ..protocol.graph import MOST_STEPS, GroupTable, Rules
from . import host_graph, host_tree
from .runtime import ONE_BY_ONE, Runtime

_MOST_POINTS, _MOST_COLUMNS, _WIDEST_ROW = 65_535, 8, 8  # the kernel's limits
_BUNDLE = 1024  # points: smaller groups go to a thread together


def suits(runtime: Runtime, points: Array, table: Array, rules: Rules) -> bool:
    fits = points.shape[1] <= _MOST_COLUMNS and table.shape[1] <= _WIDEST_ROW and len(rules.ladder) <= MOST_STEPS
    return runtime.name == "cpu" and fits


class HostFinisher:
    def __init__(self, runtime: Runtime, points: Array, table: Array, rules: Rules) -> None:
        self._runtime, self._points, self._table, self._rules = runtime, points, table, rules
        # One thread takes a group about as far as two do level by level, so only a larger one would keep them waiting.
        self.largest = min(max(2 * len(points) // runtime.n_threads, 4 * _BUNDLE), _MOST_POINTS)

    def finish(self, groups: Ints, is_small_piece: Bools, table: GroupTable, group: Array, reach: Array) -> GroupTable:
        runtime, rules, n_groups = self._runtime, self._rules, len(table.size)
        ids = groups[np.argsort(-table.size[groups])].astype(np.int32)
        sizes = table.size[ids]
        ends = sizes.cumsum()
        wanted, is_small, first = (
            np.zeros(n_groups, np.uint8),
            np.zeros(n_groups, np.uint8),
            np.zeros(n_groups, np.int32),
        )
        wanted[groups], is_small[groups], first[ids] = 1, is_small_piece, ends - sizes

        rows = host_graph.select(runtime, group, wanted, None)
        members, position = np.empty_like(rows), np.empty_like(group)
        runtime.launch("list_members", 1, rows, len(rows), group, first, np.zeros_like(first), members, position)

        # A group that splits has two large parts or more, and each of the last ones gives clusters of a least size.
        most = n_groups + len(ids) + len(rows) * 3 // rules.min_cluster_size + len(rows) // rules.min_component_size
        found: list[Array] = [np.empty(most, dtype) for dtype in (np.int32, np.int32, np.int32, np.float64)]
        for column, known in zip(found, table, strict=True):
            column[:n_groups] = known
        bundles = np.append(np.flatnonzero(np.diff((ends - sizes) // _BUNDLE)) + 1, len(ids)).astype(np.int32)
        cloud = (self._points, reach, self._table, group, position, self._points.shape[1], self._table.shape[1])
        settings = (*rules, len(rules.ladder), host_tree.WIDEST_INSTRUCTIONS)
        count, result, failed = np.array([n_groups], np.uint64), rows, np.zeros(1, np.int32)
        arguments = (ids, bundles, is_small, first, members, *cloud, *settings, *found, count, result, failed)
        runtime.launch("finish_groups", len(bundles), *arguments, grain=ONE_BY_ONE)
        if failed[0]:
            raise MemoryError("no memory to finish the small groups")
        runtime.launch("put", len(members), result, members, group)
        return GroupTable(*(column[: count[0]] for column in found))
