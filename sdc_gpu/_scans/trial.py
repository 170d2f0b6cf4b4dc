"""The surface for one direction of up, and how much it looks like a ground. Every cloud has an underside."""

from typing import NamedTuple

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.ground import TRUSTED
from .._base.typing import Array, Floats
from .band import Band, measure_band
from .sample import Sample, middle
from .surface import Surface, fit_surface

_WEAK = 0.08  # of the support


class Trial(NamedTuple):
    surface: Surface
    band: Band
    support: float  # the share of the cells with a trusted low, and a quarter of that with a low on the surface
    hanging: float  # the points below the surface, for each that stands on it
    score: float  # the support, less for a bumpy or thick sheet, and for points that hang below it
    is_convincing: bool  # so that no other direction need be tried
    is_in_islands: bool


class _Sheet(NamedTuple):
    """The sampled points on the surface, in sides of a cell."""

    levels: Floats
    width: float  # their standard deviation across their shorter side
    bulge: float  # and that about their plane


def try_direction(backend: Backend, cloud: Array, sample: Sample, up: Floats) -> Trial | None:
    """None if no ground lies that way."""
    best = _try_surface(backend, cloud, sample, up, is_lenient=False)
    # Leaves or noise may hide the ground in most cells.
    if not best or (best.support < _WEAK and not best.is_convincing):
        lenient = _try_surface(backend, cloud, sample, up, is_lenient=True)
        if lenient and (not best or lenient.support > 2 * best.support):
            best = lenient
    return best if best and best.hanging < 3 else None


def _try_surface(backend: Backend, cloud: Array, sample: Sample, up: Floats, is_lenient: bool) -> Trial | None:
    if not (surface := fit_surface(backend, cloud, sample, up, is_lenient)):
        return None
    heights = backend.to_host(surface.heights[sample.rows])
    without_strays = heights[~backend.to_host(surface.is_stray[sample.rows])]
    if not (band := measure_band(without_strays)):
        return None
    xp, grid = backend.xp, surface.grid
    is_seen = grid.tops > grid.lows[:, 2] - 1  # it has more than strays
    counts = [xp.count_nonzero(flags) for flags in (is_seen, surface.fit.weights, grid.trust == TRUSTED)]
    n_cells, n_on, n_trusted, n_widest = backend.to_host(xp.array([*counts, surface.widest_patch])).tolist()
    cover, support = n_on / n_cells, (n_trusted + n_on / 4) / n_cells
    hanging = max(np.sum(without_strays < -2 * band.in_open) - 10, 0) / (np.sum(heights > 3 * band.noise) + 10)
    sheet = _measure_sheet(sample.points[np.abs(heights) <= band.noise] * (sample.unit / surface.side), up)
    bumpiness = sheet.bulge / max(sheet.width, 1e-9)
    is_thin = band.noise < (0.02 if is_lenient else 0.07 if bumpiness > 0.1 else 0.25) * sheet.width
    is_wide = cover > (0.07 if bumpiness < 0.02 else 0.18)
    if not (is_thin and is_wide and _bears_its_cloud(sheet, heights[np.isfinite(heights)], band)):
        return None
    score = support / ((1 + 4 * hanging) * (bumpiness + 0.01) * (band.noise + 0.2))
    is_solid = surface.n_cells[0] > 2.6 * surface.n_cells[1]  # unlike the rings of a scanner
    is_convincing = bool(hanging < 0.02 and (bumpiness < 0.04 or cover > (0.25 if is_solid else 0.6)))
    # Roofs take far more coarse cells than one square of their area.
    has_gaps = surface.n_cells[4] > 1.35 * (np.sqrt(surface.n_cells[1]) / 8 + 1.5) ** 2
    is_in_islands = is_solid and has_gaps and n_widest < 0.6 * n_on
    return Trial(surface, band, support, hanging, score, is_convincing, is_in_islands)


def _measure_sheet(points: Floats, up: Floats) -> _Sheet:
    _, width, bulge = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / np.sqrt(len(points))
    return _Sheet(points @ up, width, bulge)


def _bears_its_cloud(sheet: _Sheet, heights: Floats, band: Band) -> bool:
    """Under a tall cloud a ground has to be flat, unlike a belly, and more than the first of many layers."""
    tallness = np.sort(heights)[9 * len(heights) // 10] / sheet.width
    if tallness < 1.5:
        return True
    above = heights[(heights > band.noise) & (heights < max(1.5, 3 * band.noise))]
    layers = np.bincount((above / (2 * band.noise)).astype(int), minlength=1)
    bulge = min(sheet.bulge, 1.48 * middle(np.abs(sheet.levels - middle(sheet.levels))))
    is_flat, stands_out = bulge < 0.15 * sheet.width, len(sheet.levels) > max(2 * layers.max(), 0.02 * len(heights))
    return bool(tallness < 12 and is_flat and stands_out)
