"""The tasks that label points: with their new group in a split, and with their cluster at the end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Bools, Floats, Ints
from ._hardware import on_host, resident
from ._inquiry import Answers, Askers, Holders, Targets, conclude, start_inquiry
from ._neighbours import Moves
from ._outcome import Outcome
from ._partition import Partition
from ._shuffle import Results, return_rows
from ._tables import address, look_up


class Verdicts(NamedTuple):
    """One row for each group that is split."""

    group: Ints
    step: Ints
    merge: Bools
    label: Ints  # of all its points that are not isolated, or -1 if its clusters decide


class Clusters(NamedTuple):
    seed: Ints  # rising ids
    label: Ints


class Corners(NamedTuple):
    """The lexicographically smallest point of each group."""

    group: Ints
    point: Floats


class Numbers(NamedTuple):
    """The results for the points that are left in each group."""

    group: Ints
    label: Ints
    noise_group: Ints


def label_clusters(partition: Partition, *, verdicts: Verdicts, clusters: Clusters, holders: Holders) -> Outcome:
    """Label the points of the large clusters, and start the search of the loose ones for the nearest of those."""
    backend, partition = partition.open()
    xp, graph, group = backend.xp, partition.pending, partition.group
    step = partition.per_group(backend, verdicts.group, verdicts.step, np.int32)[graph.nodes.group]
    seed = graph.nodes.id[graph.seed[step, xp.arange(len(step), dtype=np.int32)]]
    whole = partition.per_group(backend, verdicts.group, verdicts.label + 1, np.int32)[graph.nodes.group] - 1
    cluster = np.maximum(look_up(*resident(backend, clusters), seed), whole)

    merge = partition.per_group(backend, verdicts.group, verdicts.merge, np.uint8)
    label, key = graph.node.copy(), xp.full(len(partition), -1, np.int32)
    loose = backend.relabel(partition.rows, cluster, group, merge, label, key)
    askers = Askers(loose, backend.take(group, loose), backend.first_labelled(loose, partition.table, label))
    return _seek_labels(partition, backend, askers, Targets(key, label), holders)


def move_points(partition: Partition, answers: list[Answers], *, first_group: int, n_labels: int) -> Outcome:
    """Make a new group of each label. Reports those that have points here, and how many."""
    backend, partition = partition.open()
    group, watched = partition.group.copy(), partition.watched
    sizes = backend.regroup(partition.rows, _final_labels(partition, backend, answers), first_group, n_labels, group)
    filled = np.flatnonzero(sizes > 0)
    return Outcome(
        replace(partition, group=group, n_groups=first_group + n_labels, pending=None),
        address(Moves(watched.id, group[partition.find(watched.id)]), watched.watcher),
        (first_group + backend.to_host(filled), backend.to_host(sizes[filled])),
    )


def find_corners(backend: Backend, points: Array, group: Array, n_groups: int) -> Corners:
    smallest = backend.smallest_points(points, group, n_groups)
    occupied = np.flatnonzero(smallest >= 0)
    return on_host(Corners(occupied, points.take(smallest[occupied], axis=0)))


def by_corner(corners: Corners) -> Ints:
    """The groups in the order of their smallest points. Several partitions may have given a corner of one."""
    groups = corners.group[np.lexsort(corners.point.T[::-1])]
    return groups[np.sort(np.unique(groups, return_index=True)[1])]


def label_noise(partition: Partition, *, numbers: Numbers, holders: Holders) -> Outcome:
    """Start the search of each noise point for the nearest clustered one."""
    backend, partition = partition.open()
    xp, label = backend.xp, _by_group(partition, backend, numbers.group, numbers.label)
    noise = xp.flatnonzero(label < 0).astype(np.int32)
    askers = Askers(noise, xp.zeros(len(noise), np.int32), xp.full(len(noise), -1, np.int32))
    return _seek_labels(partition, backend, askers, Targets(xp.minimum(label, 0), label), holders)


def send_labels(
    partition: Partition, answers: list[Answers], *, numbers: Numbers, senders: Ints, to_device: bool
) -> Outcome:
    """Return the results of each row to the chunk that it came from, and keep the labelled points for `predict`."""
    backend, partition = partition.open()
    label, noise_group = (_by_group(partition, backend, numbers.group, values) for values in numbers[1:])
    if partition.pending is not None:
        label = _final_labels(partition, backend, answers)
    results = Results(*(backend.take(values, partition.point_of_row) for values in (label, noise_group)))
    return Outcome(partition.regrouped(label, 0), return_rows(senders, results if to_device else on_host(results)))


def _by_group(partition: Partition, backend: Backend, groups: Ints, values: Ints) -> Array:
    return backend.take(partition.per_group(backend, groups, values, np.int32), partition.group)


def _seek_labels(partition: Partition, backend: Backend, askers: Askers, targets: Targets, holders: Holders) -> Outcome:
    """Give the askers the label of the nearest point here with their key, which they have or is -1. Then ask."""
    (rows, key, nearest), points = askers, partition.points
    far = np.flatnonzero(nearest < 0)
    if len(far):
        nearest[far] = backend.tree(points).nearest(targets.key, points.take(rows[far], axis=0), key[far])
    nearest = backend.xp.where(nearest < 0, rows, nearest)
    targets.label[rows] = backend.take(targets.label, nearest)
    return start_inquiry(partition, backend, Askers(rows, key, nearest[:, None]), targets, holders)


def _final_labels(partition: Partition, backend: Backend, answers: list[Answers]) -> Array:
    inquiry = conclude(partition, backend, answers)
    label, stranger = resident(backend, inquiry.targets.label).copy(), inquiry.nearest[:, 0] - len(partition)
    rows, names = inquiry.rows[stranger >= 0], inquiry.strangers.name[stranger[stranger >= 0]]
    label[resident(backend, rows)] = backend.from_host(names, np.int32)
    return label
