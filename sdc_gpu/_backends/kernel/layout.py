"""The shape of the k-d tree that kernels/index/tree.cuh lays out, and what a search launch is given."""

from typing import NamedTuple

from ..._base.typing import Array
from .runtime import SEARCH_GRAIN

LEAF_SIZE = 16


def count_leaves(n_points: int) -> int:
    return -(-n_points // LEAF_SIZE)


def count_inner_levels(n_points: int) -> int:
    return (count_leaves(n_points) - 1).bit_length()


class TreeArrays(NamedTuple):
    """The first arguments of every search kernel."""

    points: Array
    size: int
    dim: int
    boxes: Array

    @property
    def grain(self) -> int:
        return SEARCH_GRAIN if self.dim <= 8 else 1  # in many dimensions one query may scan every point


class SearchLaunch(NamedTuple):
    """A kernel of kernels/index/search.cu, which the host or the device may replace by a faster form of its own."""

    kernel: str
    n_queries: int
    width: int
    arguments: tuple[object, ...]  # those that follow the tree
