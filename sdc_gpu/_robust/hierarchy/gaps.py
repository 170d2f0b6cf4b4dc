"""The pairs of pieces that may merge: those that touch, and enough others to span every gap."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..._base.typing import Floats, Ints
from .pieces import Contacts, Pieces

_NEAREST_SEEDS = 6


def span_gaps(pieces: Pieces) -> Contacts:
    """A connected graph, as is its part within each cluster. The gap of a new pair is that between its seeds."""
    seed, contacts, n = pieces.seed, pieces.contacts, len(pieces.seed)
    nearest = KDTree(seed).query(seed, range(1, min(_NEAREST_SEEDS + 1, n) + 1))[1]
    ends = np.column_stack([nearest, np.searchsorted(pieces.cluster, pieces.cluster)])
    a, b = np.repeat(np.arange(n), ends.shape[1]), ends.ravel()
    while True:
        n_parts, part = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(n, n)), directed=False)
        if n_parts == 1:
            break
        start, end = _shortest_ways_out(seed, part)
        a, b = np.append(a, start), np.append(b, end)

    touching = contacts.lower * n + contacts.upper
    lower, upper = np.divmod(np.setdiff1d((np.minimum(a, b) * n + np.maximum(a, b))[a != b], touching), n)
    squared = np.maximum(np.square(seed[lower] - seed[upper]).sum(1), np.finfo(float).tiny)
    added = Contacts(lower, upper, np.zeros_like(lower), np.log(squared) / 2)
    return Contacts._make(map(np.concatenate, zip(contacts, added, strict=True)))


def _shortest_ways_out(seed: Floats, part: Ints) -> tuple[Ints, Ints]:
    """Any two parts differ in some bit of their numbers, so a search across each bit finds every part's nearest."""
    starts, ends = [], []
    for bit in range(int(part.max()).bit_length()):
        for side in (0, 1):
            here, there = np.flatnonzero(part >> bit & 1 == side), np.flatnonzero(part >> bit & 1 != side)
            distance, nearest = KDTree(seed[there]).query(seed[here])
            order = np.argsort(distance, kind="stable")
            best = order[np.unique(part[here[order]], return_index=True)[1]]
            starts.append(here[best])
            ends.append(there[nearest[best]])
    return np.concatenate(starts), np.concatenate(ends)
