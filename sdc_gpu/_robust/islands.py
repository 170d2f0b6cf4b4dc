"""Clusters of fewer distinct points than a point has neighbours, which its density cannot show."""

import numpy as np

from .._backends.protocol.robust import WIDTH
from .._backends.protocol.tuning import ISLANDS
from .._base.typing import Array, Bools
from .sample import Sample, Weights

_NONE = 2**62


def add_islands(sample: Sample, group: Array, n_groups: int, least: int) -> int:
    """Give each island that weighs at least `least` a group of its own, in place. Returns the number of groups."""
    if sample.spacing is None:
        return n_groups
    gaps, has_tie = sample.spacing
    lone = _lone_points(sample, sample.weights, has_tie, group, n_groups, least) if sample.weights else ()
    n_groups = _split_at_gaps(sample, gaps, group, n_groups, least)
    if len(lone):
        group[lone] = n_groups + sample.backend.xp.arange(len(lone), dtype=np.int32)
    return n_groups + len(lone)


def _split_at_gaps(sample: Sample, gaps: Array, group: Array, n_groups: int, least: int) -> int:
    """A point with its neighbours up to a gap is an island. Two islands are apart or nested, and the smaller wins."""
    xp, table = sample.backend.xp, sample.table
    rows = xp.flatnonzero(gaps).astype(np.int32)
    if not len(rows):
        return n_groups
    members, columns = xp.column_stack([rows, table[rows, :-1]]), xp.arange(WIDTH, dtype=np.int32)
    weight = sample.weights.mass[members].cumsum(1) * sample.weights.unit if sample.weights else columns + 1
    ends_island = (gaps[rows, None] >> columns & 1 > 0) & (weight >= least)
    is_island = ends_island.any(1)
    if not is_island.any():
        return n_groups
    members, last = members[is_island], ends_island[is_island].argmax(1)[:, None]
    members = xp.where(columns <= last, members, members[:, :1])
    name = xp.full(len(group), _NONE, np.uint64)
    names = (last << 32 | members.min(1, keepdims=True)).astype(np.uint64)
    xp.minimum.at(name, members.ravel(), xp.repeat(names, WIDTH))

    on_island = name < _NONE
    group[on_island[table].sum(1) > WIDTH // 2] = -1  # strays among islands have no cluster to belong to
    names, island = xp.unique(name[on_island], return_inverse=True)
    group[on_island] = n_groups + island.astype(np.int32)
    return n_groups + len(names)


def _lone_points(sample: Sample, weights: Weights, has_tie: Array, group: Array, n_groups: int, least: int) -> Array:
    """The points that are clusters by their own weight: spikes that belong to no other cluster, and sites."""
    xp = sample.backend.xp
    is_heavy = weights.mass >= sample.to_mass(least)
    is_lone = weights.is_spike & (group < 0)
    # Counted over the whole input: by component, every small cluster of a weighted sample would fall into its rows.
    if 0 < int(xp.count_nonzero(is_heavy)) <= ISLANDS.most_sites:
        has_sites = _find_groups_of_sites(sample, group, n_groups, is_heavy, has_tie)
        is_lone |= sample.spread(np.append(False, has_sites), group + 1) > 0
    return xp.flatnonzero(is_heavy & is_lone)


def _find_groups_of_sites(sample: Sample, group: Array, n_groups: int, is_heavy: Array, has_tie: Array) -> Bools:
    """A few much repeated rows are places, and no sample of a density, unless they are rounded values on a grid."""
    backend, none = sample.backend, np.int32(-1)
    tied = backend.xp.where(has_tie > 0, group, none)
    size, n_tied = (backend.to_host(sample.steps.tally(key, n_groups, None)) for key in (group, tied))
    heavy, weight = (sample.weigh(key, n_groups) for key in (backend.xp.where(is_heavy, group, none), group))
    is_grid = (len(group) > WIDTH) & (2 * n_tied > size)
    return (size <= ISLANDS.most_sites) & ~is_grid & (heavy >= ISLANDS.site_share * weight)
