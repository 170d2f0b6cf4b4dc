"""Selection, contraction and expansion in their forms for the device, which are in kernels/paper."""

import numpy as np

from ..._base.typing import Array
from ..protocol import Clusters, Components, DensityField
from .frontier import Frontier
from .runtime import Runtime, collect, ladder_arguments, trimmed


def select(runtime: Runtime, group: Array, wanted: Array, count: int | None) -> Array:
    if count is None:
        return collect(runtime, "select_rows", len(group), group, wanted)
    rows = runtime.xp.empty(count, np.int32)
    runtime.launch("select_rows", len(group), group, wanted, rows, runtime.xp.zeros(1, np.uint64))
    return rows


def contract(runtime: Runtime, rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
    points, (table, degree, _), group, reach, density = field
    xp, launch, n_rows = runtime.xp, runtime.launch, len(rows)
    edges, counts = (table, table.shape[1], degree), xp.zeros(4, np.uint64)

    parent = _unite(runtime, rows, field, eps)
    launch("number_roots", n_rows, rows, parent, density, node, counts)
    launch("join_roots", n_rows, rows, parent, node)
    launch("list_borders", n_rows, rows, *edges, node, parent, counts[1:])  # the sets are done with
    n_nodes, n_borders, most_edges, _ = runtime.to_host(counts).tolist()
    borders = trimmed(parent, n_borders)
    del parent

    found = [xp.empty(most_edges, dtype) for dtype in (np.int32, np.int32, np.uint8)]
    launch(
        "list_node_edges", n_borders, borders, *edges, density, group, *ladder_arguments(eps), node, *found, counts[3:]
    )
    del borders
    nodes = xp.zeros(n_nodes, np.int32), xp.full(n_nodes, -1, np.int32), xp.empty(n_nodes, np.int32)
    launch("describe_nodes", n_rows, rows, node, group, reach.view(np.uint64), points, points.shape[1], *nodes)
    n_edges = int(runtime.to_host(counts)[3]) if most_edges else 0
    return Components(*nodes, *(array[:n_edges] for array in found))


def _unite(runtime: Runtime, rows: Array, field: DensityField, eps: Array) -> Array:
    """The parents of a forest whose trees are the nodes."""
    table, degree, mutual = field.neighbours
    parent, unsettled = runtime.xp.empty(len(table), np.int32), runtime.xp.empty(len(rows), np.uint8)
    openness = (field.density, field.group, *ladder_arguments(eps)[:2])
    runtime.launch("start_sets", len(rows), rows, table, table.shape[1], mutual, *openness, parent, unsettled)
    runtime.launch("unite_mutual", len(rows), rows, table, table.shape[1], degree, unsettled, *openness, parent)
    return parent


def expand(runtime: Runtime, graph: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
    seed = Frontier(runtime, graph, points, reach, n_steps).spread()
    size = runtime.xp.zeros(seed.shape, np.int32)
    runtime.launch("sum_cluster_sizes", len(graph.size), seed, graph.size, n_steps, size)
    return Clusters(seed, size)
