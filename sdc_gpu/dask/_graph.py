"""The algorithm's `Graph` over partitions. This side runs on the client, and sees groups, clusters and portals."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.typing import Bools, Floats, Ints
from .._paper.cloud import plan_split
from ._borders import BorderGraph
from ._expansion import Tally, Trials, settle_seeds
from ._inquiry import find_holders
from ._labelling import Clusters, Verdicts
from ._rounds import Mail, Round
from ._tables import distinct, look_up, pick, stack

_MOST_TRIALS = 8  # in one round, which holds the default values of eps


class Partitions(Protocol):
    """What a graph needs of its cloud."""

    def advance(
        self, function: Callable[..., Any], literals: dict[int, dict[str, Any]], *mail: Mail, **options: bool
    ) -> Round: ...

    def split(self, literals: dict[int, dict[str, Any]], n_labels: int) -> Ints: ...


class _Large(NamedTuple):
    """A row for each large cluster, each eps at which it is large, and each partition that then has a part of it."""

    seed: Ints
    place: Ints  # of its group, among the graph's
    eps: Floats
    partition: Ints


class PartitionedGraph:
    """Valid until its cloud makes the next graph.

    `places` has the positions of each partition's groups among the rising `groups`. `ladder` has the values of eps
    that the algorithm may try for all groups at once; they are expanded ahead, several in each round.
    """

    def __init__(
        self, cloud: Partitions, groups: Ints, places: dict[int, Ints], border: BorderGraph, ladder: Floats | None
    ) -> None:
        self._cloud, self._groups, self._places, self._border, self._ladder = cloud, groups, places, border, ladder
        self._tried = np.empty((0, len(groups)))
        self._found: list[_Large] = []

    def expand(self, eps: Floats, least: Ints) -> Ints:
        while len(missing := eps[~(self._tried == eps).any(axis=0)]):
            ahead = eps[None]
            if self._ladder is not None:
                values = np.append(missing.min(), self._ladder[self._ladder > missing.min()])
                ahead = values[:_MOST_TRIALS, None].repeat(len(eps), axis=1)
            self._found.append(self._settle(Trials(self._groups, least, ahead)))
            self._tried = np.vstack([self._tried, ahead])
        found = stack(self._found)
        self._eps, self._large = eps, pick(found, found.eps == eps[found.place])
        self._seeds, first = np.unique(self._large.seed, return_index=True)
        self._seed_places = self._large.place[first]
        return np.bincount(self._seed_places, minlength=len(eps))

    def split(self, chosen: Bools, merge: Bools) -> tuple[Ints, Ints]:
        if not chosen.any():
            return np.empty(0, np.int64), np.empty(0, np.int64)
        groups, counts = self._groups, np.bincount(self._seed_places, minlength=len(chosen))
        plan = plan_split(groups, counts, groups[self._seed_places], chosen, merge)
        verdicts = Verdicts(groups, self._eps, merge, look_up(plan.whole, np.arange(len(plan.whole)), groups))
        places = {index: place[chosen[place]] for index, place in self._places.items() if chosen[place].any()}
        holders, literals = find_holders({index: groups[place] for index, place in places.items()}), {}
        for index, place in places.items():
            seeds = distinct(self._large.seed[self._large.partition == index])
            clusters = Clusters(seeds, look_up(self._seeds, plan.of_large, seeds).astype(np.int32))
            literals[index] = {"verdicts": pick(verdicts, place), "clusters": clusters, "holders": holders[index]}
        return plan.parents, self._cloud.split(literals, len(plan.parents))

    def _settle(self, trials: Trials) -> _Large:
        own = {
            index: Trials(trials.groups[at], trials.least[at], trials.eps[:, at]) for index, at in self._places.items()
        }
        news: dict[int, Any] = {index: self._border.portals_of(index) for index in own}
        tallies: dict[int, Tally] = {}
        while news:
            literals = {index: {"trials": own[index], "news": news[index]} for index in news}
            for index, findings in self._cloud.advance(settle_seeds, literals, mixed=False).reports.items():
                self._border.learn(index, findings)
                tallies[index] = findings.tally
            news = self._border.grant(trials)

        parts = stack(tallies.values())
        partition = np.repeat(list(tallies), [len(tally.seed) for tally in tallies.values()])
        cluster, place = np.unique(parts.seed, return_inverse=True)[1], np.searchsorted(trials.groups, parts.group)
        totals = np.column_stack([np.bincount(cluster, sizes)[cluster] for sizes in parts.size.T])
        part, trial = np.nonzero((totals >= trials.least[place, None]) & (parts.size > 0))
        return _Large(parts.seed[part], place[part], trials.eps[trial, place[part]], partition[part])
