"""RobustSDC's tuned constants, one record for each stage. docs/robust.md explains the stages.

A comment says what a constant means and, in brackets, what chose it:

- [scores]: set by trial or by a random search, with scenes like those of benchmarks/robust_scenes.py, the 32 public
  sets of the docs and eight street scans in view. The value is not known to be the best.
- [backgrounds]: set by trial on Gaussians in uniform noise, as in tests/robust/test_faults.py.
- [model]: describes a random sample, and is no choice. [speed]: bounds the work.
- Otherwise, the fault that it mends.

The kernels read PlateauTuning, ProfileTuning, JumpTuning, ValleyTuning and SeparationTuning as structs with the same
fields in the same order.

Densities and dips are natural logarithms of density, and lengths are in spacings between points.
"""

import math
from typing import NamedTuple


class CellTuning(NamedTuple):
    fine_below: int = 50_000  # points; a smaller component has narrow structures, and gets half-size cells [scores]
    fine_links: int = 0b11111  # the nearest neighbours, from which those cells grow [scores]
    least_share: float = 0.03  # of the edges around a cell; slighter contacts are many and blur a border [scores]
    own_weight: int = 4  # in smoothing, of each of a cell's points, against 1 for an edge to another cell [scores]
    smoothing_rounds: int = 8  # for the local dimension, and the density whose steepness proposes borders [scores]
    kept_step: float = 0.29  # a neighbour that differs by so much is heard half as well in that [scores]


class PlateauTuning(NamedTuple):
    usual_slope: float = 0.0077  # of the logarithm of spacing: the prior of a plane [scores]
    least_trend: float = 18.0  # the chi-square that its slope must explain to count [a slope explained steps away]
    most_misfit: float = 40.0  # a chi-square; regions that one plane fits worse go to the test for jumps [scores]
    misfit_per_edge: float = 0.1  # added to that, since a long border can follow the noise [bands on a gradient]
    chance_misfit: float = 5.0  # added to each misfit, so that length of border decides among equal fits [scores]
    first_cost: float = 0.058  # up to which the first round merges; doubtful merges wait for regions to grow [scores]
    cost_growth: float = 0.095  # the logarithm of the factor by which each round raises that limit [scores]
    n_rungs: int = 18  # rounds after which there is no limit [speed]


class ProfileTuning(NamedTuple):
    most_depth: float = 25.0  # to which a side of a border is measured; on a curve, its square [scores]
    curve_nat: float = 0.85  # one over the dimension, from which a cell lies on a curve [scores]
    reach: float = 4.25  # times the mean depth of the shallower side: the depth of both [scores]
    zigzag: float = 0.9  # the straight distance, over that along the centres of cells [model]
    most_steps: int = 48  # from cell to cell, away from a border; only a curve needs so many [speed]


class JumpTuning(NamedTuple):
    least_score: float = 3.05  # standard errors [scores]
    least_jump: float = 0.37  # as measured, and a true ratio of about 1.5 [scores]
    small_side: float = 200.0  # points, with which that doubles; few cannot tell a step from a slope [scores]
    slope_error: float = 0.04  # the share of what the slope explains that counts as an error, per spacing [scores]
    most_slope_error: float = 0.36  # that share at most, and if the slope opposes the step [scores]
    flank_doubt: float = 0.8  # standard errors taken off one side's own slope [flanks of hills passed for jumps]
    flank_blur: float = 0.27  # the share of a true jump that its blur turns into such a slope [likewise]
    usual_roughness: float = 0.335  # the deviation from the lines on a true plateau [a misplaced border hid a jump]
    blur: float = 0.065  # the roughness that a true jump adds, per unit [likewise]
    usual_slope: float = 0.007  # of density; steadies the order of merges, and has no say in the test [scores]
    main_share: float = 0.19  # of a region's border; shorter stretches merge only if they are level [scores]
    level_contrast: float = 0.45  # sides that surely differ by less are level [scores]
    nat_error: float = 8.0  # times the relative change of dimension, which shifts heights too [scans were unstable]
    large_side: float = 8000.0  # points, from which that counts in full; a small side may be an object [scores]


class ValleyTuning(NamedTuple):
    wide_score: float = 0.5  # the share of the largest noise by chance that every dip must exceed [scores]
    narrow_score: float = 1.4  # the further share, over the root of the number of passages [scores]
    edges_per_passage: float = 20.0  # about as many as cross a cut through a curve [model]
    passage_dip: float = 1.0  # a saddle this far below the highest is no passage [scores]
    strand_dip: float = 0.7  # a thin strand seems to dip this much where it merely narrows [scores]
    gap_dip: float = 4.0  # scales the dip that is added where no mutual neighbours span a border [scores]
    least_relief: float = 0.25  # the deviation of density, beyond noise, that tells a hill from a plateau [scores]
    edges_per_spacing: float = 8.0  # of a cut through a plane [model]
    neck_edges: float = 80.0  # a neck has fewer [scores]
    least_neck_share: float = 0.2  # of a cut through the middle of the hill: less is always a neck [scores]
    most_neck_share: float = 0.5  # and more never is [scores]
    least_points: int = 15  # distinct ones, of a hill that stands alone whatever they weigh [the default size]
    patient_rounds: int = 6  # in which a hill waits for a partner that is about to grow [speed; 32 scored the same]
    large_hill: float = 2000.0  # points; the next two count for each factor e by which a hill is larger [scores]
    large_dip: float = 3.0  # variances of noise, added to the dip at all but the last scale [scans were unstable]
    large_score: float = 0.25  # added to `narrow_score`, by the smaller of two hills [long rings were cut]


class SeparationTuning(NamedTuple):
    least_score: float = 1.3  # times the largest by chance [scores]
    ratio_variance: float = 0.27  # of the logarithm of distance over bound, for one uniform point a half [model]
    tail_power: float = 0.15  # of the ratio of sizes, which raises the bound [thin tails became clusters]
    most_elongation: float = 3.0  # variance along the line over that across it; longer hills may be bent [scores]
    most_nat: float = 2 / 3  # one over the dimension; beyond it the cloud is a curve [scores]
    least_reach: float = 1.0  # from the centre to the border, in deviations; a cluster's tail has less [scores]


class PointTuning(NamedTuple):
    jump_pull: float = 0.3  # of a point's own density on its side of a jump, against its neighbours' votes [scores]
    jump_rounds: int = 20  # of voting at jumps [scores]
    valley_rounds: int = 8  # and at valleys [scores]
    usual_links: int = 10  # mutual neighbours of 12; a point with fewer is sparser than it seems [model]


class WeightTuning(NamedTuple):
    spike: float = 4.0  # times its neighbours' weight: more adds no density [the peaks of rounded Gaussians stay below]
    full_count: float = 8.0  # on a grid, the spots next to one with so many rows are hardly ever empty [model]
    full_share: float = 0.1  # of the spots; with fewer, rounded values are still like a sample [false valleys]
    precise_count: float = 64.0  # on a grid, its noise is well below that of 12 random neighbours [model]


class IslandTuning(NamedTuple):
    rarity: float = 5.0  # a random component has an island with about the chance exp(-rarity) [model]
    least_trials: int = 500  # points that a smaller component counts as, since a cloud may have many [split islands]
    most_sites: int = 256  # so many distinct points, each much repeated, are places and no sample [a convention]
    site_share: float = 0.9  # of their group's weight [log-normal weights stay below]


class CurveTuning(NamedTuple):
    least_nat: float = 0.93  # one over the dimension of a component [scanned surfaces stay below, random curves above]
    least_cosine: float = 0.95  # between a gap and the curve on each side of it [arms of spirals were joined]
    chance: float = 0.002  # of a gap that chance opens and nothing spans, in a whole curve [model]


class NoiseTuning(NamedTuple):
    spacing: float = 6.0  # times that of a cluster or a neighbour, beyond which a point is no part of it [scores]
    floor_contrast: float = (
        3.0  # a background has so many times the points of the density e times above it [backgrounds]
    )
    least_excess: int = 15  # points beyond that, and on the hill [backgrounds]
    least_floor: int = 100  # points of a group that may have a background [backgrounds]
    hill_points: int = 80  # of them, at least e ** 2 times as dense [clusters with a small core lost their body]
    least_hill: float = 0.03  # or this share of them, if that is more [backgrounds]
    ample_hill: float = 0.25  # or this share, if that is less [backgrounds]
    least_guests: int = 2  # clusters that are `spacing` times finer, which make a group a background [backgrounds]
    leaning_share: float = 0.33  # of a group's edges; if more lead to such clusters, it is noise as well [backgrounds]
    most_flatness: float = 1.25  # the space's dimension, up to 3, over the group's [keeps it from scanned surfaces]


CELLS = CellTuning()
PLATEAUS = PlateauTuning()
PROFILES = ProfileTuning()
JUMPS = JumpTuning()
VALLEYS = ValleyTuning()
SEPARATION = SeparationTuning()
POINTS = PointTuning()
WEIGHTS = WeightTuning()
ISLANDS = IslandTuning()
CURVES = CurveTuning()
NOISE = NoiseTuning()

# Borders are measured afresh before each of these, and those of a lower contrast may then go. [scores]
CONTRAST_LIMITS = (0.33, math.inf, math.inf, math.inf)
VALLEY_SCALES = (0, 2, 8)  # total rounds of smoothing before each search for valleys [scores]


def log_smoothing(rounds: int) -> float:
    """The logarithm of the factor by which smoothing widens the variance of a patch of points, as diffusion does.

    Twelve neighbours are worth nine independent points, and the patch grows in up to three dimensions. [model]
    """
    return math.log(1 + 0.45 * rounds)
