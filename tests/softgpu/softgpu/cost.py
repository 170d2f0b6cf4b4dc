"""From counted work to modelled time. This is a roofline, not a measurement: see README.md for what it leaves out."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from . import device
from .device import Event


class Card(NamedTuple):
    processors: int
    clock: float
    double_lanes: int  # per processor
    issue: int  # warp instructions per processor and cycle, at the rate of integer ones
    bandwidth: float


CARDS = {  # NVIDIA's data sheets
    "A100": Card(108, 1.41e9, 32, 2, 1.555e12),
    "RTX4090": Card(128, 2.52e9, 2, 2, 1.008e12),
    "T4": Card(40, 1.59e9, 2, 2, 0.32e12),
}
_USABLE_BANDWIDTH, _BUS, _CYCLES_PER_STEP = 0.8, 12e9, 8
CALL, WAIT = 10e-6, 20e-6  # the host's time for a launch through CuPy, and for a round trip


def limits(event: Event, card: Card) -> dict[str, float]:
    """Seconds that each resource would need for one event. The largest is its time."""
    counts, cycles, bandwidth = event.counts, card.processors * card.clock, _USABLE_BANDWIDTH * card.bandwidth
    if event.kind == "kernel":
        return {
            "issue": counts["issued"] / (card.issue * cycles),
            "float64": 32 * counts["doubles"] / (card.double_lanes * cycles),
            "L1": (counts["lines"] + counts["atomics"]) / cycles,
            "DRAM": counts["dram"] / bandwidth,
            "atomic": counts["hottest"] / card.clock,
            "tail": _CYCLES_PER_STEP * counts["longest"] / cycles,
        }
    if event.kind == "sort":  # a radix sort of eight bits a pass, which reads and writes keys and payload
        return {"DRAM": event.size * counts["key"] * 2 * (counts["key"] + counts["payload"]) / bandwidth}
    if event.kind == "product":
        lanes = card.double_lanes if event.name == "float64" else 32 * card.issue
        return {"issue": event.size / (lanes * cycles), "DRAM": counts["bytes"] / bandwidth}
    if event.kind in ("upload", "download"):
        return {"bus": event.size / _BUS}
    return {"DRAM": event.size * (2 if event.kind == "copy" else 1) / bandwidth}


class Work:
    def __init__(self) -> None:
        self.events: list[Event] = []

    def seconds(self, card: str) -> float:
        """The part that grows with the input, as if every processor of the card had a share like this one's."""
        return sum(max(limits(event, CARDS[card]).values()) for event in self.events)

    def count(self, *kinds: str) -> int:
        return sum(event.kind in kinds for event in self.events)

    def total(self, *kinds: str) -> int:
        return sum(event.size for event in self.events if event.kind in kinds)

    @property
    def overhead(self) -> float:
        """The part that does not: seconds for the host's calls and round trips."""
        return CALL * self.count("kernel", "sort", "product", "fill", "copy", "upload") + WAIT * self.count(
            "download", "sort"
        )

    def report(self, n_points: int, rows: int = 14) -> str:
        """A table of the costliest kernels, with the resource that limits each."""
        by_name = defaultdict(Work)
        for event in self.events:
            by_name[event.name if event.kind == "kernel" else f"({event.kind})"].events.append(event)
        costliest = sorted(by_name, key=lambda name: -by_name[name].seconds("RTX4090"))[:rows]
        cards = "".join(f"{card:>17}" for card in CARDS)
        totals = "".join(f"{1e9 * self.seconds(card) / n_points:>9.2f}{'':8}" for card in CARDS)
        lines = [
            f"{'modelled ns per point':<34}{'calls':>6}{cards}{'instr/pt':>10}{'lanes':>7}{'B/pt':>7}{'longest':>9}",
            *(by_name[name]._row(name, n_points) for name in costliest),
            f"{'all':<34}{len(self.events):>6}{totals}",
            f"{self.count('download', 'sort')} round trips, {1e3 * self.overhead:.1f} ms of calls, "
            f"{self.total('upload', 'download') / n_points:.2f} B/pt over the bus",
        ]
        return "\n".join(lines)

    def _bottleneck(self, card: str) -> str:
        bound_by = defaultdict(float)
        for event in self.events:
            needs = limits(event, CARDS[card])
            bound_by[max(needs, key=needs.get)] += max(needs.values())
        return max(bound_by, key=bound_by.get)

    def _row(self, name: str, n_points: int) -> str:
        row = f"{name[:33]:<34}{len(self.events):>6}"
        row += "".join(f"{1e9 * self.seconds(card) / n_points:>9.2f} {self._bottleneck(card):<7}" for card in CARDS)
        issued, active, dram, longest = (
            [event.counts.get(key, 0) for event in self.events] for key in ("issued", "lane_issued", "dram", "longest")
        )
        if lane_slots := 32 * sum(issued):
            row += f"{lane_slots / n_points:>10.0f}{sum(active) / lane_slots:>7.0%}"
            row += f"{sum(dram) / n_points:>7.0f}{max(longest):>9}"
        return row


@contextlib.contextmanager
def measure() -> Iterator[Work]:
    work = Work()
    device.log = work.events
    try:
        yield work
    finally:
        device.log = None
