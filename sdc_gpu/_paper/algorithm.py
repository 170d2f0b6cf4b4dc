"""SDC-HSDD-NDSA and its simpler variants, as docs/algorithm.md defines them.

This layer sees one value per group and never a point. All groups of a hierarchy level go through each call together.
"""

from typing import Protocol

import numpy as np

from .._backends.protocol.graph import MOST_STEPS, UNCUT
from .._base.progress import Progress
from .._base.typing import Bools, Floats, Ints
from .hierarchy import Hierarchy
from .parameters import Parameters

ALL_EDGES = 4.0  # densities lie in [0, 1], so no second differential is larger
_ROOT = np.array([0])


class Graph(Protocol):
    """The neighbour graphs of some groups. Arguments and results have one entry, or one row, for each of them."""

    def count(self) -> Ints:
        """For each step, expand from the densest points along the edges open at its eps; count the large clusters."""

    def split(self, step: Ints, *, merge: bool) -> tuple[Ints, Ints]:
        """Move each cluster that was counted at a group's `step`, unless that is UNCUT, into a new group.

        With `merge`, the points of smaller clusters join the nearest counted one. Otherwise they stay behind with the
        isolated points. Returns the parent and the size of the new groups, which take the next free numbers in that
        order.
        """


class Cloud(Protocol):
    """Distinct points, each in one numbered group. All start in group 0."""

    size: int
    least_large: int  # smaller groups are left to `finish_small`

    def graph(self, groups: Ints, eps: Floats, least: Ints, *, detect_noise: bool) -> Graph:
        """Find neighbours and densities inside each of the rising `groups`, whose clusters are large from `least` on.

        `eps` has up to MOST_STEPS rising values, in a row for each group or in one row for all.
        """

    def finish_small(self, hierarchy: Hierarchy, groups: Ints, is_small_piece: Bools) -> None:
        """Do what `finish_groups` does, but for each group as a whole, in one place: a core's cache, or a worker."""


def cluster_hierarchically(cloud: Cloud, parameters: Parameters, progress: Progress) -> Hierarchy:
    """The whole method (the paper's Algorithm 3, or Algorithm 2 with a fixed eps)."""
    hierarchy = Hierarchy(cloud.size)
    progress.stage("pieces")
    pieces = _find_pieces(cloud, hierarchy, _ROOT, parameters, detect_noise=False)
    small = hierarchy.size[pieces] < parameters.min_cluster_size
    finish_groups(cloud, hierarchy, pieces[~small], pieces[small], parameters, progress)
    return hierarchy


def finish_groups(
    cloud: Cloud, hierarchy: Hierarchy, level: Ints, small_pieces: Ints, parameters: Parameters, progress: Progress
) -> None:
    """Divide the groups of `level` for as long as they split, then take the noise out of them and the small pieces."""
    undivided, set_aside = [level[:0]], []

    def large(groups: Ints) -> Ints:
        is_large = hierarchy.size[groups] >= cloud.least_large
        set_aside.append(groups[~is_large])
        return groups[is_large]

    while len(level := large(level)):
        progress.stage("hierarchy", done=1 - hierarchy.size[level].sum() / cloud.size)
        whole, level = _divide(cloud, hierarchy, level, parameters)
        undivided.append(whole)

    progress.stage("noise")
    groups = np.sort(np.concatenate(undivided))
    least = parameters.least_size(hierarchy.size[groups])
    hierarchy.mark_final(_single_pass(cloud, hierarchy, groups, least, merge=True, detect_noise=True))
    hierarchy.mark_final(_find_pieces(cloud, hierarchy, large(small_pieces), parameters, detect_noise=True))

    if len(groups := np.concatenate(set_aside)):
        cloud.finish_small(hierarchy, groups, np.isin(groups, small_pieces))


def cluster_by_neighbours(cloud: Cloud, parameters: Parameters, progress: Progress) -> Hierarchy:
    """The first step alone (the paper's k-NN clustering)."""
    hierarchy = Hierarchy(cloud.size)
    progress.stage("pieces")
    hierarchy.mark_final(_find_pieces(cloud, hierarchy, _ROOT, parameters, detect_noise=False))
    return hierarchy


def cluster_in_one_pass(cloud: Cloud, parameters: Parameters, progress: Progress) -> Hierarchy:
    """One pass over all points, with noise detection and merge (the paper's Algorithm 1)."""
    hierarchy = Hierarchy(cloud.size)
    progress.stage("noise")
    hierarchy.eps[0] = parameters.eps
    least = parameters.least_size(hierarchy.size)
    hierarchy.mark_final(_single_pass(cloud, hierarchy, _ROOT, least, merge=True, detect_noise=True))
    return hierarchy


def _find_pieces(
    cloud: Cloud, hierarchy: Hierarchy, groups: Ints, parameters: Parameters, *, detect_noise: bool
) -> Ints:
    hierarchy.eps[groups] = ALL_EDGES
    least = np.full(len(groups), parameters.min_component_size)
    return _single_pass(cloud, hierarchy, groups, least, merge=False, detect_noise=detect_noise)


def _single_pass(
    cloud: Cloud, hierarchy: Hierarchy, groups: Ints, least: Ints, *, merge: bool, detect_noise: bool
) -> Ints:
    """Expand each group at its recorded eps, and return its clusters as new groups."""
    if not len(groups):
        return groups
    graph = cloud.graph(groups, hierarchy.eps[groups, None], least, detect_noise=detect_noise)
    graph.count()
    return hierarchy.add(*graph.split(np.zeros(len(groups), np.int64), merge=merge))


def _divide(cloud: Cloud, hierarchy: Hierarchy, groups: Ints, parameters: Parameters) -> tuple[Ints, Ints]:
    """Run one level. Returns the groups that stay whole, and the parts of the others."""
    ladder, whole, parts = parameters.eps_ladder(), [], []
    while len(groups):  # the default ladder takes one turn
        eps, is_top = ladder[:MOST_STEPS], len(ladder) <= MOST_STEPS
        graph = cloud.graph(groups, eps[None], parameters.least_size(hierarchy.size[groups]), detect_noise=False)
        counts = graph.count()
        step = _choose_step(counts, is_top)
        hierarchy.eps[groups] = eps[step]
        decided = is_top | (step < len(eps) - 1)
        divided = decided & (counts[np.arange(len(groups)), step] >= 2)
        whole.append(groups[decided & ~divided])
        parts.append(hierarchy.add(*graph.split(np.where(divided, step, UNCUT), merge=True)))
        groups, ladder = groups[~decided], ladder[MOST_STEPS - 1 :]
    return np.concatenate(whole), np.concatenate(parts)


def _choose_step(counts: Ints, is_top: bool) -> Ints:
    """For each group, the step before its count first drops, or else the last. The ladder's top is not counted."""
    trials = counts[:, :-1] if is_top else counts
    stops = np.zeros(counts.shape, bool)
    drops = trials[:, 1:] < trials[:, :-1]
    stops[:, : drops.shape[1]], stops[:, -1] = drops, True
    return stops.argmax(axis=1)
