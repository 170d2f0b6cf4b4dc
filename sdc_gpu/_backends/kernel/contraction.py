"""Drives kernels/paper/contract.cu."""

import numpy as np

from ..._base.typing import Array
from ..protocol import Components, DensityField, EpsRange
from .runtime import LIGHT_GRAIN, Runtime, collect, trimmed


def contract(runtime: Runtime, rows: Array, field: DensityField, eps: EpsRange, node: Array) -> Components:
    points, neighbours, group, reach, density = field
    xp, launch = runtime.xp, runtime.launch
    edges = (neighbours.table, neighbours.table.shape[1], neighbours.degree)

    parent = xp.empty(len(points), np.int32)
    launch("start_sets", len(rows), rows, parent)
    launch("unite_mutual", len(rows), rows, *edges, neighbours.mutual, density, group, eps.low, parent)
    roots = collect(runtime, "list_roots", len(rows), rows, parent, density)
    size, densest, node_group = (xp.empty(len(roots), np.int32) for _ in range(3))
    launch("start_nodes", len(roots), roots, group, node, size, densest, node_group)
    launch("fill_nodes", len(rows), rows, parent, density, reach, points, points.shape[1], node, size, densest)

    borders, counts = parent, xp.zeros(2, np.uint64)  # the sets are done with, so their memory holds the list
    launch("list_borders", len(rows), rows, *edges, node, borders, counts)
    n_borders, most_edges = map(int, runtime.to_host(counts))
    found = [xp.empty(most_edges, dtype) for dtype in (np.int32, np.int32, np.float64)]
    length = xp.zeros(1, np.uint64)
    arguments = (borders, *edges, density, group, eps.high, node, *found, length)
    launch("list_node_edges", n_borders, *arguments, grain=LIGHT_GRAIN // 4)
    n_edges = int(runtime.to_host(length)[0])
    return Components(size, densest, node_group, *(trimmed(array, n_edges) for array in found))
