"""What a fast but inexact search hands in."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._base.typing import Array
from .frame import Frame


class Proposal(NamedTuple):
    """For each query, the candidates whose rounded distances came out smallest among the points examined."""

    candidates: Array  # int64, with -1 where there were too few
    squared: Array  # the proposer's own squared distances, in its frame
    horizon: Array = None  # every point that was not examined is further than this; None if all were


class Proposer(Protocol):
    frame: Frame
    expands_square: bool  # see `Frame.error`

    def propose(self, queries: Array, query_key: Array, count: int, effort: int) -> Proposal:
        """`queries` are placed in the frame, in the order of their keys. `effort` is 1 at first, and then grows."""


MakeProposer = Callable[[Frame, Array], Proposer]  # from a frame and all the points; it ignores keys
