"""The graph of cells: compact sets of about a dozen points, on which jumps are sought."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._backends.protocol.robust import GROWTH_ON_A_LINE
from .._backends.protocol.tuning import CELLS
from .._base.typing import Bools, Floats, Ints
from .graph import Graph, total
from .regions import Borders, Regions

_SHORTEST = 2.0**-500  # so that a squared length is never zero


class Cells:
    """`nat` is the change of level for a factor e in density: one over the dimension that the cloud has there."""

    def __init__(self, regions: Regions, borders: Borders, mass: Floats, dimension: int) -> None:
        self.size, self.level, self.centre = regions.size, regions.level, regions.centre
        self.mass = mass
        self.graph = graph = _main_contacts(borders, len(self.size))
        squares = np.zeros(len(graph.start))
        for column in np.ascontiguousarray(self.centre.T):
            squares += np.square(column[graph.start] - column[graph.end])
        self.length = np.maximum(np.sqrt(squares), _SHORTEST)
        self.weights = graph.matrix(graph.weight)
        nat = self.smooth(regions.extra / GROWTH_ON_A_LINE, CELLS.dimension_rounds)
        self.nat = np.clip(nat, 1 / dimension, 1)

    def smooth(self, values: Floats, rounds: int) -> Floats:
        """Average over neighbouring cells."""
        return self._diffuse(self.weights, values, rounds)

    def inner_level(self, label: Ints) -> Floats:
        """The level of each cell's own side, carried out to its border, where cells are a blend of both sides."""
        is_inside = label[self.graph.start] == label[self.graph.end]
        weights, trust = self.graph.matrix(self.graph.weight * is_inside), np.ones(len(label))
        trust[self.graph.start[~is_inside]] = CELLS.border_trust
        return self._diffuse(weights, self.level * trust, CELLS.level_rounds) / self._diffuse(
            weights, trust, CELLS.level_rounds
        )

    def _diffuse(self, weights: csr_array, values: Floats, rounds: int) -> Floats:
        own = CELLS.own_weight * self.size
        norm = weights @ np.ones(len(own)) + own
        for _ in range(rounds):
            values = (weights @ values + own * values) / norm
        return values


def _main_contacts(borders: Borders, n_cells: int) -> Graph:
    """Without the slight contacts, which are many and blur a border, unless they alone hold the graph together."""
    a, b, weight = borders.lower, borders.upper, borders.n_edges

    def matrix(kept: Bools) -> csr_array:
        rows = np.flatnonzero(kept)
        return Graph(n_cells, a[rows], b[rows], weight[rows]).matrix(weight[rows])

    around = total(a, weight, n_cells) + total(b, weight, n_cells)
    is_main = weight >= CELLS.least_share * np.minimum(around[a], around[b])
    n_pieces, piece = connected_components(half := matrix(is_main), directed=False)
    if n_pieces > 1:
        half = matrix(is_main | (piece[a] != piece[b]))
    return Graph.from_matrix(half + half.T)
