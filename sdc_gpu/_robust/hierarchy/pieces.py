"""Reduces the clustered points to a small graph of pieces, from which the tree can be grown at any later time."""

from typing import Any, NamedTuple

import numpy as np

from ..._backends.protocol.robust import NEAR, height_of, log_distance
from ..._base.typing import Array, Floats, Ints
from ..._fit.predict import squared_distances
from ..sample import Sample

# Times the root of its number of peaks: about so many seeds has a cluster beside its highest. They bound the host's
# work, and how finely a cut can divide the cluster.
_SEEDS_PER_ROOT = 4


class Contacts(NamedTuple):
    """Each pair of pieces that neighbours join, sorted."""

    lower: Ints
    upper: Ints
    n_edges: Ints
    log_gap: Floats  # of the spacing where they meet most densely


class Pieces(NamedTuple):
    """On the host, by cluster and then by seed, so that the backend's order of points leaves no trace."""

    cluster: Ints
    seed: Floats  # the coordinates of a peak of density
    log_spacing: Floats  # there
    n_points: Ints
    mass: Ints
    unit: float  # the weight of a mass of 1
    least_weight: float  # of a cluster
    contacts: Contacts


def find_pieces(sample: Sample, label: Array, sizes: Floats, links: Array, least_weight: float) -> tuple[Array, Pieces]:
    """A piece is a few adjacent basins of one cluster's density. `links` are the edges within clusters.

    Also returns the piece of each point, or -1 for noise. There must be a cluster.
    """
    backend, steps, survey, xp = sample.backend, sample.steps, sample.survey, sample.backend.xp
    # Lots break the ties of a lattice, where every point would be a peak.
    basin, roots = steps.scatter(survey.height << 6 | survey.lot >> 25, links & 2**NEAR - 1)
    clustered = xp.flatnonzero(backend.take(label, roots) >= 0)
    peaks = roots[clustered]
    cluster, height, lot = (backend.take(values, peaks) for values in (label, survey.height, survey.lot))
    n_divisible = int(np.count_nonzero(sizes >= 2 * least_weight))  # clusters are numbered by falling size
    chosen, coordinates = _choose_seeds(xp, cluster, height, lot, n_divisible), sample.points[peaks]
    seeds, position = backend.distinct(coordinates[chosen], (1.0, 1.0))
    traits = xp.empty((2, len(seeds)), np.int32)
    traits[0][position], traits[1][position] = cluster[chosen], _inner_height(sample, label, peaks[chosen])
    nearest = position if len(seeds) == len(peaks) else backend.tree(seeds).nearest(traits[0], coordinates, cluster)

    seeds, (seed_cluster, height) = backend.to_host(seeds), backend.to_host(traits)
    order = np.lexsort((*seeds.T[::-1], seed_cluster))
    of_basin = xp.full(len(roots), -1, np.int32)
    of_basin[clustered] = sample.spread(np.argsort(order), nearest)
    piece = backend.take(of_basin, basin)
    del basin

    n_points = backend.to_host(steps.tally(piece, len(order), None))
    mass, unit = n_points, 1.0
    if sample.weights:
        mass, unit = backend.to_host(steps.tally(piece, len(order), sample.weights.mass)), sample.weights.unit
    contacts = _find_contacts(sample, piece, len(order))
    return piece, Pieces(
        cluster=seed_cluster[order],
        seed=seeds[order],
        log_spacing=log_distance(height[order]),
        n_points=n_points,
        mass=mass,
        unit=unit,
        least_weight=least_weight,
        contacts=contacts,
    )


def _choose_seeds(xp: Any, cluster: Array, height: Array, lot: Array, n_divisible: int) -> Array:
    """The highest peak of each cluster, and others by lot in the clusters that a cut could divide."""
    rank = height.astype(np.uint64) << np.uint64(32) | lot.astype(np.uint64)
    highest, n_peaks = xp.zeros((2, len(lot)), np.uint64)  # every cluster has a peak
    xp.maximum.at(highest, cluster, rank)
    xp.add.at(n_peaks, cluster, np.uint64(1))
    is_drawn = lot * xp.sqrt(n_peaks[cluster]) < _SEEDS_PER_ROOT * 2.0**31
    return xp.flatnonzero((rank == highest[cluster]) | is_drawn & (cluster < n_divisible))


def _inner_height(sample: Sample, label: Array, points: Array) -> Array:
    """In a cluster of few points a height measures the gap around it, so the farthest neighbour within bounds it."""
    xp, others = sample.backend.xp, sample.table[points]
    others = xp.where(label[others] == label[points][:, None], others, points[:, None])
    farthest = squared_distances(sample.points, sample.points[points], others, sample.backend).max(1)
    return xp.maximum(sample.survey.height[points], height_of(farthest))


def _find_contacts(sample: Sample, piece: Array, n_pieces: int) -> Contacts:
    lower, upper, n_edges, height = sample.find_borders(piece + 1, n_pieces + 1)  # noise is region 0
    rows = np.lexsort((upper, lower))
    rows = rows[lower[rows] > 0]
    return Contacts(lower[rows] - 1, upper[rows] - 1, n_edges[rows], log_distance(height[rows]))
