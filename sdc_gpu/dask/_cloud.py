"""The algorithm's `Cloud` over partitions. This side runs on the client, and sees groups but no points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.limits import MAX_ROWS
from .._base.typing import Bools, Floats, Ints
from .._paper.cloud import group_means
from .._paper.hierarchy import Hierarchy, Numbering
from ._borders import BorderGraph
from ._contraction import Level, contract_partition, open_borders, share_reach
from ._expansion import Terms
from ._graph import PartitionedGraph
from ._inquiry import Holders, find_holders, inquire
from ._labelling import Numbers, by_corner, label_clusters, label_noise, move_points, send_labels
from ._neighbours import build_partition, link_table, repair_table
from ._partition import Setup
from ._rounds import Handle, Job, Mail, Round, Runner
from ._small_groups import Shares, choose_finishers, finish_parcels, graft, pack_groups, take_places
from ._tables import distinct, look_up, pick, stack


class PartitionedCloud:
    def __init__(
        self, runner: Runner, setup: Setup, pieces: Mail, factors: tuple[float, float], n_columns: int
    ) -> None:
        self._runner, self._setup, self._n_columns = runner, setup, n_columns
        # Per partition, the rising large groups that have or had points in it.
        self._members = {index: np.array([0]) for index in range(setup.cells.count)}
        runner.settle(len(self._members))
        jobs = {
            index: Job(build_partition, pieces.inbox(index), setup=setup, factors=factors, index=index, holders=others)
            for index, others in find_holders(self._members).items()
        }
        pieces.letters.clear()
        built = runner.run(jobs)
        self.partitions: dict[int, Handle] = built.states
        if any(report.is_on_device for report in built.reports.values()):
            runner.forbid_stealing()
        sizes = [report.n_points for report in built.reports.values()]
        self.size, self._capacity = sum(sizes), max(sizes)
        self.least_large = least_large(self._capacity)
        self._sizes: Ints = np.array([self.size])
        more = {index: report.has_more_questions for index, report in built.reports.items()}
        self._answers = inquire(runner, self.partitions, setup, built.mail, more)
        self._searching = set(self._members)  # the partitions that wait for those answers
        self._new_groups: dict[int, Shares] = {}  # the large ones of the last split
        self._small_groups = [Shares(*np.empty((3, 0), np.int64))]
        self._moves, self._places = Mail(), Mail()
        self._occupied: dict[int, Ints] = {}  # the groups that the places of each finisher stand for

    def graph(self, groups: Ints, eps: Floats, least: Ints, *, detect_noise: bool) -> PartitionedGraph:
        self._repair()
        found = {index: look_up(groups, np.arange(len(groups)), own) for index, own in self._members.items()}
        places = {index: place[place >= 0] for index, place in found.items() if place.max() >= 0}
        busy = sorted(self._searching | set(places))
        linked = self.advance(
            link_table, {index: {"groups": groups[places.get(index, slice(0))]} for index in busy}, self._answers
        )
        self._answers, self._searching, requests = Mail(), set(), linked.mail
        smallest = np.full((len(groups), len(self._setup.reach_counts)), np.inf)
        for index, place in places.items():
            smallest[place] = np.minimum(smallest[place], linked.reports[index])

        ladders = np.broadcast_to(eps, (len(groups), eps.shape[1]))
        level = Level(groups, ladders, smallest, np.full(len(groups), np.nan))
        reaches = self._share_reach(
            level, places, requests, detect_noise and self._setup.parameters.noise_threshold > 0
        )
        levels = {index: {"level": pick(level, place)} for index, place in places.items()}
        arrivals = self.advance(contract_partition, levels, requests, reaches).mail
        jobs = {
            index: Job(open_borders, self.partitions[index], arrivals.inbox(index), **levels[index])
            for index in sorted(arrivals.letters)
        }
        border = BorderGraph(list(self._runner.query(jobs).values()), self._n_columns, eps.shape[1])
        return PartitionedGraph(self, Terms(groups, least, eps.shape[1]), places, border)

    def advance(
        self, function: Callable[..., Any], literals: dict[int, dict[str, Any]], *mail: Mail, **options: bool
    ) -> Round:
        return self._runner.advance(function, self.partitions, literals, *mail, **options)

    def split(self, literals: dict[int, dict[str, Any]], n_labels: int) -> Ints:
        """Label the clusters of a graph and make a new group of each label. Returns their sizes."""
        first_group, answers = len(self._sizes), self._search(label_clusters, literals)
        numbering = {"first_group": first_group, "n_labels": n_labels}
        _, self._moves, reports = self.advance(move_points, dict.fromkeys(literals, numbering), answers)
        shares = {
            index: Shares(groups, np.full(len(groups), index), sizes) for index, (groups, sizes) in reports.items()
        }
        every = stack(shares.values())
        sizes = np.bincount(every.group - first_group, every.size, n_labels).astype(np.int64)
        self._sizes = np.append(self._sizes, sizes)
        self._small_groups.append(pick(every, self._sizes[every.group] < self.least_large))
        large = {index: pick(own, self._sizes[own.group] >= self.least_large) for index, own in shares.items()}
        self._new_groups = {index: own for index, own in large.items() if len(own.group)}
        for index, own in self._new_groups.items():
            self._members[index] = np.append(self._members[index], own.group)
        return sizes

    def finish_small(self, hierarchy: Hierarchy, groups: Ints, is_small_piece: Bools) -> None:
        shares, self._moves = stack(self._small_groups), Mail()
        shares = pick(shares, np.isin(shares.group, groups))
        every = choose_finishers(shares, len(self._members), self._capacity)
        place = np.searchsorted(every.group, shares.group)
        literals = {
            index: {"destinations": pick(every, place[shares.partition == index])}
            for index in distinct(shares.partition).tolist()
        }
        parcels = self.advance(pack_groups, literals, is_shuffle=True).mail

        is_piece, jobs = np.isin(every.group, groups[is_small_piece]), {}
        given = {index: np.flatnonzero(every.finisher == index) for index in sorted(parcels.letters)}
        for index, own in given.items():
            sizes = hierarchy.size[every.group[own]]
            about = {"setup": self._setup, "index": index, "sizes": sizes, "is_small_piece": is_piece[own]}
            jobs[index] = Job(finish_parcels, parcels.inbox(index), **about)
        parcels.letters.clear()
        _, self._places, branches = self._runner.run(jobs, mixed=False, is_shuffle=True)
        self._occupied = {index: graft(hierarchy, every.group[own], branches[index]) for index, own in given.items()}

    def number(self, hierarchy: Hierarchy) -> tuple[Numbering, dict[int, Numbers]]:
        """Number the clusters. Also returns what each partition needs of that."""
        n_groups, occupied = len(self._sizes), self._occupied
        first_groups = np.cumsum([n_groups, *(len(occupied.get(index, ())) for index in self._members)])
        literals = {index: {"first_groups": first_groups} for index in self._members}
        corners = self.advance(take_places, literals, self._places, mixed=False).reports
        self._moves = self._places = Mail()
        in_hierarchy = np.concatenate([np.arange(n_groups), *occupied.values()])
        numbering = hierarchy.number(in_hierarchy[by_corner(stack(corners.values()))])
        results = numbering.label[in_hierarchy], numbering.noise_group[in_hierarchy]
        every = Numbers(np.arange(len(in_hierarchy), dtype=np.int32), *results)
        return numbering, {index: pick(every, own.group) for index, own in corners.items()}

    def send_labels(self, numbers: dict[int, Numbers], sent: Ints, *, to_device: bool) -> Mail:
        """Send the results of the rows, of which each chunk has `sent` some to each cell."""
        answers, clustered = Mail(), np.array([index for index, own in numbers.items() if own.label.max() >= 0])
        if self._setup.parameters.assign_noise and len(clustered):
            holders = Holders(np.zeros_like(clustered), clustered)
            answers = self._search(
                label_noise, {index: {"numbers": own, "holders": holders} for index, own in numbers.items()}
            )
        literals = {
            index: {"numbers": own, "senders": sent[:, index], "to_device": to_device} for index, own in numbers.items()
        }
        return self.advance(send_labels, literals, answers, is_shuffle=True).mail

    def _search(self, function: Callable[..., Any], literals: dict[int, dict[str, Any]], *mail: Mail) -> Mail:
        """Advance by a function that starts an inquiry, and return the last answers."""
        _, questions, more = self.advance(function, literals, *mail)
        return inquire(self._runner, self.partitions, self._setup, questions, more)

    def _repair(self) -> None:
        if not self._new_groups:
            return
        holders = find_holders({index: own.group for index, own in self._new_groups.items()})
        literals = {
            index: {"groups": own.group, "sizes": own.size, "holders": holders[index]}
            for index, own in self._new_groups.items()
        }
        self._answers, self._searching = self._search(repair_table, literals, self._moves), set(literals)
        self._new_groups, self._moves = {}, Mail()

    def _share_reach(self, level: Level, places: dict[int, Ints], requests: Mail, isolate: bool) -> Mail:
        """Also fills in `level.mean`, for a pass that is to `isolate` points."""
        jobs = {
            index: Job(
                share_reach,
                self.partitions[index],
                requests.inbox(index),
                level=pick(level, place) if isolate else None,
            )
            for index, place in places.items()
            if isolate or index in requests.letters
        }
        shared = self._runner.run(jobs, mixed=False)
        if isolate:
            totals = np.zeros((len(level.group), 2), np.uint64)
            for index, report in shared.reports.items():
                totals[places[index]] += report
            level.mean[:] = group_means(totals, self._sizes[level.group])
        return shared.mail


def least_large(capacity: int) -> int:
    """A task can take any group that is no larger than the largest partition, beside the points of one."""
    return min(capacity, MAX_ROWS - capacity) + 1
