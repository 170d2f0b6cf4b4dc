"""How a GPU puts points in the tree's order, and searches it."""

import numpy as np

from ..._base.typing import Array
from .layout import SearchLaunch, TreeArrays, count_inner_levels, count_leaves
from .runtime import Runtime

# Those of kernels/index/build.cu.
_BLOCK_THREADS = 512
_TILE_LEVELS = 7

_WARP = 32
# The most columns and neighbours with which a query and its list fit a thread's registers.
_WARP_LIMITS = ((12, 24), (6, 32))


def arrange(runtime: Runtime, data: Array, factors: tuple[float, float], rows: Array) -> tuple[Array, Array]:
    """The scaled `data[rows]` in the tree's order, and the position there of each of those rows. Consumes `rows`."""
    xp, n, dim = runtime.xp, len(rows), data.shape[1]
    columns = xp.empty((dim, n), np.float64)
    runtime.launch("copy_scaled", n, rows, data, dim, *factors, 1, n, columns)
    top = max(count_inner_levels(n) - _TILE_LEVELS, 0)
    if top:
        columns, rows = _split_into_tiles(runtime, columns, rows, top)
    points, position = xp.empty((n, dim), np.float64), xp.empty(len(data), np.int32)
    runtime.launch("finish_tiles", _BLOCK_THREADS << top, top, columns, rows, n, dim, points, position)
    return points, position


def _split_into_tiles(runtime: Runtime, columns: Array, rows: Array, top: int) -> tuple[Array, Array]:
    """Splits the nodes of the first `top` levels. The kernels take a block for each node or tile."""
    xp, (dim, n), most_nodes = runtime.xp, columns.shape, 1 << (top - 1)
    spare_columns, spare_rows = xp.empty_like(columns), xp.empty_like(rows)
    axes, cursors = xp.empty(most_nodes, np.int32), xp.empty((most_nodes, 3), np.int32)
    edges, counts = xp.empty((most_nodes, _BLOCK_THREADS), np.int64), xp.empty((most_nodes, _BLOCK_THREADS), np.int32)
    for level in range(top):
        bins = (level, columns, n, axes, edges, counts)
        runtime.launch("choose_bins", _BLOCK_THREADS << level, *bins, dim, cursors)
        runtime.launch("count_bins", _BLOCK_THREADS << top, top, *bins)
        runtime.launch("split_nodes", _BLOCK_THREADS << top, top, *bins, dim, cursors, rows, spare_columns, spare_rows)
        columns, rows, spare_columns, spare_rows = spare_columns, spare_rows, columns, rows
    return columns, rows


def search(runtime: Runtime, tree: TreeArrays, launch: SearchLaunch) -> None:
    kernel, count, width, arguments = launch
    fits = any(tree.dim <= most_columns and width <= most_width for most_columns, most_width in _WARP_LIMITS)
    if not fits or kernel == "find_neighbours_of":
        runtime.launch(kernel, count, *tree, *arguments, grain=tree.grain)
    elif kernel == "find_neighbours":
        n_warps = -(-count_leaves(count) // 2)
        runtime.launch("find_neighbours_in_warps", n_warps * _WARP, *tree, *arguments, grain=tree.grain)
    else:  # a warp for each query, as far as the device has them
        runtime.launch(f"{kernel}_in_warps", count * _WARP, *tree, *arguments)
