"""The spacing of each cluster, for `max_distance="auto"`: the same numbers as `_fit.predict` finds on one machine."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Floats, Ints
from .._fit.predict import SPACING_NEIGHBOURS, SPACING_SHARE, squared_distances
from ._hardware import Hardware, fetch, on_host, resident
from ._inquiry import Answers, Askers, Holders, Targets, conclude, find_holders, inquire, start_inquiry
from ._outcome import Outcome
from ._partition import Partition, Setup
from ._rounds import Handle, Job, Runner
from ._tables import pick, run_starts, stack

_STRIDE = 128  # the client first sees one in so many of a cluster's values


class Values(NamedTuple):
    """For some points, the squared distance to their furthest neighbour in their own cluster."""

    cluster: Array  # the label plus 1
    squared: Array


class Census(NamedTuple):
    cluster: Ints
    size: Ints


def squared_spacings(runner: Runner, partitions: dict[int, Handle], setup: Setup) -> Floats:
    """For noise, and then for each cluster. A sample bounds each from below, and the values above that decide."""
    states, holders = dict(partitions), find_holders({index: np.array([0]) for index in partitions})
    _, questions, more = runner.advance(
        seek_neighbours, states, {index: {"holders": holders[index]} for index in states}
    )
    answers = inquire(runner, states, setup, questions, more)
    reports = runner.advance(measure_spacing, states, {index: {} for index in states}, answers, mixed=False).reports
    census, samples = (stack(report[part] for report in reports.values()) for part in range(2))
    sizes = np.bincount(census.cluster, census.size).astype(np.int64)
    rank = sizes - np.ceil(SPACING_SHARE * sizes).astype(np.int64)  # of the spacing, among the falling values

    floor = _at_rank(samples, rank // _STRIDE, np.zeros(len(sizes)))
    jobs = {
        index: Job(
            largest_values,
            states[index],
            hardware=setup.hardware,
            floor=floor[own.cluster],
            count=rank[own.cluster] + 1,
        )
        for index, (own, _) in reports.items()
    }
    return _at_rank(stack(runner.query(jobs).values()), rank, floor)


def seek_neighbours(partition: Partition, *, holders: Holders) -> Outcome:
    backend, partition = partition.open()
    xp, n = backend.xp, len(partition)
    table = partition.setup.hardware.search(backend, partition.points).neighbours(SPACING_NEIGHBOURS)
    askers = Askers(xp.arange(n, dtype=np.int32), xp.zeros(n, np.int32), table)
    targets = Targets(askers.key, partition.group, xp.full(1, n, np.int32))
    return start_inquiry(replace(partition, table=table), backend, askers, targets, holders)


def measure_spacing(partition: Partition, answers: list[Answers]) -> Outcome:
    """Keeps the values by cluster and falling. Reports the `Census`, and every `_STRIDE`th value of each cluster."""
    backend, partition = partition.open()
    points, labels, furthest = partition.points, partition.group, backend.xp.arange(len(partition), dtype=np.int32)
    for column in partition.table.T:
        furthest = np.where(labels[column] == labels, column, furthest)
    squared = squared_distances(points, points, furthest[:, None], backend)[:, 0]
    rows, beyond = _across_borders(partition, backend, answers)
    squared[resident(backend, rows)] = resident(backend, beyond)

    values = pick(Values(labels + 1, squared), np.lexsort(np.stack([-squared, labels.astype(np.float64)])))
    starts, sizes = _runs(backend, values)
    census = Census(fetch(backend, values.cluster, starts), sizes)
    sample = _leading(starts + _STRIDE - 1, sizes // _STRIDE, _STRIDE)
    return Outcome(values, report=(census, on_host(pick(values, backend.from_host(sample, np.int32)))))


def largest_values(values: Values, *, hardware: Hardware, floor: Floats, count: Ints) -> Values:
    """Of each cluster, those above its `floor`, but at most `count`."""
    backend = hardware.open()
    values = resident(backend, values)
    starts, sizes = _runs(backend, values)
    count = np.minimum(count, sizes)
    leading = pick(values, backend.from_host(_leading(starts, count, 1), np.int32))
    return on_host(pick(leading, leading.squared > resident(backend, floor.repeat(count))))


def _across_borders(partition: Partition, backend: Backend, answers: list[Answers]) -> tuple[Ints, Floats]:
    """The rows that have a neighbour in another partition, and their values."""
    inquiry, n = conclude(partition, backend, answers), len(partition)
    changed = (inquiry.nearest >= n).any(axis=1)
    rows, nearest, squared = inquiry.rows[changed], inquiry.nearest[changed], inquiry.squared[changed]
    labels = np.empty(nearest.shape, np.int32)
    labels[nearest < n] = fetch(backend, partition.group, nearest[nearest < n])
    labels[nearest >= n] = inquiry.strangers.name[nearest[nearest >= n] - n]
    squared = np.where(labels == fetch(backend, partition.group, rows)[:, None], squared, 0).max(axis=1)
    return rows, np.where(squared < np.inf, squared, 0)  # on one machine too, a padded row ends with its own point


def _runs(backend: Backend, values: Values) -> tuple[Ints, Ints]:
    starts = backend.to_host(run_starts(values.cluster))
    return starts, np.diff(starts, append=len(values.cluster))


def _leading(starts: Ints, counts: Ints, step: int) -> Ints:
    """From each start, `counts` positions that are `step` apart."""
    return starts.repeat(counts) + step * (np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts))


def _at_rank(values: Values, rank: Ints, default: Floats) -> Floats:
    """For each cluster, the one of its falling values that has `rank` before it."""
    squared = values.squared[np.lexsort((-values.squared, values.cluster))]
    counts, found = np.bincount(values.cluster, minlength=len(rank)), default.copy()
    found[rank < counts] = squared[(np.cumsum(counts) - counts + rank)[rank < counts]]
    return found
