"""Small host graphs. Edges are listed both ways and sorted, and `label` always numbers its parts from 0."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from .._base.forests import follow
from .._base.typing import Array, Bools, Floats, Ints


class Graph(NamedTuple):
    n_nodes: int
    start: Ints
    end: Ints
    weight: Floats

    @classmethod
    def from_matrix(cls, matrix: csr_array) -> "Graph":
        matrix.sum_duplicates()
        start = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(matrix.shape[0], start, matrix.indices.astype(np.intp), matrix.data)

    def matrix(self, values: Array) -> csr_array:
        """One value per edge as a sparse matrix."""
        starts = np.searchsorted(self.start, np.arange(self.n_nodes + 1))
        return csr_array((values, self.end, starts), shape=(self.n_nodes, self.n_nodes))

    def where(self, kept: Bools) -> "Graph":
        edges = np.flatnonzero(kept)
        return Graph(self.n_nodes, self.start[edges], self.end[edges], self.weight[edges])

    def contracted(self, label: Ints) -> "Graph":
        n_parts, start, end = count(label), label[self.start], label[self.end]
        edges = np.flatnonzero(start != end)
        return Graph.from_matrix(csr_array((self.weight[edges], (start[edges], end[edges])), shape=(n_parts, n_parts)))

    def find(self, start: Ints, end: Ints) -> Ints:
        """The numbers of edges that are known to exist."""
        return np.searchsorted(self.start * self.n_nodes + self.end, start * self.n_nodes + end)

    def sum(self, values: Array) -> Floats:
        """Per node, over its edges."""
        return total(self.start, values, self.n_nodes)

    def cheapest(self, cost: Floats) -> Ints:
        """Per node, its first edge of the lowest finite cost, or -1."""
        lowest = np.full(self.n_nodes, np.inf)
        np.fmin.at(lowest, self.start, cost)
        edges = np.flatnonzero((cost == lowest[self.start]) & (cost < np.inf))
        edges = edges[np.diff(self.start[edges], prepend=-1) > 0]
        best = np.full(self.n_nodes, -1)
        best[self.start[edges]] = edges
        return best

    def cheapest_neighbour(self, cost: Floats) -> Ints:
        """Per node, the end of its `cheapest` edge, or itself."""
        best, neighbour = self.cheapest(cost), np.arange(self.n_nodes)
        neighbour[best >= 0] = self.end[best[best >= 0]]
        return neighbour

    def stars(self, cost: Floats, size: Floats) -> Ints:
        """One cautious round of merging, by symmetric costs: the larger of two nodes that choose each other takes in
        all that choose it. Longer chains would join nodes that were never compared.
        """
        node, choice = np.arange(self.n_nodes), self.cheapest_neighbour(cost)
        is_larger = (size > size[choice]) | ((size == size[choice]) & (node <= choice))
        is_centre = (choice[choice] == node) & is_larger
        return number_trees(np.where(is_centre[choice], choice, node))


def count(label: Ints) -> int:
    return int(label.max()) + 1


def total(label: Ints, values: Array, n_parts: int = 0) -> Floats:
    return np.bincount(label, values, n_parts).astype(np.float64, copy=False)


class Pool:
    """Weighted means by label, of the rows of any array."""

    def __init__(self, label: Ints, weight: Floats) -> None:
        self.size = total(label, weight)
        self._shares = csc_array((weight / self.size[label], label, np.arange(len(label) + 1)))

    def mean(self, values: Floats) -> Floats:
        return (self._shares @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def number_trees(parent: Ints) -> Ints:
    """A label for each tree of a forest."""
    return (np.cumsum(parent == np.arange(len(parent))) - 1)[follow(parent)]
