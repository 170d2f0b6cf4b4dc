"""RobustSDC from neighbours to clusters, written once for every backend. docs/robust.md explains the method."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol.regions import Limits, Regions
from .._backends.protocol.robust import HEIGHT_STEP, Evidence, to_height
from .._backends.protocol.tuning import POINTS, VALLEY_SCALES, VALLEYS
from .._base.progress import Progress
from .._base.typing import Array, Floats
from .._fit.index import IndexedPoints
from .islands import add_islands
from .jumps import Plateaus, find_cells
from .noise import drop_noise
from .sample import Sample, take_sample
from .settings import Settings
from .valleys import Slopes, split_at_valleys


class Clusters(NamedTuple):
    label: Array  # per point, by falling weight and then by smallest point; -1 for noise
    sizes: Floats  # the weight of each, on the host
    nat: Array  # per point, the height of a factor e in density
    sample: Sample


def find_clusters(indexed: IndexedPoints, settings: Settings, progress: Progress) -> Clusters:
    progress.stage("neighbours")
    sample, least = take_sample(indexed), settings.min_cluster_size
    is_grid = sample.weights is not None and sample.weights.is_grid
    limits = Limits(
        settings.sensitivity, 1 if is_grid else min(least, VALLEYS.least_points), sample.to_mass(least), is_grid
    )
    # Degenerate regions give statistics that are not finite, and every test is written to fail on those.
    with np.errstate(all="ignore"):
        progress.stage("jumps")
        group, n_groups, slopes = _cut_jumps(sample, limits)
        group, hills, slopes = _cut_valleys(sample, group, n_groups, slopes, limits, progress)
    progress.stage("noise")
    group = drop_noise(sample, group, hills, slopes.height)
    n_groups = add_islands(sample, group, len(hills.size), least)
    progress.stage("labels")
    return Clusters(*_number_clusters(sample, group, n_groups, least), slopes.nat, sample)


def _cut_jumps(sample: Sample, limits: Limits) -> tuple[Array, int, Slopes]:
    """The group of each point, the number of groups, and the density within them."""
    (backend, steps), survey = sample[:2], sample.survey
    cell, regions, cells = find_cells(sample)
    plateaus = Plateaus(sample, regions, cells)
    del regions
    plateaus.merge_while_flat()
    plateaus.merge_unless_jumps(limits)
    group, n_groups = backend.take(plateaus.label, cell), len(plateaus.regions.size)
    nat = backend.take((cells.nat * (1 / HEIGHT_STEP) + 0.5).astype(np.int32), cell)
    if n_groups == 1:
        return group, 1, Slopes(survey.height, nat, survey.mutual, 0)
    level = backend.take(to_height(plateaus.inner_level()), cell)
    del cell, cells, plateaus
    group, level = steps.settle(
        group, level, Evidence(survey.sharp_height, nat, POINTS.jump_pull), survey.mutual, POINTS.jump_rounds
    )
    links, on_rim = steps.cut(survey.mutual, group)
    # The sparse side borrows density from across the border, which would raise false peaks there.
    # Sharp heights exceed the others by 0.6 nat for having half the neighbours, and a little for centring.
    level = level - nat * 3 // 5 - round(0.075 / HEIGHT_STEP)
    height = backend.xp.where(on_rim > 0, backend.xp.minimum(survey.height, level).clip(0), survey.height)
    return group, n_groups, Slopes(height, nat, links, 0)


def _cut_valleys(
    sample: Sample, group: Array, n_groups: int, slopes: Slopes, limits: Limits, progress: Progress
) -> tuple[Array, Regions, Slopes]:
    """Each scale splits the groups further. Returns them, and the density at the last scale."""
    steps, plateau_links = sample.steps, slopes.links
    for done, rounds in enumerate(VALLEY_SCALES):
        progress.stage("valleys", done / len(VALLEY_SCALES))
        links = steps.cut(plateau_links, group)[0] if done and n_groups > 1 else plateau_links
        slopes = Slopes(steps.smooth(slopes.height, links, rounds - slopes.rounds), slopes.nat, links, rounds)
        group, hills = split_at_valleys(sample, group, n_groups, slopes, limits)
        n_groups = len(hills.size)
    if n_groups > 1:
        height = sample.survey.height
        group = steps.settle(group, height, Evidence(height, slopes.nat, 0.0), plateau_links, POINTS.valley_rounds)[0]
    return group, hills, slopes


def _number_clusters(sample: Sample, group: Array, n_groups: int, least: int) -> tuple[Array, Floats]:
    backend, sizes = sample.backend, sample.weigh(group, n_groups)
    large, shifted = np.flatnonzero(sizes >= least), group + 1
    smallest = backend.to_host(backend.smallest_points(sample.points, shifted, n_groups + 1))[large + 1]
    corners = backend.to_host(sample.points[backend.from_host(smallest, np.int32)])
    large = large[np.lexsort((*corners.T[::-1], -sizes[large]))]
    label = np.full(n_groups + 1, -1)
    label[large + 1] = np.arange(len(large))
    return sample.spread(label, shifted), sizes[large]
