"""The surface for one direction of up, and how much it looks like a ground. Every cloud has an underside."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.ground import TRUSTED
from .._base.typing import Array, Floats
from .band import Band, measure_band
from .sample import Sample, middle
from .surface import Surface, fit_surface
from .up import UPRIGHT

_WEAK = 0.08  # of the support
_CUSTOM = 3  # another direction needs this many times the score of z up


class Trial(NamedTuple):
    surface: Surface
    band: Band
    support: float  # the share of the cells with a trusted low, and a quarter of that with a low on the surface
    is_rugged: bool  # a bumpy, thick sheet that faces away from z, under a tall cloud: the side of a car
    score: float  # the support, less for a broken, bumpy or thick sheet, and for points that hang below it
    is_convincing: bool  # so that no other direction need be tried
    is_in_islands: bool


def try_direction(backend: Backend, cloud: Array, sample: Sample, up: Floats) -> Trial | None:
    """None if no ground lies that way."""
    best = _try_surface(backend, cloud, sample, up, is_lenient=False)
    # Leaves or noise may hide the ground in most cells.
    if not best or (best.support < _WEAK and not best.is_convincing):
        lenient = _try_surface(backend, cloud, sample, up, is_lenient=True)
        if lenient and (not best or lenient.support > 2 * best.support):
            best = lenient
    return best


def _try_surface(backend: Backend, cloud: Array, sample: Sample, up: Floats, is_lenient: bool) -> Trial | None:
    if not (surface := fit_surface(backend, cloud, sample, up, is_lenient)):
        return None
    heights = backend.to_host(surface.heights[sample.rows])
    if not (band := measure_band(heights)):
        return None
    xp, (grid, coarser, coarse, *_) = backend.xp, surface.grids
    counts = [xp.count_nonzero(flags) for flags in (surface.fit.weights, grid.trust == TRUSTED, coarse.around < 0)]
    n_on, n_trusted, outline, n_widest = backend.to_host(xp.array([*counts, surface.widest_patch])).tolist()
    cover, support = n_on / len(grid.lows), (n_trusted + n_on / 4) / len(grid.lows)
    hanging = max(int(np.sum(heights < -2 * band.in_open)) - 10, 0) / (np.sum(heights > 3 * band.noise) + 10)
    sheet = sample.points[np.abs(heights) <= band.noise] * (sample.unit / surface.side)
    _, width, bulge = np.linalg.svd(sheet - sheet.mean(axis=0), compute_uv=False) / np.sqrt(len(sheet)) + 1e-9
    bumpiness = bulge / width
    is_thin = band.noise < (0.025 if is_lenient else 0.07 if bumpiness > 0.1 else 0.25) * width
    share, tallness = len(sheet) / len(heights), np.sort(heights)[9 * np.isfinite(heights).sum() // 10] / width
    wholeness, ruggedness, is_upright = min(n_widest / max(n_on, 1), 1), bumpiness * tallness, up[2] > UPRIGHT
    is_wide = cover > (0.07 if bumpiness < min(share / 6, 0.02) else 0.18)
    # Under a tall cloud a sheet has to be flat, unlike a belly, and in one piece, unlike the ends of many bars.
    is_flat = min(bulge, 1.48 * middle(np.abs(sheet @ up - middle(sheet @ up)))) < 0.15 * width
    bears_cloud = tallness < 1.5 or (tallness < 12 and is_flat and wholeness > 0.2 and share > 0.02)
    if not (is_thin and is_wide and bears_cloud) or (is_lenient and hanging > 0.03):
        return None
    score = support * np.sqrt(wholeness) / ((1 + 4 * hanging) * (bumpiness + 0.01) * (band.noise + 0.2))
    score *= _CUSTOM if is_upright else 1
    is_convincing = bool(hanging < 0.02 and (bumpiness < 0.04 or cover > 0.4))
    is_solid = len(grid.lows) > 2.6 * len(coarser.lows)  # unlike the rings of a scanner
    # A square lacks 12 neighbours for each cell of its side. Tiles that lie apart lack more, but few for their area.
    has_gaps = outline > max(1.45 * 12 * np.sqrt(len(coarse.lows)), len(coarse.lows) / 2)
    is_in_islands = abs(up[2]) > UPRIGHT and is_solid and has_gaps and (wholeness < 0.35 or ruggedness > 0.025)
    is_rugged = not is_upright and ruggedness > 0.09 and band.noise > 0.012 * width
    return Trial(surface, band, support, is_rugged, score, is_convincing, is_in_islands)
