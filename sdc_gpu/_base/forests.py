"""Forests on the host, given as the parent of each node."""

import numpy as np

from .typing import Ints


def follow(parent: Ints) -> Ints:
    """The root of each node of a forest, in which roots are their own parents."""
    while not np.array_equal(further := parent[parent], parent):
        parent = further
    return parent
