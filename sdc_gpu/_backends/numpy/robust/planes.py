"""Fits a plane to the heights of each region, and tests whether one plane does for two regions."""

from typing import NamedTuple

import numpy as np

from ...._base.typing import Floats, Ints
from ...protocol.regions import HEIGHT, NAT, Cells, Edges, Regions, count_shaped
from ...protocol.robust import HEIGHT_STEP, MOST_RISE, TOP_HEIGHT
from ...protocol.tuning import PLATEAUS
from .arithmetic import choose, cost_of, ends_of, per_spacing, rough_exp
from .merging import shape_of


class _Planes(NamedTuple):
    """For a ridge regression of height, as a logarithm of spacing, on position."""

    size: Ints
    height: Ints
    nat: Floats
    cross: Floats
    covariance: Floats

    def rise_along(self, offset: Floats) -> Floats:
        """By Gaussian elimination. Along `cross`, that is the variance which the plane explains."""
        ridge = np.square(1 / (per_spacing(self.height) * PLATEAUS.usual_slope)) / self.size
        cross, rest, rise = self.cross, self.covariance, np.zeros(len(offset))
        while offset.shape[1]:
            inverse = 1 / (np.abs(rest[:, 0, 0]) + ridge)
            rise += cross[:, 0] * inverse * offset[:, 0]
            factor = rest[:, 1:, 0] * inverse[:, None]
            cross, offset = cross[:, 1:] - factor * cross[:, :1], offset[:, 1:] - factor * offset[:, :1]
            rest = rest[:, 1:, 1:] - factor[:, :, None] * rest[:, None, 1:, 0]
        return rise

    def trend(self) -> Floats:
        """The sum of squares that the slope explains beyond what chance would."""
        return np.maximum(self.size * self.rise_along(self.cross) - PLATEAUS.least_trend * self.nat**2, 0)


def _planes_of(size: Ints, rows: Floats, dim: int) -> _Planes:
    return _Planes(size, rows[:, HEIGHT].astype(np.int32), rows[:, NAT], *shape_of(rows, dim)[1:])


def fit_heights(cells: Cells, label: Ints, regions: Regions, dim: int) -> Ints:
    rows = regions.rows[label]
    planes, offset = (
        _planes_of(regions.size[label], rows, dim),
        cells.centre - shape_of(rows, dim)[0][:, : count_shaped(dim)],
    )
    rise = np.where(planes.trend() > 0, planes.rise_along(offset) * (1 / HEIGHT_STEP), 0)
    return (planes.height + np.where(np.abs(rise) < MOST_RISE, rise, 0).astype(np.int32)).clip(0, TOP_HEIGHT)


def choose_flat(round_number: int, regions: Regions, edges: Edges, dim: int) -> Ints:
    """Among the pairs that one plane fits, by how much worse it does than two, over the weight of their edge."""
    (_, size, _, rows), (a, b), n_edges = regions, ends_of(edges.pair), edges.sums[:, 0]
    joint_size = size[a] + size[b]
    share_a, share_b = size[a] * (1 / joint_size), size[b] * (1 / joint_size)
    both, lead = share_a * share_b, rows[a, HEIGHT] - rows[b, HEIGHT]
    height = np.where(lead > 0, rows[b, HEIGHT] + np.trunc(share_a * lead), rows[a, HEIGHT] + np.trunc(share_b * -lead))
    mean, centre = (
        share_a[:, None] * rows[a] + share_b[:, None] * rows[b],
        shape_of(rows, dim)[0][:, : count_shaped(dim)],
    )
    (_, cross, covariance), shift, rise = shape_of(mean, dim), centre[a] - centre[b], lead * HEIGHT_STEP
    joint = _Planes(
        joint_size,
        height.astype(np.int32),
        mean[:, NAT],
        cross + both[:, None] * (shift * rise[:, None]),
        covariance + both[:, None, None] * (shift[:, :, None] * shift[:, None]),
    )
    apart = _planes_of(size, rows, dim).trend()
    squares = joint_size * both * rise**2 + (apart[a] + apart[b]) - joint.trend()
    misfit = np.maximum(squares, 0) / joint.nat**2
    cost = cost_of((misfit + PLATEAUS.chance_misfit) / n_edges)
    may_merge = misfit < PLATEAUS.most_misfit + PLATEAUS.misfit_per_edge * n_edges
    if round_number < PLATEAUS.n_rungs:
        may_merge &= cost <= cost_of(PLATEAUS.first_cost * rough_exp(np.array([PLATEAUS.cost_growth * round_number])))
    return choose(edges.pair[may_merge], cost[may_merge], len(size))
