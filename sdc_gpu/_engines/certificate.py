"""Re-ranks a proposal by the defining distance, and proves row by row that no other point belongs in the result."""

from typing import NamedTuple

import numpy as np

from .._base.typing import Array
from .proposal import Proposal, Proposer


class Queries(NamedTuple):
    coordinates: Array
    lengths: Array  # once placed in the proposer's frame
    own: Array  # the point that each is, or -1
    available: Array  # how many points each may be given


def certify(proposer: Proposer, proposal: Proposal, points: Array, asked: Queries, width: int) -> tuple[Array, Array]:
    """The `width` best candidates of each query, padded with -1, and whether they are certainly its nearest points."""
    queries, lengths, own, available = asked
    frame, backend = proposer.frame, proposer.frame.backend
    xp, expanded = backend.xp, proposer.expands_square
    is_point = (proposal.candidates >= 0) & (proposal.candidates < len(points))
    candidates = xp.ascontiguousarray(xp.where(is_point, proposal.candidates, -1), np.int64)
    squared, order = backend.rank(points, queries, own, candidates)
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
