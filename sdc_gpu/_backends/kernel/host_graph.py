"""Selection, contraction and expansion in their forms for the host, which are in kernels/host."""

import numpy as np

from ..._base.typing import Array
from ..protocol import Clusters, Components, DensityField
from .layout import LEAF_SIZE, count_inner_levels, count_leaves
from .runtime import LIGHT_GRAIN, Runtime, ladder_arguments

_TILE = 2048  # points
_SHORTEST_RUN, _LONGEST_RUN = 1024, 8192  # points; the longest is the kernel's limit
_RUNS_PER_THREAD = 4
_MOST_SHARES = 8  # each share of an expansion reads every edge
_MOST_EDGES = 2**32 - 2


def select(runtime: Runtime, group: Array, wanted: Array, count: int | None) -> Array:
    counts = np.empty(-(-len(group) // _TILE), np.int32)
    runtime.launch("count_tile_rows", len(counts), _TILE, len(group), group, wanted, counts, grain=4)
    ends = counts.cumsum(dtype=np.int32)
    rows = np.empty(ends[-1] if len(ends) else 0, np.int32)
    runtime.launch("write_tile_rows", len(counts), _TILE, group, wanted, counts, ends, rows, grain=4)
    return rows


def contract(runtime: Runtime, rows: Array, field: DensityField, eps: Array, node: Array) -> Components:
    (table, degree, mutual), points, group = field.neighbours, field.points, field.group
    starts = rows.searchsorted(_subtree_starts(len(table), len(rows) // (_RUNS_PER_THREAD * runtime.n_threads)))
    density = (1, field.reach) if field.density is None else (0, field.density)
    graph = (rows, starts, table, table.shape[1], degree, mutual, *density, group, *ladder_arguments(eps))
    priority = (field.reach, points, points.shape[1])
    nodes = [np.empty(len(rows), np.int32) for _ in range(3)]  # pages that are never written cost nothing
    capacity, n_links = -1, len(rows) * degree // 2
    while n_links > capacity:
        capacity, links, counts = n_links, _room_for_edges(n_links), np.zeros(2, np.uint64)
        results = (node, *nodes, capacity, *links, counts)
        runtime.launch("contract_runs", len(starts) - 1, *graph, *priority, *results, grain=1)
        n_nodes, n_links = counts.tolist()
    edges, length = _room_for_edges(n_links), np.zeros(1, np.uint64)
    runtime.launch("resolve_links", n_links, *links, node, n_links, *edges, length)
    return Components(*(array[:n_nodes] for array in nodes), *(array[: length[0]] for array in edges))


def _subtree_starts(n_points: int, most: int) -> Array:
    """Cuts the points into subtrees, which few edges leave, of about `most` points or fewer."""
    length = min(max((1 << most.bit_length()) // 2, _SHORTEST_RUN), _LONGEST_RUN)
    # The leftmost leaves lie one level deeper than the others, whose subtrees line up with the end.
    n_leaves = count_leaves(n_points)
    deep, end = (2 * n_leaves - (1 << count_inner_levels(n_points))) * LEAF_SIZE, n_leaves * LEAF_SIZE
    return np.concatenate([np.arange(0, deep, length), [deep], np.arange(end, deep, -length)[::-1]], dtype=np.int32)


def _room_for_edges(count: int) -> tuple[Array, Array, Array]:
    return np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count, np.uint8)


def expand(runtime: Runtime, graph: Components, points: Array, reach: Array, n_steps: int) -> Clusters:
    n_nodes, n_edges = len(graph.size), len(graph.step)
    if n_edges > _MOST_EDGES:
        raise MemoryError(f"a graph of {n_edges:,} edges is too large for one machine; use sdc_gpu.dask.SDC")
    n_shares = min(runtime.n_threads, _MOST_SHARES) if n_nodes > LIGHT_GRAIN // 2 else 1
    nodes = (_share_groups(graph.group, n_shares), n_nodes, graph.group, graph.size)
    priority = (reach.take(graph.densest), graph.densest, points, points.shape[1])
    scratch = (np.empty(3 * n_nodes, np.int32), np.empty(4 * (n_nodes + n_edges + 2 * n_shares), np.uint64))
    clusters = Clusters(np.empty((n_steps, n_nodes), np.int32), np.empty((n_steps, n_nodes), np.int32))
    arguments = (*nodes, n_edges, *graph[3:], *priority, n_steps, *scratch, np.zeros(1, np.uint64), *clusters)
    runtime.launch("expand_shares", n_shares, *arguments, grain=1)
    return clusters


def _share_groups(node_group: Array, n_shares: int) -> Array:
    """A share for each group, so that all get about as many nodes. A sample of those is enough."""
    share = np.zeros(node_group.max(initial=0) + 1, np.uint8)
    if n_shares > 1:
        load = np.bincount(node_group[::8], minlength=len(share))
        order = np.argsort(-load)
        ends = load[order].cumsum()
        share[order] = np.minimum((2 * ends - load[order]) * n_shares // (2 * ends[-1]), n_shares - 1)
    return share
