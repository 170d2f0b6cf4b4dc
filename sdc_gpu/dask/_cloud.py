"""The algorithm's `Cloud` and `Graph` over partitions. This side runs on the client, and sees groups and portals."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._base.typing import Bools, Floats, Ints
from .._paper.cloud import group_means, plan_split
from .._paper.hierarchy import Hierarchy, Numbering
from ._contraction import Level, contract_partition, open_borders, share_reach
from ._expansion import BorderGraph, Offers, Tally, Terms, settle_seeds
from ._inquiry import Holders, answer, ask_further
from ._labelling import (
    Clusters,
    Verdicts,
    find_corners,
    first_corners,
    label_clusters,
    label_noise,
    move_points,
    send_labels,
)
from ._neighbours import build_partition, link_table, repair_table
from ._partition import Setup
from ._rounds import Handle, Job, Mail, Round, Runner
from ._shuffle import gather_pieces
from ._tables import distinct, look_up, pick, stack


class PartitionedCloud:
    def __init__(
        self, runner: Runner, setup: Setup, pieces: Mail, factors: tuple[float, float], n_columns: int
    ) -> None:
        self.runner, self.setup, self.n_columns = runner, setup, n_columns
        # Per partition, the rising groups that have or had points in it.
        self._members = {index: np.array([0]) for index in range(setup.cells.count)}
        runner.settle(len(self._members))
        jobs = {index: Job(gather_pieces, pieces.inbox(index)) for index in self._members}
        pieces.letters.clear()
        rows, holders = runner.run(jobs, mixed=False).states, self.holders(self._members)
        for index, others in holders.items():
            jobs[index] = Job(
                build_partition, rows.pop(index), setup=setup, factors=factors, index=index, holders=others
            )
        built = runner.run(jobs)
        self._partitions: dict[int, Handle] = built.states
        self.size = sum(size for _, size in built.reports.values())
        self._sizes: Ints = np.array([self.size])
        self._answers = self._inquire(built.mail, {index: more for index, (more, _) in built.reports.items()})
        self._searching = set(self._members)  # the partitions that wait for those answers
        self._new_groups: dict[int, tuple[Ints, Ints]] = {}  # of the last split, with their sizes in each partition
        self._moves = Mail()

    @property
    def n_groups(self) -> int:
        return len(self._sizes)

    def graph(self, groups: Ints, eps_low: Floats, eps_high: Floats, *, detect_noise: bool) -> "PartitionedGraph":
        self._repair()
        places, n_groups = self.places(groups), self.n_groups
        linked = self.advance(
            link_table,
            {
                index: {"groups": groups[places.get(index, slice(0))], "n_groups": n_groups}
                for index in sorted(self._searching | set(places))
            },
            self._answers,
        )
        self._answers, self._searching, requests = Mail(), set(), linked.mail
        smallest = np.full((len(groups), len(self.setup.reach_counts)), np.inf)
        for index, place in places.items():
            smallest[place] = np.minimum(smallest[place], linked.reports[index])

        level = Level(groups, eps_low, eps_high, smallest, np.ones(len(groups)))
        isolate = detect_noise and self.setup.noise_threshold > 0
        reaches = self._share_reach(level, places, requests, isolate)
        levels = {index: pick(level, place) for index, place in places.items()}
        literals = {index: {"level": own, "n_groups": n_groups, "isolate": isolate} for index, own in levels.items()}
        arrivals = self.advance(contract_partition, literals, requests, reaches).mail
        opened = self.runner.run(
            {
                index: Job(open_borders, self._partitions[index], arrivals.inbox(index), level=own)
                for index, own in levels.items()
            },
            mixed=False,
        )
        border = BorderGraph([edges for edges in opened.reports.values() if edges is not None], self.n_columns)
        return PartitionedGraph(self, groups, places, opened.states, border)

    def places(self, groups: Ints) -> dict[int, Ints]:
        """For each partition that has any of the rising `groups`, their positions."""
        found = {index: look_up(groups, np.arange(len(groups)), own) for index, own in self._members.items()}
        return {index: place[place >= 0] for index, place in found.items() if place.max() >= 0}

    @staticmethod
    def holders(keys: dict[int, Ints]) -> dict[int, Holders]:
        """From the keys of each partition, who else has them."""
        pairs = stack(Holders(own, np.full(len(own), index)) for index, own in keys.items())
        pairs = pick(pairs, np.bincount(pairs.key)[pairs.key] > 1)
        return {index: pick(pairs, np.isin(pairs.key, own) & (pairs.partition != index)) for index, own in keys.items()}

    def advance(self, function: Callable[..., Any], literals: dict[int, dict[str, Any]], *mail: Mail) -> Round:
        """Replace the partitions in `literals` by what `function` makes of them and their messages."""
        done = self.runner.run(
            {
                index: Job(function, self._partitions.pop(index), *(each.inbox(index) for each in mail), **own)
                for index, own in literals.items()
            }
        )
        self._partitions |= done.states
        done.states.clear()
        return done

    def search(self, function: Callable[..., Any], literals: dict[int, dict[str, Any]], *mail: Mail) -> Mail:
        """Advance by a function that starts an inquiry, and return the last answers."""
        asked = self.advance(function, literals, *mail)
        return self._inquire(asked.mail, asked.reports)

    def move(self, partitions: Iterable[int], answers: Mail, n_labels: int) -> Ints:
        """Make a new group of each label, and return their sizes."""
        literals = {"first_group": self.n_groups, "n_labels": n_labels}
        moved = self.advance(move_points, dict.fromkeys(partitions, literals), answers)
        self._moves = moved.mail
        self._new_groups = {index: report for index, report in moved.reports.items() if len(report[0])}
        sizes = np.zeros(n_labels, np.int64)
        for index, (groups, counts) in self._new_groups.items():
            self._members[index] = np.append(self._members[index], groups)
            sizes[groups - self.n_groups] += counts
        self._sizes = np.append(self._sizes, sizes)
        return sizes

    def finish(self, hierarchy: Hierarchy, assign_noise: bool, sent: Ints) -> tuple[Numbering, Mail]:
        """Number the clusters, and send the results of the rows, of which each chunk has `sent` some to each cell."""
        jobs = {index: Job(find_corners, self._partitions[index], n_groups=self.n_groups) for index in self._members}
        corners = self.runner.query(jobs)
        numbering = hierarchy.number(*first_corners(stack(corners.values())))
        tables = {index: {"groups": own.group, "labels": numbering.label[own.group]} for index, own in corners.items()}
        answers = Mail()
        if assign_noise and numbering.n_clusters:
            clustered = np.array([index for index, own in tables.items() if own["labels"].max() >= 0])
            holders = Holders(np.zeros_like(clustered), clustered)
            answers = self.search(label_noise, {index: own | {"holders": holders} for index, own in tables.items()})
        for index, own in tables.items():
            own |= {"noise_groups": numbering.noise_group[own["groups"]], "senders": sent[:, index]}
            jobs[index] = Job(send_labels, self._partitions.pop(index), answers.inbox(index), **own)
        return numbering, self.runner.run(jobs, mixed=False, is_shuffle=True).mail

    def _repair(self) -> None:
        if not self._new_groups:
            return
        holders = self.holders({index: groups for index, (groups, _) in self._new_groups.items()})
        literals = {
            index: {"groups": groups, "sizes": sizes, "n_groups": self.n_groups, "holders": holders[index]}
            for index, (groups, sizes) in self._new_groups.items()
        }
        self._answers, self._searching = self.search(repair_table, literals, self._moves), set(literals)
        self._new_groups, self._moves = {}, Mail()

    def _inquire(self, questions: Mail, has_more: dict[int, bool]) -> Mail:
        """Have the questions answered, in as many waves as keep each task's share of them small."""
        while True:
            answers = Mail()
            for inboxes in questions.batches(self.setup.most_questions):
                jobs = {inbox.recipient: Job(answer, self._partitions[inbox.recipient], inbox) for inbox in inboxes}
                answers.add(self.runner.run(jobs, mixed=False).mail)
            if not any(has_more.values()):
                return answers
            busy = sorted({index for index, more in has_more.items() if more} | set(answers.letters))
            _, questions, has_more = self.advance(ask_further, {index: {} for index in busy}, answers)

    def _share_reach(self, level: Level, places: dict[int, Ints], requests: Mail, isolate: bool) -> Mail:
        """Also fills in `level.mean`, if the noise test needs it."""
        shared = self.runner.run(
            {
                index: Job(
                    share_reach,
                    self._partitions[index],
                    requests.inbox(index),
                    level=pick(level, place) if isolate else None,
                    n_groups=self.n_groups,
                )
                for index, place in places.items()
                if isolate or index in requests.letters
            },
            mixed=False,
        )
        if isolate:
            totals = np.zeros((len(level.group), 2), np.uint64)
            for index, report in shared.reports.items():
                totals[places[index]] += report
            level.mean[:] = group_means(totals, self._sizes[level.group])
        return shared.mail


class PartitionedGraph:
    """Valid until its cloud makes the next graph."""

    def __init__(
        self,
        cloud: PartitionedCloud,
        groups: Ints,
        places: dict[int, Ints],
        nodes: dict[int, Handle],
        border: BorderGraph,
    ) -> None:
        self._cloud, self._groups, self._places, self._nodes, self._border = cloud, groups, places, nodes, border
        self._terms: dict[int, Terms] = {}  # what each partition was told last
        self._tallies: dict[int, Tally] = {}

    def expand(self, eps: Floats, least: Ints) -> Ints:
        while offers := self._settle(eps, least):
            self._border.learn(stack(offers), self._groups, eps)
        parts = stack(self._tallies.values())
        seed, first, cluster = np.unique(parts.seed, return_index=True, return_inverse=True)
        clusters = Tally(seed, parts.group[first], np.bincount(cluster, parts.size).astype(np.int64))
        place = np.searchsorted(self._groups, clusters.group)
        is_large = clusters.size >= least[place]
        self._large = pick(clusters, is_large)
        self._counts = np.bincount(place[is_large], minlength=len(self._groups))
        return self._counts

    def split(self, chosen: Bools, merge: Bools) -> tuple[Ints, Ints]:
        self._nodes.clear()
        if not chosen.any():
            return np.empty(0, np.int64), np.empty(0, np.int64)
        cloud, groups = self._cloud, self._groups
        plan = plan_split(groups, self._counts, self._large.group, chosen, merge)
        verdicts = Verdicts(groups, merge, look_up(plan.whole, np.arange(len(plan.whole)), groups))
        places = {index: place[chosen[place]] for index, place in self._places.items() if chosen[place].any()}
        holders = cloud.holders({index: groups[place] for index, place in places.items()})
        literals = {}
        for index, place in places.items():
            seeds = distinct(self._tallies[index].seed)
            literals[index] = {
                "terms": self._terms[index],
                "verdicts": pick(verdicts, place),
                "clusters": Clusters(seeds, look_up(self._large.seed, plan.of_large, seeds)),
                "n_groups": cloud.n_groups,
                "holders": holders[index],
            }
        return plan.parents, cloud.move(places, cloud.search(label_clusters, literals), len(plan.parents))

    def _settle(self, eps: Floats, least: Ints) -> list[Offers]:
        """One round of expansion, in the partitions for which something has changed."""
        border, jobs = self._border, {}
        seeds = border.resolve(self._groups, eps)
        for index, place in self._places.items():
            own = border.portals_of(index)
            terms = Terms(self._groups[place], eps[place], least[place], border.portals[own], pick(seeds, own))
            if index not in self._terms or not terms.equals(self._terms[index]):
                self._terms[index] = terms
                jobs[index] = Job(settle_seeds, self._nodes[index], terms=terms)
        reports = self._cloud.runner.query(jobs)
        self._tallies |= {index: report for index, report in reports.items() if isinstance(report, Tally)}
        return [report for report in reports.values() if isinstance(report, Offers)]
