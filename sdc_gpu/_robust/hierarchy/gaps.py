"""The pairs of pieces that may merge: those that touch, and enough others to span every gap."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..._base.typing import Floats, Ints
from .pieces import Contacts, Pieces

_NEAREST_SEEDS = 6
# In many dimensions, a search for what lies far away visits most of a tree. So only this many seeds search, beside one
# of each part, and they accept a way of up to twice the shortest. On average it is then longer by under 1%.
_SCOUTS, _SLACK = 1024, 1.0


def span_gaps(pieces: Pieces) -> Contacts:
    """A connected graph, as is its part within each cluster. Pieces that do not touch are as far apart as their seeds.

    Clusters merge only when they are whole, so the first piece of each stands for it towards the others.
    """
    seed, cluster, touching, n = pieces.seed, pieces.cluster, pieces.contacts, len(pieces.seed)
    first = np.searchsorted(cluster, cluster)
    nearest = np.column_stack([KDTree(seed).query(seed, range(1, min(_NEAREST_SEEDS + 1, n) + 1))[1], first])
    a: Ints = np.repeat(np.arange(n), nearest.shape[1])
    b: Ints = nearest.ravel()
    while (part := _components(a, b, n)).any():
        start, end = _short_ways_out(seed, part)
        a, b = np.append(a, start), np.append(b, end)
    inner = cluster[touching.lower] == cluster[touching.upper]
    part = _components(touching.lower[inner], touching.upper[inner], n)
    is_apart = part[a] != part[b]
    a, b = a[is_apart], b[is_apart]
    squared = np.maximum(np.square(seed[a] - seed[b]).sum(1), np.finfo(float).tiny)

    a, b = np.append(touching.lower, a), np.append(touching.upper, b)
    n_edges, log_gap = np.pad(touching.n_edges, (0, len(squared))), np.append(touching.log_gap, np.log(squared) / 2)
    lower, upper = np.sort(np.where(cluster[a] == cluster[b], [a, b], [first[a], first[b]]), axis=0)
    order = np.argsort(lower * n + upper)
    starts = np.flatnonzero(np.diff((lower * n + upper)[order], prepend=-1))
    n_edges, log_gap = np.add.reduceat(n_edges[order], starts), np.minimum.reduceat(log_gap[order], starts)
    return Contacts(lower[order[starts]], upper[order[starts]], n_edges, log_gap)


def _components(a: Ints, b: Ints, n_nodes: int) -> Ints:
    return connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(n_nodes, n_nodes)), directed=False)[1]


def _short_ways_out(seed: Floats, part: Ints) -> tuple[Ints, Ints]:
    """Any two parts differ in some bit of their numbers, so a search across each bit finds every part's nearest."""
    starts, ends, is_scout = [], [], np.zeros(len(seed), bool)
    is_scout[:: len(seed) // _SCOUTS + 1] = is_scout[np.unique(part, return_index=True)[1]] = True
    for bit in range(int(part.max()).bit_length()):
        for side in (0, 1):
            is_here = part >> bit & 1 == side
            here, there = np.flatnonzero(is_here & is_scout), np.flatnonzero(~is_here)
            distance, nearest = KDTree(seed[there]).query(seed[here], eps=_SLACK)
            order = np.argsort(distance, kind="stable")
            best = order[np.unique(part[here[order]], return_index=True)[1]]
            starts.append(here[best])
            ends.append(there[nearest[best]])
    return np.concatenate(starts), np.concatenate(ends)
