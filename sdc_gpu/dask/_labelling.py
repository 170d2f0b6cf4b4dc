"""The tasks that label points: with their new group in a split, and with their cluster at the end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._base.typing import Array, Bools, Floats, Ints
from ._expansion import Terms, expand_nodes
from ._inquiry import Answers, Holders, Targets, ask, conclude, start_inquiry
from ._neighbours import Moves
from ._partition import Partition, per_group, upload
from ._rounds import Outcome
from ._shuffle import return_rows
from ._tables import address, look_up, pick, run_starts


class Verdicts(NamedTuple):
    """One row for each group that is split."""

    group: Ints
    merge: Bools
    label: Ints  # of all its points that are not isolated, or -1 if its clusters decide


class Clusters(NamedTuple):
    seed: Ints  # rising ids
    label: Ints


class Corners(NamedTuple):
    """The lexicographically smallest point of each group."""

    group: Ints
    point: Floats


def label_clusters(
    partition: Partition, *, terms: Terms, verdicts: Verdicts, clusters: Clusters, n_groups: int, holders: Holders
) -> Outcome:
    """Label the points of the large clusters, and start the search of the loose ones for the nearest of those."""
    backend, nodes = partition.open(), partition.pending.nodes
    xp = backend.xp
    winner, seeds, _ = expand_nodes(nodes, terms)
    cluster = np.maximum(look_up(*clusters, seeds.id[winner]), look_up(verdicts.group, verdicts.label, nodes.group))

    rows, group, node = (upload(backend, array) for array in (partition.rows, partition.group, partition.pending.node))
    merge = per_group(backend, verdicts.group, verdicts.merge, n_groups, np.uint8)
    label, key = xp.full(len(partition), -1, np.int32), xp.full(len(partition), -1, np.int32)
    loose = backend.relabel(rows, node, backend.from_host(cluster, np.int32), group, merge, label, key)
    nearest = backend.first_labelled(loose, upload(backend, partition.table), label)
    return _seek_labels(partition, backend, loose, backend.take(group, loose), nearest, label, key, holders)


def move_points(partition: Partition, answers: list[Answers], *, first_group: int, n_labels: int) -> Outcome:
    """Make a new group of each label. Reports those that have points here, and how many."""
    backend, label = partition.open(), _final_labels(partition, answers)
    group, rows = upload(backend, partition.group).copy(), upload(backend, partition.rows)
    sizes = backend.to_host(backend.regroup(rows, upload(backend, label), first_group, n_labels, group))
    partition = replace(partition, group=backend.to_host(group), pending=None)
    watched, filled = partition.watched, np.flatnonzero(sizes)
    outbox = address(Moves(watched.id, partition.group[partition.find(watched.id)]), watched.watcher)
    return Outcome(partition, outbox, (first_group + filled, sizes[filled]))


def find_corners(partition: Partition, *, n_groups: int) -> Corners:
    backend = partition.open()
    points, group = upload(backend, partition.points), upload(backend, partition.group)
    smallest = backend.to_host(backend.smallest_points(points, group, n_groups))
    occupied = np.flatnonzero(smallest >= 0)
    return Corners(occupied, partition.points[smallest[occupied]])


def first_corners(corners: Corners) -> Corners:
    """The smallest of each group's corners from several partitions."""
    corners = pick(corners, np.lexsort((*corners.point.T[::-1], corners.group)))
    return pick(corners, run_starts(corners.group))


def label_noise(partition: Partition, *, groups: Ints, labels: Ints, holders: Holders) -> Outcome:
    """Start the search of each noise point for the nearest clustered one."""
    backend = partition.open()
    xp, label = backend.xp, _by_group(partition, backend, groups, labels)
    noise = xp.flatnonzero(label < 0).astype(np.int32)
    keys, nearest = xp.zeros(len(noise), np.int32), xp.full(len(noise), -1, np.int32)
    return _seek_labels(partition, backend, noise, keys, nearest, label, xp.minimum(label, 0), holders)


def send_labels(
    partition: Partition, answers: list[Answers], *, groups: Ints, labels: Ints, noise_groups: Ints, senders: Ints
) -> Outcome:
    """Return the label and the noise group of each row to the chunk that it came from."""
    backend = partition.open()
    label, noise_group = (_by_group(partition, backend, groups, values) for values in (labels, noise_groups))
    if partition.pending is not None:
        label = upload(backend, _final_labels(partition, answers))
    point_of_row = upload(backend, partition.point_of_row)
    return return_rows(senders, *(backend.to_host(backend.take(each, point_of_row)) for each in (label, noise_group)))


def _by_group(partition: Partition, backend: Backend, groups: Ints, values: Ints) -> Array:
    table = per_group(backend, groups, values, int(groups[-1]) + 1, np.int32)
    return backend.take(table, upload(backend, partition.group))


def _seek_labels(
    partition: Partition,
    backend: Backend,
    rows: Array,
    row_key: Array,
    nearest: Array,
    label: Array,
    key: Array,
    holders: Holders,
) -> Outcome:
    """Give `rows` the label of the nearest point here with their key, which `nearest` has or is -1 for. Then ask."""
    xp = backend.xp
    far = xp.flatnonzero(nearest < 0)
    if len(far):
        points = upload(backend, partition.points)
        nearest[far] = backend.tree(points).nearest(key, points[rows[far]], row_key[far])
    nearest = xp.where(nearest < 0, rows, nearest)
    label[rows] = backend.take(label, nearest)
    targets = Targets(backend.to_host(key), backend.to_host(label))
    return ask(partition, start_inquiry(partition, backend, rows, row_key, nearest[:, None], targets, holders))


def _final_labels(partition: Partition, answers: list[Answers]) -> Ints:
    inquiry = conclude(partition, answers)
    label = partition.pending.targets.label.copy()
    stranger = inquiry.nearest[:, 0] - len(partition)
    label[inquiry.rows[stranger >= 0]] = inquiry.strangers.name[stranger[stranger >= 0]]
    return label
