"""How CPU threads put points in the tree's order, and search it."""

import numpy as np

from ..._base.typing import Array
from .layout import SearchLaunch, TreeArrays, count_inner_levels, count_leaves
from .runtime import ONE_BY_ONE, Runtime

WIDEST_INSTRUCTIONS = 3  # see kernels/host/dispatch.cpp

_FEWEST_SUBTREE_LEVELS, _MOST_SUBTREE_LEVELS = 7, 11  # of the subtrees that one thread finishes, in its cache
_QUERY_GRAIN = 128  # fewer cheap queries do not repay waking a thread
_IN_PACKETS = ("find_neighbours", "find_neighbours_within", "find_nearest_to")
# The limits of kernels/host/packet_search.hpp.
_PACKET_MAX_DIM = 64
_PACKET_MAX_WIDTH = 128


def arrange(runtime: Runtime, data: Array, factors: tuple[float, float], rows: Array) -> tuple[Array, Array]:
    """The scaled `data[rows]` in the tree's order, and the position there of each of those rows. Consumes `rows`."""
    n, dim = len(rows), data.shape[1]
    points = np.empty((n, dim), np.float64)
    runtime.launch("copy_scaled", n, rows, data, dim, *factors, dim, 1, points)
    levels = count_inner_levels(n)
    enough_for_threads = min((2 * runtime.n_threads - 1).bit_length(), levels - _FEWEST_SUBTREE_LEVELS)
    top = max(levels - _MOST_SUBTREE_LEVELS, enough_for_threads, 0)
    for level in range(top + 1):
        depth = 1 if level < top else levels
        runtime.launch("partition_nodes", 1 << level, 1 << level, depth, points, rows, n, dim, grain=ONE_BY_ONE)
    position = np.empty(len(data), np.int32)
    runtime.launch("invert_order", n, rows, position)
    return points, position


def search(runtime: Runtime, tree: TreeArrays, launch: SearchLaunch) -> None:
    kernel, count, width, arguments = launch
    grain = tree.grain if kernel == "find_neighbours" or tree.grain == 1 else _QUERY_GRAIN
    if kernel in _IN_PACKETS and tree.dim <= _PACKET_MAX_DIM and width <= _PACKET_MAX_WIDTH:
        count = count_leaves(tree.size) if kernel == "find_neighbours" else count
        kernel, arguments = f"{kernel}_in_packets", (*arguments, WIDEST_INSTRUCTIONS)
    runtime.launch(kernel, count, *tree, *arguments, grain=grain)
