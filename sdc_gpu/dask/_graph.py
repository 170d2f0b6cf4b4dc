"""The algorithm's `Graph` over partitions. This side runs on the client, and sees groups, clusters and portals."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._backends.protocol.graph import UNCUT, WHOLE
from .._base.typing import Ints
from .._paper.cloud import plan_split
from ._borders import BorderGraph
from ._expansion import Tally, Terms, settle_seeds
from ._inquiry import find_holders
from ._labelling import Clusters, Verdicts
from ._rounds import Mail, Round
from ._tables import distinct, look_up, pick, stack


class Partitions(Protocol):
    """What a graph needs of its cloud."""

    def advance(
        self, function: Callable[..., Any], literals: dict[int, dict[str, Any]], *mail: Mail, **options: bool
    ) -> Round: ...

    def split(self, literals: dict[int, dict[str, Any]], n_labels: int) -> Ints: ...


class PartitionedGraph:
    """Valid until its cloud makes the next graph. `places` has the positions of each partition's groups in `terms`."""

    def __init__(self, cloud: Partitions, terms: Terms, places: dict[int, Ints], border: BorderGraph) -> None:
        self._cloud, self._groups, self._places = cloud, terms.groups, places
        tallies = self._settle(terms, border)
        parts = stack(tallies.values())
        seeds, first, cluster = np.unique(parts.seed, return_index=True, return_inverse=True)
        place = np.searchsorted(terms.groups, parts.group[first])
        is_large = np.array([np.bincount(cluster, sizes) >= terms.least[place] for sizes in parts.size.T])
        self._counts = np.column_stack([np.bincount(place[row], minlength=len(terms.groups)) for row in is_large])
        ever = is_large.any(axis=0)
        self._seeds, self._seed_places, self._is_large = seeds[ever], place[ever], is_large[:, ever]
        self._seeds_in = {index: distinct(tally.seed) for index, tally in tallies.items()}

    def count(self) -> Ints:
        return self._counts

    def split(self, step: Ints, *, merge: bool) -> tuple[Ints, Ints]:
        step, n_parts = plan_split(self._counts, step, merge)
        parents = np.repeat(self._groups, n_parts)
        if not len(parents):
            return parents, parents
        first_labels, cut_at = n_parts.cumsum() - n_parts, step[self._seed_places]
        cut = np.flatnonzero((cut_at >= 0) & self._is_large[np.maximum(cut_at, 0), np.arange(len(cut_at))])
        labels = np.empty(len(cut), np.int32)
        labels[np.argsort(self._seed_places[cut], kind="stable")] = np.flatnonzero(np.repeat(step, n_parts) != WHOLE)

        verdicts = Verdicts(
            self._groups, np.maximum(step, 0), merge & (step >= 0), np.where(step == WHOLE, first_labels, -1)
        )
        places = {index: own for index, place in self._places.items() if len(own := place[step[place] != UNCUT])}
        holders, literals = find_holders({index: self._groups[place] for index, place in places.items()}), {}
        for index, place in places.items():
            clusters = Clusters(self._seeds_in[index], look_up(self._seeds[cut], labels, self._seeds_in[index]))
            clusters = pick(clusters, clusters.label >= 0)
            literals[index] = {"verdicts": pick(verdicts, place), "clusters": clusters, "holders": holders[index]}
        return parents, self._cloud.split(literals, len(parents))

    def _settle(self, terms: Terms, border: BorderGraph) -> dict[int, Tally]:
        own = {index: Terms(terms.groups[at], terms.least[at], terms.n_steps) for index, at in self._places.items()}
        news: dict[int, Any] = {index: border.portals_of(index) for index in own}
        tallies: dict[int, list[Tally]] = {index: [] for index in own}
        while news:
            literals = {index: {"terms": own[index], "news": news[index]} for index in news}
            for index, findings in self._cloud.advance(settle_seeds, literals, mixed=False).reports.items():
                border.learn(index, findings)
                tallies[index] += [findings.tally] if findings.tally else []
            news = {index: due for index, due in border.grant().items() if len(due.edges.step) or not tallies[index]}
        return {index: stack(parts) for index, parts in tallies.items()}
