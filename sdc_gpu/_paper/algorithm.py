"""SDC-HSDD-NDSA and its simpler variants, as docs/algorithm.md defines them.

This layer sees one value per group and never a point. All groups of a hierarchy level go through each call together.
"""

from typing import Protocol

import numpy as np

from .._base.progress import Progress
from .._base.typing import Bools, Floats, Ints
from .hierarchy import Hierarchy
from .parameters import Parameters

ALL_EDGES = 4.0  # densities lie in [0, 1], so no second differential is larger


class Graph(Protocol):
    """The neighbour graphs of some groups. Arguments and results have one entry for each of those groups."""

    def expand(self, eps: Floats, least: Ints) -> Ints:
        """Expand from the densest points along the edges open at `eps`; count the clusters of `least` or more."""

    def split(self, chosen: Bools, merge: Bools) -> tuple[Ints, Ints]:
        """In the chosen groups, move each cluster that the last expansion counted into a new group.

        The points of smaller clusters join the nearest counted cluster where `merge` is set, and otherwise stay
        behind with the isolated points. Returns the parent and the size of the new groups, which take the next
        free numbers in that order.
        """


class Cloud(Protocol):
    """Distinct points, each in one numbered group. All start in group 0."""

    size: int

    def graph(self, groups: Ints, eps_low: Floats, eps_high: Floats, *, detect_noise: bool) -> Graph:
        """Find neighbours and densities inside each of the rising `groups`, to expand at an eps within the bounds."""


def cluster_hierarchically(
    cloud: Cloud, parameters: Parameters, progress: Progress, *, least_kept: int = 0
) -> Hierarchy:
    """The whole method (the paper's Algorithm 3, or Algorithm 2 with a fixed eps)."""
    hierarchy = Hierarchy(cloud.size)
    progress.stage("pieces")
    pieces = _find_pieces(cloud, hierarchy, parameters)
    small = hierarchy.size[pieces] < parameters.min_cluster_size
    finish_groups(cloud, hierarchy, pieces[~small], pieces[small], parameters, progress, least_kept=least_kept)
    return hierarchy


def finish_groups(
    cloud: Cloud,
    hierarchy: Hierarchy,
    level: Ints,
    small_pieces: Ints,
    parameters: Parameters,
    progress: Progress,
    *,
    least_kept: int = 0,
) -> None:
    """Divide the groups of `level` for as long as they split, then take the noise out of them and the small pieces.

    Groups of fewer than `least_kept` points are left as they are, with no eps, for the caller to finish.
    """

    def kept(groups: Ints) -> Ints:
        return groups[hierarchy.size[groups] >= least_kept]

    small_pieces, level = kept(small_pieces), kept(level)
    hierarchy.eps[small_pieces] = ALL_EDGES
    undivided = [small_pieces]
    while len(level):
        progress.stage("hierarchy", done=1 - hierarchy.size[level].sum() / cloud.size)
        whole, level = _divide(cloud, hierarchy, level, parameters)
        undivided.append(whole)
        level = kept(level)

    progress.stage("noise")
    groups = np.sort(np.concatenate(undivided))
    merge = ~np.isin(groups, small_pieces)
    least = np.where(merge, parameters.least_size(hierarchy.size[groups]), parameters.min_component_size)
    hierarchy.mark_final(_single_pass(cloud, hierarchy, groups, least, merge, detect_noise=True))


def cluster_by_neighbours(cloud: Cloud, parameters: Parameters, progress: Progress) -> Hierarchy:
    """The first step alone (the paper's k-NN clustering)."""
    hierarchy = Hierarchy(cloud.size)
    progress.stage("pieces")
    hierarchy.mark_final(_find_pieces(cloud, hierarchy, parameters))
    return hierarchy


def cluster_in_one_pass(cloud: Cloud, parameters: Parameters, progress: Progress) -> Hierarchy:
    """One pass over all points, with noise detection and merge (the paper's Algorithm 1)."""
    hierarchy = Hierarchy(cloud.size)
    progress.stage("noise")
    hierarchy.eps[0] = parameters.eps
    least = parameters.least_size(hierarchy.size)
    hierarchy.mark_final(_single_pass(cloud, hierarchy, np.array([0]), least, np.array([True]), detect_noise=True))
    return hierarchy


def _find_pieces(cloud: Cloud, hierarchy: Hierarchy, parameters: Parameters) -> Ints:
    hierarchy.eps[0] = ALL_EDGES
    least = np.array([parameters.min_component_size])
    return _single_pass(cloud, hierarchy, np.array([0]), least, np.array([False]), detect_noise=False)


def _single_pass(
    cloud: Cloud, hierarchy: Hierarchy, groups: Ints, least: Ints, merge: Bools, *, detect_noise: bool
) -> Ints:
    """Expand each group at its recorded eps, and return its clusters as new groups."""
    if not len(groups):
        return groups
    eps = hierarchy.eps[groups]
    graph = cloud.graph(groups, eps, eps, detect_noise=detect_noise)
    graph.expand(eps, least)
    return hierarchy.add(*graph.split(np.ones(len(groups), bool), merge))


def _divide(cloud: Cloud, hierarchy: Hierarchy, groups: Ints, parameters: Parameters) -> tuple[Ints, Ints]:
    """Run one level. Returns the groups that stay whole, and the parts of the others."""
    ladder = parameters.eps_ladder()
    least = parameters.least_size(hierarchy.size[groups])
    graph = cloud.graph(groups, np.full(len(groups), ladder[0]), np.full(len(groups), ladder[-1]), detect_noise=False)
    hierarchy.eps[groups] = eps = _choose_eps(graph, ladder, least)
    divided = graph.expand(eps, least) >= 2
    return groups[~divided], hierarchy.add(*graph.split(divided, divided))


def _choose_eps(graph: Graph, ladder: Floats, least: Ints) -> Floats:
    """For each group, the last trial value before its count of large clusters first drops."""
    chosen = np.full(len(least), ladder[-1])
    undecided = np.ones(len(least), bool)
    previous = np.zeros(len(least), np.int64)
    for step, trial in enumerate(ladder[:-1]):
        counts = graph.expand(np.where(undecided, trial, chosen), least)
        dropped = undecided & (counts < previous)
        chosen[dropped] = ladder[step - 1]
        undecided &= ~dropped
        if not undecided.any():
            break
        previous = counts.astype(np.int64)
    return chosen
