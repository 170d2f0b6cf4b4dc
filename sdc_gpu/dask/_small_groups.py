"""Groups no larger than a partition are gathered, each on one worker, and finished there as on one machine."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._base.progress import Progress
from .._base.typing import Array, Bools, Floats, Ints
from .._paper.algorithm import finish_groups
from .._paper.cloud import LocalCloud
from .._paper.hierarchy import Hierarchy
from ._hardware import resident, spread, unpack
from ._labelling import by_corner, find_corners
from ._outcome import Outcome
from ._partition import Partition, Setup
from ._tables import pick, run_starts


class Shares(NamedTuple):
    """How many points of a group a partition has."""

    group: Ints
    partition: Ints
    size: Ints


class Destinations(NamedTuple):
    group: Ints
    finisher: Ints  # the number of a partition, whose worker does it
    number: Ints  # of the group among those of its finisher, from 1


class Members(NamedTuple):
    point: Array
    number: Array


class Parcel(NamedTuple):
    row: Array  # the first of each point, in the sender
    members: Members
    sender: int


class Places(NamedTuple):
    """Where the points of a parcel end: in which of their finisher's `occupied` groups."""

    row: Array
    place: Array
    finisher: int


class Branches(NamedTuple):
    """The hierarchy of one finisher. Group 0 is all its points, and those that it was given come next."""

    parent: Ints
    depth: Ints
    size: Ints
    eps: Floats
    clusters: Ints
    occupied: Ints  # the groups with points left in them, by their smallest point, which no second run changes


def choose_finishers(shares: Shares, n_partitions: int, capacity: int) -> Destinations:
    """A group stays where most of it lies, as far as that keeps each finisher within `capacity` points."""
    shares = pick(shares, np.lexsort((-shares.size, shares.group)))
    starts = run_starts(shares.group)
    ends, sizes, finisher = (
        np.append(starts[1:], len(shares.group)),
        np.add.reduceat(shares.size, starts),
        shares.partition[starts],
    )
    straddles = ends - starts > 1
    load = np.bincount(finisher[~straddles], sizes[~straddles], n_partitions)
    for at in np.flatnonzero(straddles)[np.argsort(-sizes[straddles], kind="stable")]:
        holders = shares.partition[starts[at] : ends[at]]
        finisher[at] = next(iter(holders[load[holders] + sizes[at] <= capacity]), load.argmin())
        load[finisher[at]] += sizes[at]
    order, number = np.argsort(finisher, kind="stable"), np.empty(len(starts), np.int32)
    number[order] = 1 + np.arange(len(order)) - np.searchsorted(finisher[order], finisher[order])
    return Destinations(shares.group[starts].astype(np.int32), finisher.astype(np.int32), number)


def pack_groups(partition: Partition, *, destinations: Destinations) -> Outcome:
    backend, partition = partition.open()
    number, outbox = partition.per_group(backend, destinations.group, destinations.number, np.int32), {}
    for finisher in np.unique(destinations.finisher).tolist():
        wanted = partition.per_group(backend, destinations.group[destinations.finisher == finisher], 1, np.uint8)
        rows = backend.select(partition.group, wanted)
        members = Members(
            partition.points.take(rows, axis=0), backend.take(number, backend.take(partition.group, rows))
        )
        outbox[finisher] = Parcel(backend.take(partition.row_of_point, rows), members, partition.index)
    return Outcome(partition.regrouped(partition.group, partition.n_groups), outbox)


def finish_parcels(parcels: list[Parcel], *, setup: Setup, index: int, sizes: Ints, is_small_piece: Bools) -> Outcome:
    """Reports the `Branches` of the groups, which have these `sizes`."""
    backend = setup.hardware.open()
    members = unpack(backend, (parcel.members for parcel in parcels))
    points, position = backend.distinct(members.point, (1.0, 1.0))
    group = backend.xp.empty(len(points), np.int32)
    group[position] = members.number
    del members

    tree = Hierarchy(len(points))
    given = tree.add(np.zeros(len(sizes), np.int64), sizes)
    search = setup.hardware.search(backend, points)
    cloud = LocalCloud(backend, points, search, setup.parameters, group=group)
    finish_groups(cloud, tree, given[~is_small_piece], given[is_small_piece], setup.parameters, Progress(False))

    occupied = by_corner(find_corners(backend, points, cloud.group, len(tree)))
    place_of_group = spread(backend, occupied, np.arange(len(occupied)), len(tree), np.int32)
    place = backend.take(place_of_group, backend.take(cloud.group, position))
    ends = accumulate(len(parcel.row) for parcel in parcels)
    outbox = {
        parcel.sender: Places(parcel.row, place[end - len(parcel.row) : end], index)
        for parcel, end in zip(parcels, ends, strict=True)
    }
    parent, depth, size, clusters, occupied = (
        column.astype(np.int32) for column in (tree.parent, tree.depth, tree.size, tree.clusters, occupied)
    )
    return Outcome(outbox=outbox, report=Branches(parent, depth, size, tree.eps, clusters, occupied))


def graft(hierarchy: Hierarchy, given: Ints, branches: Branches) -> Ints:
    """Add what a finisher has made of the `given` groups. Returns its occupied groups, as `hierarchy` numbers them."""
    number = np.empty(len(branches.size), np.int64)
    number[1 : 1 + len(given)] = given
    for depth in range(2, branches.depth.max() + 1):
        level = np.flatnonzero(branches.depth == depth)
        number[level] = hierarchy.add(number[branches.parent[level]], branches.size[level])
    hierarchy.eps[number[1:]] = branches.eps[1:]
    hierarchy.mark_final(number[branches.clusters])
    return number[branches.occupied]


def take_places(partition: Partition, inbox: list[Places], *, first_groups: Ints) -> Outcome:
    """Each place becomes a group: those of a finisher from its entry in `first_groups`, which ends with their number.

    Reports the `Corners` of all groups.
    """
    backend, partition = partition.open()
    group, n_groups = partition.group.copy(), int(first_groups[-1])
    for row, place, finisher in (resident(backend, places) for places in inbox):
        group[backend.take(partition.point_of_row, row)] = place + int(first_groups[finisher])
    return Outcome(
        partition.regrouped(group, n_groups), report=find_corners(backend, partition.points, group, n_groups)
    )
