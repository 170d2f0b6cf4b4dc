"""RobustSDC from neighbours to clusters, written once for every backend. docs/robust.md explains the method."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol.regions import Groups, Limits, Regions, Scale
from .._backends.protocol.robust import Evidence
from .._backends.protocol.tuning import POINTS, VALLEY_SCALES, VALLEYS
from .._base.progress import Progress
from .._base.typing import Array, Floats, Ints
from .._base.warning import SuitabilityWarning, warn
from .._fit.index import IndexedPoints
from .islands import add_islands
from .jumps import find_plateaus
from .neighbours import take_sample
from .noise import drop_noise
from .sample import Sample
from .settings import Settings
from .valleys import Slopes, split_at_valleys


class Clusters(NamedTuple):
    label: Array  # per point, by falling weight and then by smallest point; -1 for noise
    sizes: Floats  # the weight of each, on the host
    sample: Sample


def find_clusters(indexed: IndexedPoints, settings: Settings, progress: Progress) -> Clusters:
    progress.stage("neighbours")
    least = settings.min_cluster_size
    sample = take_sample(indexed, least)
    limits = Limits(settings.sensitivity, min(least, VALLEYS.least_points), sample.to_mass(least))
    # Degenerate regions give statistics that are not finite, and every test is written to fail on those.
    with np.errstate(all="ignore"):
        progress.stage("jumps")
        group, hills, smoothed = _cut_valleys(sample, *_cut_jumps(sample, limits), limits, progress)
    progress.stage("noise")
    group = drop_noise(sample, group, hills, smoothed)
    n_groups = add_islands(sample, group, len(hills.size), least)
    progress.stage("labels")
    return Clusters(*_number_clusters(sample, group, n_groups, least), sample)


def _cut_jumps(sample: Sample, limits: Limits) -> tuple[Groups, Slopes]:
    """The groups between jumps, and the density within them."""
    steps, survey = sample.steps, sample.survey
    group, count, side_height, nat = find_plateaus(sample, limits)
    height, links = survey.height, survey.mutual
    if count > 1:
        evidence = Evidence(survey.sharp_height, nat, POINTS.jump_pull)
        group, side_height = steps.settle(group, side_height, evidence, links, POINTS.jump_rounds)
        # The sparse side borrows density from across the border, which would raise false peaks there.
        links, height = steps.lower_rims(links, group, height, side_height, nat)
    return Groups(group, steps.tally(group, count, None)), Slopes(height, nat, links)


def _cut_valleys(
    sample: Sample, groups: Groups, slopes: Slopes, limits: Limits, progress: Progress
) -> tuple[Array, Regions, Array]:
    """Each scale splits the groups further. Returns the group of each point, the groups, and the last heights."""
    steps, (height, nat, links), rounds_had = sample.steps, slopes, 0
    for done, rounds in enumerate(VALLEY_SCALES):
        progress.stage("valleys", done / len(VALLEY_SCALES))
        if rounds:
            links, height = steps.smooth(slopes.links, groups.label, height, rounds - rounds_had)
            rounds_had = rounds
        scale = Scale(rounds, is_last=rounds == VALLEY_SCALES[-1])
        group, hills = split_at_valleys(sample, groups, Slopes(height, nat, links), limits, scale)
        groups = Groups(group, hills.size)
    if len(hills.size) > 1:
        own = sample.survey.height
        group = steps.settle(group, own, Evidence(own, nat, 0.0), slopes.links, POINTS.valley_rounds)[0]
    return group, hills, height


def _number_clusters(sample: Sample, group: Array, n_groups: int, least: int) -> tuple[Array, Floats]:
    backend, sizes = sample.backend, sample.weigh(group, n_groups)
    if sample.weights and sizes.sum() < len(group):
        _warn_if_too_light(sizes, backend.to_host(sample.steps.tally(group, n_groups, None)), least)
    large, shifted = np.flatnonzero(sizes >= least), group + 1
    smallest = backend.to_host(backend.smallest_points(sample.points, shifted, n_groups + 1))[large + 1]
    corners = backend.to_host(sample.points[backend.from_host(smallest, np.int32)])
    large = large[np.lexsort((*corners.T[::-1], -sizes[large]))]
    label = np.full(n_groups + 1, -1)
    label[large + 1] = np.arange(len(large))
    return sample.spread(label, shifted), sizes[large]


def _warn_if_too_light(weight: Floats, n_points: Ints, least: int) -> None:
    """If weights below 1 cost most points their cluster, or leave no room for a second."""
    n_lost, n_all = n_points[(n_points >= least) & (weight < least)].sum(), n_points.sum()
    if 2 * n_lost > n_all or weight.sum() < 2 * least <= n_all:
        warn(
            f"a cluster must weigh min_cluster_size={least}, but the sample_weight of {n_all:,} points adds up to only "
            f"{weight.sum():.3g}. Weights count observations: pass sample_weight / sample_weight.mean()",
            SuitabilityWarning,
        )
