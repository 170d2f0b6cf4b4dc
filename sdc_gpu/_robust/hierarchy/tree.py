"""The merge tree, and its levels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.forests import follow
from ..._base.typing import Floats, Ints

RECORD = np.dtype(
    [("parent", np.int64), ("depth", np.int64), ("size", np.float64), ("cost", np.float64), ("label", np.int64)]
)
# Where there is no structure, a part of twice the size costs about twice as much to cut: a life of 0.7, which chance
# prolongs. Scores chose the value: a lower one keeps the lumps of a ring apart, and a higher one joins near classes.
_USUAL_LIFE = 1.0
_LONGEST_LIFE = 5.0  # or copies of one row, which cost nothing to merge, would outweigh all other clusters


class Tree(NamedTuple):
    """Node 0 is the root and split j makes nodes 2 j + 1 and 2 j + 2, so the first 2 k - 1 nodes have k leaves."""

    parent: Ints
    mass: Ints
    log_cost: Floats  # of the dearest merge within the node
    node_of_piece: Ints
    unit: float  # the weight of a mass of 1
    n_fine: int  # the level of the clusters that the fit found
    most: int  # the last level at which every cluster is large enough

    def label_pieces(self, n_clusters: int) -> Ints:
        top, label = self._label_nodes(n_clusters)
        return label[top]

    def _label_nodes(self, n_clusters: int) -> tuple[Ints, Ints]:
        """The leaf of that level above each piece, and the leaves' numbers: by falling size, then by first piece."""
        node = np.arange(len(self.parent))
        top = follow(np.where(node < 2 * n_clusters - 1, node, self.parent))[self.node_of_piece]
        leaves, first = np.unique(top, return_index=True)
        label = np.full(len(node), -1)
        label[leaves[np.lexsort((first, -self.mass[leaves]))]] = np.arange(len(leaves))
        return top, label

    def natural_level(self) -> int:
        """The number of clusters, from 2 to `n_fine`, at which they outlive chance by the most.

        A cluster's life is the logarithm of its parent's cost over its own. A level scores the mean excess over the
        usual life, by weight, times the effective number of its clusters. If none has an excess, `n_fine` stays.
        """
        if self.n_fine <= 2:
            return self.n_fine
        end = 2 * self.n_fine - 1
        parent, share = self.parent[1:end], self.mass[:end] / self.mass[0]
        excess = np.append(0, np.minimum(self.log_cost[parent] - self.log_cost[1:end], _LONGEST_LIFE) - _USUAL_LIFE)

        def per_level(values: Floats) -> Floats:
            return values[0] + np.cumsum(values[1::2] + values[2::2] - values[parent[::2]])

        score = per_level(share * excess) / per_level(share * share)
        return 2 + int(score.argmax()) if score.max() > 0 else self.n_fine

    def records(self, n_clusters: int) -> NDArray[Any]:
        """The public table: down to the fine clusters, or to `n_clusters` if those are more."""
        records = np.zeros(max(2 * max(n_clusters, self.n_fine) - 1, 0), RECORD)
        if end := len(records):
            parent, depth = self.parent[:end], [0]
            for above in parent[1:].tolist():
                depth.append(depth[above] + 1)
            records["parent"], records["depth"], records["size"] = parent, depth, self.mass[:end] * self.unit
            records["cost"] = np.exp(self.log_cost[:end] - self.log_cost[0])
            records["label"] = self._label_nodes(n_clusters)[1][:end]
        return records


EMPTY_TREE = Tree(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0, int), 1.0, 0, 0)
