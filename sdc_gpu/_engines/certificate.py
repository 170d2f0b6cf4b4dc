"""Re-ranks a proposal by the defining distance, and proves row by row that no other point belongs in the result."""

import numpy as np

from .._backends.kernel import KernelBackend
from .._backends.kernel.runtime import SEARCH_GRAIN
from .._backends.protocol import Backend
from .._typing import Array
from .proposal import Proposal, Proposer

_BLOCK = 2**16  # differences held at a time by NumPy


def rank(backend: Backend, points: Array, queries: Array, own: Array, candidates: Array) -> tuple[Array, Array]:
    """The squared distance to each candidate, and each row's columns from the nearest candidate to the furthest.

    A query's `own` point and missing candidates come last.
    """
    if isinstance(backend, KernelBackend):
        squared, order = backend.xp.empty(candidates.shape, np.float64), backend.xp.empty(candidates.shape, np.int32)
        arguments = (queries, own, points, points.shape[1], candidates, candidates.shape[1], squared, order)
        backend.runtime.launch("rank_candidates", len(queries), *arguments, grain=SEARCH_GRAIN)
        return squared, order
    squared = np.empty(candidates.shape)
    step = max(_BLOCK // (candidates.shape[1] * points.shape[1]), 1)
    for start in range(0, len(queries), step):
        differences = points[candidates[start : start + step]] - queries[start : start + step, None]
        squared[start : start + step] = np.cumsum(differences * differences, axis=2)[:, :, -1]  # strictly from the left
    squared[candidates < 0] = np.inf
    # This backend keeps points in lexicographic order, so the index settles a tie.
    return squared, np.lexsort((candidates, np.where(candidates == own[:, None], np.inf, squared)))


def certify(
    proposer: Proposer,
    proposal: Proposal,
    points: Array,
    queries: Array,
    lengths: Array,
    own: Array,
    available: Array,
    width: int,
) -> tuple[Array, Array]:
    """The `width` best candidates of each query, padded with -1, and whether they are certainly its nearest points.

    `lengths` are those of the placed queries, and `available` counts the points that each may be given.
    """
    frame, backend = proposer.frame, proposer.frame.backend
    xp, expanded = backend.xp, proposer.expands_square
    is_point = (proposal.candidates >= 0) & (proposal.candidates < len(points))
    candidates = xp.ascontiguousarray(xp.where(is_point, proposal.candidates, -1), np.int64)
    squared, order = rank(backend, points, queries, own, candidates)
    distance = frame.distance(squared)
    ranked = xp.take_along_axis(candidates, order, 1)

    # The proof rests on the proposer's arithmetic, so check that wherever it can be seen.
    error = frame.error(lengths[:, None], distance, expanded=expanded)
    is_sound = (~is_point | (xp.abs(proposal.squared - distance * distance) <= error)).all(axis=1)
    repeats = ((ranked[:, 1:] == ranked[:, :-1]) & (ranked[:, 1:] >= 0)).any(axis=1)
    lists_itself = (own < 0) | (candidates == own[:, None]).any(axis=1)

    # A point that was examined and left out has a rounded distance no smaller than any candidate's.
    kept = min(width, candidates.shape[1])
    radius = xp.take_along_axis(distance, order[:, kept - 1 : kept], 1)[:, 0]
    threshold = xp.where(is_point, proposal.squared, -np.inf).max(axis=1)
    is_clear = radius * radius + frame.error(lengths, radius, expanded=expanded) < threshold
    if proposal.horizon is not None:
        is_clear &= radius < proposal.horizon
    is_clear &= is_point.sum(axis=1) > width
    is_complete = is_point.sum(axis=1) == available

    best = xp.full((len(queries), width), -1, np.int32)
    best[:, :kept] = xp.where(ranked == own[:, None], -1, ranked)[:, :kept]
    return best, ~repeats & (is_complete | (is_sound & lists_itself & is_clear))
