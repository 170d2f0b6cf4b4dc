"""What the search for valleys knows of its regions, and of the saddles between them."""

from typing import NamedTuple

import numpy as np

from .._base.typing import Floats, Ints
from .graph import Pool, total
from .regions import Regions


def noise_of(rounds: int, nat: Floats) -> Floats:
    """The standard deviation of log density in a random sample after some rounds of smoothing.

    Twelve neighbours are worth nine independent points, and smoothing widens that patch as diffusion does.
    """
    return (1 + 0.45 * rounds) ** -(np.minimum(1 / nat, 3) / 4) / 3


def largest_by_chance(n_trials: Floats) -> Floats:
    """About the largest of that many standard normal values."""
    return np.sqrt(2 * np.log(np.maximum(n_trials, 3)))


class Hills(NamedTuple):
    """Basins of the density, or unions of them."""

    size: Floats
    mass: Floats
    top: Floats
    level: Floats
    level_variance: Floats
    nat: Floats
    peers: Floats  # the number of points in the group that is being split
    centre: Floats
    covariance: Floats

    @classmethod
    def from_basins(cls, basins: Regions, mass: Floats, nat: Floats, group: Ints) -> "Hills":
        peers = total(group, basins.size)[group]
        levels = basins.root_level, basins.level, basins.level_variance
        return cls(basins.size, mass, *levels, nat, peers, basins.centre, basins.covariance)

    def pooled(self, label: Ints) -> "Hills":
        pool = Pool(label, self.size)
        top = np.full(len(pool.size), -np.inf)
        np.maximum.at(top, label, self.top)
        level, centre = pool.mean(self.level), pool.mean(self.centre)
        level_variance = pool.mean(self.level_variance + (self.level - level[label]) ** 2)
        shift = self.centre - centre[label]
        if self.covariance.shape[1] == shift.shape[1]:
            between = shift[:, :, None] * shift[:, None]
        else:
            between = (shift * shift).mean(1)[:, None, None]
        nat, peers, covariance = pool.mean(self.nat), pool.mean(self.peers), pool.mean(self.covariance + between)
        return Hills(pool.size, total(label, self.mass), top, level, level_variance, nat, peers, centre, covariance)

    def variances(self, hill: Ints, axis: Floats) -> tuple[Floats, Floats]:
        """For each listed hill, the variance along a unit vector, and the sum of those across it."""
        covariance = self.covariance[hill]
        if covariance.shape[1] == axis.shape[1]:
            whole = np.trace(covariance, axis1=1, axis2=2)
            along = (axis[:, :, None] * covariance * axis[:, None]).sum((1, 2))
        else:
            whole = covariance[:, 0, 0] * axis.shape[1]
            along = whole * self.nat[hill]
        return along, whole - along


class Saddles(NamedTuple):
    """Between hills `a` and `b`. A pair may repeat."""

    a: Ints
    b: Ints
    level: Floats  # minus infinity between groups
    n_edges: Floats
    point: Ints
    rank: Ints  # lowest for the highest saddle, and a multiple of 2 ** 32

    def take(self, rows: Ints) -> "Saddles":
        return Saddles._make(column[rows] for column in self)

    def highest(self, n_hills: int) -> tuple[Ints, Floats]:
        """Per hill, the one beyond its highest saddle, or itself; and the level of that saddle."""
        rows, hill, none = self.rank | np.arange(len(self.a)), np.arange(n_hills), 2**62
        first = np.full(n_hills, none)
        np.minimum.at(first, self.a, rows)
        np.minimum.at(first, self.b, rows)
        has_saddle, first = first < none, first & 2**32 - 1
        return np.where(has_saddle, self.a[first] + self.b[first] - hill, hill), self.level[first]
