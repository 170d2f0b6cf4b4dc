"""Drives a kernel that is written with kernels/common/rounds.cuh."""

from typing import NamedTuple

from ..._base.typing import Array
from .runtime import Runtime

N_COUNTERS = 3 * 3  # three sets of three, which start at zero. The first of a set is the work that is pending.
_GRAIN = 512  # an item is several times the work of a point
# With so little pending, one block or one thread is quicker than a launch for each step and a look after each round.
_MOST_ALONE = {"cuda": 8192, "cpu": 1024}


class Loop(NamedTuple):
    kernel: str
    n_steps: int  # of a round
    items_per_pending: int = 1  # the most that any step has


def run_rounds(runtime: Runtime, loop: Loop, pending: int, counters: Array, *arguments: object) -> int:
    """Run the loop to its end. Returns the work that was pending at the last look which found any."""
    done = 0
    while pending > _MOST_ALONE[runtime.name]:
        count = max(pending * (loop.items_per_pending if done else 1), N_COUNTERS)
        for turn in range(done * loop.n_steps, (done + 1) * loop.n_steps):
            runtime.launch(loop.kernel, count, turn, 0, counters, *arguments, grain=_GRAIN)
        done += 1
        if not (left := int(runtime.to_host(counters)[done % 3 * 3])):
            return pending
        pending = left
    runtime.launch(loop.kernel, 1, done * loop.n_steps, 1, counters, *arguments)
    return pending
