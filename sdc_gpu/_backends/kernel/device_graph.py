"""Selection, contraction and expansion in their forms for the device, which are in kernels/paper."""

import numpy as np

from ..._base.typing import Array
from ..protocol import Clusters, Components, DensityField
from .frontier import Frontier
from .runtime import Runtime, collect, ladder_arguments

_GRADES_PER_WORD = 8  # of kernels/paper/contract.cu


def select(runtime: Runtime, group: Array, wanted: Array, count: int | None) -> Array:
    if count is None:
        return collect(runtime, "select_rows", len(group), group, wanted)
    rows = runtime.xp.empty(count, np.int32)
    runtime.launch("select_rows", len(group), group, wanted, rows, runtime.counters(1))
    return rows


def contract(runtime: Runtime, rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
    """This is a fit's peak of memory, so each array goes before the next comes."""
    (table, degree, _), points, group = field.neighbours, field.points, field.group
    xp, launch, n_rows = runtime.xp, runtime.launch, len(rows)
    edges, counts = (rows, table, table.shape[1], degree), runtime.counters(3)
    if field.density is None:
        field.density = xp.zeros(len(table), np.float64)

    parent = _unite(runtime, rows, field, eps)
    launch("make_nodes", n_rows, rows, parent, field.density, node, counts)
    launch("join_roots", n_rows, rows, parent, node)
    del parent
    grades = xp.empty((-(-degree // _GRADES_PER_WORD), n_rows), np.uint32)
    launch("grade_edges", n_rows, *edges, field.density, group, *ladder_arguments(eps), node, grades, counts[1:])
    field.density = None
    n_nodes, n_edges, _ = runtime.to_host(counts).tolist()

    found = [xp.empty(n_edges, dtype) for dtype in (np.int32, np.int32, np.uint8)]
    nodes = [xp.empty(n_nodes, np.int32) for _ in range(3)]
    launch("list_node_edges", n_rows, *edges, node, grades, *found, counts[2:], n_nodes, *nodes[:2])
    del grades
    launch("describe_nodes", n_rows, rows, node, group, field.reach, points, points.shape[1], *nodes)
    return Components(*nodes, *found)


def _unite(runtime: Runtime, rows: Array, field: DensityField, eps: Array) -> Array:
    """The parents of a forest whose trees are the nodes."""
    table, degree, mutual = field.neighbours
    parent = (runtime.xp.zeros if field.has_sleepers else runtime.xp.empty)(len(table), np.int32)  # theirs are read too
    openness = (mutual, field.density, field.group, *ladder_arguments(eps)[:2])
    runtime.launch("start_sets", len(rows), rows, table, table.shape[1], *openness, parent)
    runtime.launch("unite_mutual", len(rows), rows, table, table.shape[1], degree, *openness, parent)
    return parent


def expand(runtime: Runtime, graph: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
    seed = Frontier(runtime, graph, points, reach, n_steps).spread()
    size = runtime.xp.zeros(seed.shape, np.int32)
    runtime.launch("sum_cluster_sizes", len(graph.size), seed, graph.size, n_steps, size)
    return Clusters(seed, size)
