"""RobustSDC from neighbours to clusters, written once for every backend. docs/robust.md explains the method."""

import math

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.robust import CERTAIN, HEIGHT_STEP, WIDTH
from .._backends.protocol.tuning import CELLS, POINTS, VALLEY_SCALES
from .._base.progress import Progress
from .._base.typing import Array, Floats, Ints
from .._fit.index import IndexedPoints
from .cells import Cells
from .graph import count, total
from .hills import Hills, noise_of
from .jumps import split_at_jumps
from .regions import describe, find_borders, to_height
from .settings import Settings
from .valleys import split_at_valleys


def find_groups(indexed: IndexedPoints, settings: Settings, progress: Progress) -> tuple[Array, int]:
    """A group for each point, or -1 for noise, and the number of groups. Some may be small or empty."""
    backend, points = indexed.backend, indexed.points
    if len(points) <= WIDTH:
        return backend.xp.zeros(len(points), np.int32), 1
    progress.stage("neighbours")
    fit = _Fit(backend, points, indexed.search.neighbours(WIDTH), settings)
    # Degenerate regions give statistics that are not finite, and every test is written to fail on those.
    with np.errstate(all="ignore"):
        progress.stage("jumps")
        fit.cut_jumps()
        for done, rounds in enumerate(VALLEY_SCALES):
            progress.stage("valleys", done / len(VALLEY_SCALES))
            levels = fit.cut_valleys(rounds)
    progress.stage("noise")
    return fit.finish(levels), len(levels)


class _Fit:
    """The per-point state. Each stage splits the groups further, and cuts the links between them."""

    def __init__(self, backend: Backend, points: Array, table: Array, settings: Settings) -> None:
        self._backend, self._points = backend, points
        self._settings = settings
        self._steps = backend.robust_steps(points, table)
        self._survey = self._steps.survey()
        self._group = backend.xp.zeros(len(points), np.int32)
        self._links, self._height, self._rounds = self._survey.mutual, self._survey.height, 0

    def _spread(self, values: Ints | Floats, region: Array) -> Array:
        """From one integer per region to one per point."""
        return self._backend.take(self._backend.from_host(values, np.int32), region)

    def _locate(self, points: Ints) -> Floats:
        return self._backend.to_host(self._points[self._backend.from_host(points, np.int32)])

    def cut_jumps(self) -> None:
        backend, steps, survey, xp = self._backend, self._steps, self._survey, self._backend.xp
        root = steps.scatter(
            survey.lot, survey.mutual & CELLS.fine_links if len(self._points) < CELLS.fine_below else survey.mutual
        )
        regions = describe(backend, steps, self._points, root, survey.sharp_height, survey.growth, shape=False)
        cells = Cells(regions, find_borders(backend, steps, regions, survey.mutual, survey.height))
        self._nat = self._spread(np.rint(cells.nat / HEIGHT_STEP), regions.of_point)
        label = split_at_jumps(cells, self._settings)
        if count(label) > 1:
            group = self._spread(label, regions.of_point)
            level = self._spread(to_height(cells.inner_level(label)), regions.of_point)
            self._group, level = steps.settle(
                group, level, survey.sharp_height, self._nat, survey.mutual, POINTS.jump_pull, POINTS.jump_rounds
            )
            self._links, on_rim = steps.cut(survey.mutual, self._group)
            # The sparse side borrows density from across the border, which would raise false peaks there.
            # Sharp heights exceed the others by 0.6 nat for having half the neighbours, and a little for centring.
            level = level - self._nat * 3 // 5 - round(0.075 / HEIGHT_STEP)
            self._height = xp.where(on_rim > 0, xp.maximum(xp.minimum(self._height, level), 0), self._height)
        self._plateau_links = self._links

    def cut_valleys(self, rounds: int) -> Floats:
        """Returns the mean level of each new group."""
        backend, steps = self._backend, self._steps
        self._height, self._rounds = steps.smooth(self._height, self._links, rounds - self._rounds), rounds
        root = steps.climb(self._height, self._survey.lot, self._links)
        basins = describe(backend, steps, self._points, root, self._height, self._nat)
        drop = backend.from_host(_drop_by_links(rounds), np.int32)
        floor = steps.floors(self._height, self._links, self._nat, drop)
        borders = find_borders(backend, steps, basins, self._links, floor)
        group = backend.to_host(backend.take(self._group, basins.root))
        hills = Hills.from_basins(basins, basins.extra * HEIGHT_STEP, group)
        label = split_at_valleys(hills, group, borders, self._locate, rounds, self._settings)
        self._group = self._spread(label, basins.of_point)
        self._links = steps.cut(self._plateau_links, self._group)[0]
        return total(label, basins.level * basins.size) / total(label, basins.size)

    def finish(self, levels: Floats) -> Array:
        group, height = self._group, self._survey.height
        if len(levels) > 1:
            group = self._steps.settle(
                group, height, height, self._nat, self._plateau_links, 0.0, POINTS.valley_rounds
            )[0]
        lowest = self._spread(to_height(levels - math.log(POINTS.noise_spacing)), group)
        return self._backend.xp.where(height < lowest, np.int32(-1), group)


def _drop_by_links(rounds: int) -> Ints:
    """In a narrow valley a point finds its neighbours on the slopes, and so seems denser than it is. They do not list
    it in turn, so its share of mutual neighbours corrects that. The correction fades with the noise, which it adds to.
    """
    shortfall = np.log(np.maximum((POINTS.usual_links + 1) / np.arange(1, WIDTH + 2), 1))
    return np.rint(CERTAIN * shortfall * 3 * noise_of(rounds, np.array(0.5))).astype(np.int32)
