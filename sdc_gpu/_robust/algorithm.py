"""RobustSDC from neighbours to clusters, written once for every backend. docs/robust.md explains the method."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol.robust import CERTAIN, HEIGHT_STEP, WIDTH, to_height
from .._backends.protocol.tuning import CELLS, POINTS, VALLEY_SCALES
from .._base.progress import Progress
from .._base.typing import Array, Floats, Ints
from .._fit.index import IndexedPoints
from .cells import Cells
from .graph import count
from .hills import Hills, noise_of
from .islands import add_islands
from .jumps import split_at_jumps
from .noise import drop_noise
from .regions import describe, find_borders
from .sample import Sample, take_sample
from .settings import Settings
from .valleys import split_at_valleys


class Clusters(NamedTuple):
    label: Array  # per point, by falling weight and then by smallest point; -1 for noise
    sizes: Floats  # the weight of each, on the host
    nat: Array  # per point, the height of a factor e in density
    sample: Sample


def find_clusters(indexed: IndexedPoints, settings: Settings, progress: Progress) -> Clusters:
    progress.stage("neighbours")
    sample = take_sample(indexed)
    fit = _Fit(sample, settings)
    # Degenerate regions give statistics that are not finite, and every test is written to fail on those.
    with np.errstate(all="ignore"):
        progress.stage("jumps")
        fit.cut_jumps()
        for done, rounds in enumerate(VALLEY_SCALES):
            progress.stage("valleys", done / len(VALLEY_SCALES))
            hills = fit.cut_valleys(rounds)
    progress.stage("noise")
    group = fit.finish(hills)
    n_groups = add_islands(sample, group, len(hills.size), settings.min_cluster_size)
    progress.stage("labels")
    return Clusters(*_number_clusters(sample, group, n_groups, settings.min_cluster_size), fit.nat, sample)


def _number_clusters(sample: Sample, group: Array, n_groups: int, least: int) -> tuple[Array, Floats]:
    backend, sizes = sample.backend, sample.weigh(group, n_groups)
    large, shifted = np.flatnonzero(sizes >= least), group + 1
    smallest = backend.to_host(backend.smallest_points(sample.points, shifted, n_groups + 1))[large + 1]
    corners = backend.to_host(sample.points[backend.from_host(smallest, np.int32)])
    large = large[np.lexsort((*corners.T[::-1], -sizes[large]))]
    label = np.full(n_groups + 1, -1)
    label[large + 1] = np.arange(len(large))
    return sample.spread(label, shifted), sizes[large]


class _Fit:
    """The per-point state. Each stage splits the groups further, and cuts the links between them."""

    def __init__(self, sample: Sample, settings: Settings) -> None:
        self._sample, self._settings, self._spread = sample, settings, sample.spread
        self._backend, self._points, self._steps, self._survey = (
            sample.backend,
            sample.points,
            sample.steps,
            sample.survey,
        )
        self._group = sample.backend.xp.zeros(len(sample.points), np.int32)
        self._links, self._height, self._rounds = self._survey.mutual, self._survey.height, 0

    def _locate(self, points: Ints) -> Floats:
        return self._backend.to_host(self._points[self._backend.from_host(points, np.int32)])

    def cut_jumps(self) -> None:
        backend, steps, survey, xp = self._backend, self._steps, self._survey, self._backend.xp
        root = steps.scatter(
            survey.lot, survey.mutual & CELLS.fine_links if len(self._points) < CELLS.fine_below else survey.mutual
        )
        regions = describe(backend, steps, self._points, root, survey.sharp_height, survey.growth, shape=False)
        cells = Cells(
            regions,
            find_borders(backend, steps, regions, survey.mutual, survey.height),
            self._sample.weigh(regions.of_point, len(regions.size)),
            self._sample.dimension,
        )
        self.nat = self._spread(np.rint(cells.nat / HEIGHT_STEP), regions.of_point)
        label = split_at_jumps(cells, self._settings)
        if count(label) > 1:
            group = self._spread(label, regions.of_point)
            level = self._spread(to_height(cells.inner_level(label)), regions.of_point)
            self._group, level = steps.settle(
                group, level, survey.sharp_height, self.nat, survey.mutual, POINTS.jump_pull, POINTS.jump_rounds
            )
            self._links, on_rim = steps.cut(survey.mutual, self._group)
            # The sparse side borrows density from across the border, which would raise false peaks there.
            # Sharp heights exceed the others by 0.6 nat for having half the neighbours, and a little for centring.
            level = level - self.nat * 3 // 5 - round(0.075 / HEIGHT_STEP)
            self._height = xp.where(on_rim > 0, xp.maximum(xp.minimum(self._height, level), 0), self._height)
        self._plateau_links = self._links

    def cut_valleys(self, rounds: int) -> Hills:
        """Returns the new groups."""
        backend, steps = self._backend, self._steps
        self._height, self._rounds = steps.smooth(self._height, self._links, rounds - self._rounds), rounds
        root = steps.climb(self._height, self._survey.lot, self._links)
        basins = describe(backend, steps, self._points, root, self._height, self.nat)
        drop = backend.from_host(_drop_by_links(rounds), np.int32)
        floor = steps.floors(self._height, self._links, self.nat, drop)
        borders = find_borders(backend, steps, basins, self._links, floor)
        group = backend.to_host(backend.take(self._group, basins.root))
        hills = Hills.from_basins(
            basins, self._sample.weigh(basins.of_point, len(basins.size)), basins.extra * HEIGHT_STEP, group
        )
        is_grid = self._sample.weights is not None and self._sample.weights.is_grid
        label = split_at_valleys(hills, group, borders, self._locate, rounds, self._settings, is_grid)
        self._group = self._spread(label, basins.of_point)
        self._links = steps.cut(self._plateau_links, self._group)[0]
        return hills.pooled(label)

    def finish(self, hills: Hills) -> Array:
        group, height = self._group, self._survey.height
        if len(hills.size) > 1:
            group = self._steps.settle(group, height, height, self.nat, self._plateau_links, 0.0, POINTS.valley_rounds)[
                0
            ]
        return drop_noise(self._sample, group, hills.size, hills.level, hills.nat, self._height)


def _drop_by_links(rounds: int) -> Ints:
    """In a narrow valley a point finds its neighbours on the slopes, and so seems denser than it is. They do not list
    it in turn, so its share of mutual neighbours corrects that. The correction fades with the noise, which it adds to.
    """
    shortfall = np.log(np.maximum((POINTS.usual_links + 1) / np.arange(1, WIDTH + 2), 1))
    return np.rint(CERTAIN * shortfall * 3 * noise_of(rounds, np.array(0.5))).astype(np.int32)
