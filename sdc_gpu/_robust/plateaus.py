"""Proposes the borders that may be jumps: those between regions in which log density is flat or evenly sloped."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol.robust import MOST_COVARIANCE_COLUMNS
from .._backends.protocol.tuning import PLATEAUS
from .._base.typing import Floats, Ints
from .cells import Cells
from .graph import Pool, number_trees


class _Planes(NamedTuple):
    """Per region, the moments of position and, in the last column, of level."""

    size: Floats
    mean: Floats
    covariance: Floats
    nat: Floats

    def pooled(self, label: Ints) -> "_Planes":
        pool = Pool(label, self.size)
        mean = pool.mean(self.mean)
        shift = self.mean - mean[label]
        covariance = pool.mean(self.covariance + shift[:, :, None] * shift[:, None])
        return _Planes(pool.size, mean, covariance, pool.mean(self.nat))

    def paired(self, a: Ints, b: Ints) -> "_Planes":
        size = self.size[a] + self.size[b]
        share, shift = self.size[b] / size, self.mean[b] - self.mean[a]
        part, between = share[:, None, None], shift[:, :, None] * shift[:, None]
        covariance = (1 - part) * (self.covariance[a] + part * between) + part * self.covariance[b]
        nat = self.nat[a] + share * (self.nat[b] - self.nat[a])
        return _Planes(size, self.mean[a] + share[:, None] * shift, covariance, nat)

    def residual(self) -> Floats:
        """The sum of squares that a ridge regression of level on position leaves, by Gaussian elimination."""
        rest, ridge = self.covariance, np.exp(-2 * self.mean[:, -1]) / PLATEAUS.usual_slope**2 / self.size
        while rest.shape[1] > 1:
            factor = rest[:, 1:, 0] / (np.abs(rest[:, 0, 0]) + ridge)[:, None]
            rest = rest[:, 1:, 1:] - factor[:, :, None] * rest[:, None, 0, 1:]
        return rest[:, 0, 0] * self.size


def propose_plateaus(cells: Cells, smoothed: Floats) -> Ints:
    """A label per cell: the basins of the slope's steepness, merged while one plane fits them."""
    label = _steepness_basins(cells, smoothed)
    position = cells.centre if cells.centre.shape[1] <= MOST_COVARIANCE_COLUMNS else cells.centre[:, :0]
    mean = np.column_stack([position, cells.level])
    planes = _Planes(cells.size, mean, np.zeros((1, 1, 1)), cells.nat).pooled(label)
    graph = cells.graph.contracted(label)
    merged: Ints = np.arange(graph.n_nodes)
    while len(graph.start):
        half = graph.where(graph.start < graph.end)
        residual, joint = planes.residual(), planes.paired(half.start, half.end)
        misfit = np.maximum(joint.residual() - residual[half.start] - residual[half.end], 0) / joint.nat**2
        cost = np.where(misfit < PLATEAUS.most_misfit, (misfit + PLATEAUS.chance_misfit) / half.weight, np.inf)
        cost = cost[half.find(np.minimum(graph.start, graph.end), np.maximum(graph.start, graph.end))]
        best = graph.cheapest(cost)
        if best.max() < 0:
            break
        # Only the better half may go, so that doubtful merges wait until their regions have grown.
        limit = np.median(cost[best[best >= 0]])
        step = graph.stars(np.where(cost <= limit, cost, np.inf), planes.size)
        merged, planes, graph = step[merged], planes.pooled(step), graph.contracted(step)
    return merged[label]


def _steepness_basins(cells: Cells, smoothed: Floats) -> Ints:
    """A jump is a ridge of steepness, so it runs between these basins. Their borders are too smooth to fit noise."""
    graph = cells.graph
    rises = graph.sum(graph.weight * np.square(smoothed[graph.start] - smoothed[graph.end]))
    runs = graph.sum(graph.weight * np.square(cells.length))
    steepness = cells.smooth(np.sqrt(rises) / np.sqrt(np.where(runs > 0, runs, 1)), 1)
    fall = steepness[graph.end] - steepness[graph.start]
    return number_trees(graph.cheapest_neighbour(np.where(fall < 0, fall / cells.length * graph.weight**0.5, np.inf)))
