"""How wide the cells of the grid are, and which points may be their lowest.

No unit of length is given. The scan has two of its own: the spacing of its points, and the height of its objects.
"""

import math

import numpy as np

from .._backends.protocol import Backend
from .._backends.protocol.ground import Grid
from .._base.typing import Array, Floats
from .sample import Sample, middle

_POINTS_PER_COLUMN = 64  # of voxels
_LAYERS = 4  # a voxel is this many times as wide as it is high
_STRAY_RATIO = 12
_CELLS_PER_HEIGHT = 6.5
_FINEST, _COARSEST = 0.17, 0.7  # in widths of a column; the finest cells have about two points each
_LENIENT_WIDENING = 3
SAME = np.eye(4, 3, -1)  # the frame that changes nothing


def lay_grid(backend: Backend, cloud: Array, sample: Sample, axes: Floats, is_lenient: bool) -> tuple[Grid, float]:
    """The finest grid, which ignores strays, and the side of its cells. Lenient cells are wider, with fewer strays."""
    widening = _LENIENT_WIDENING if is_lenient else 1
    width = widening * _column_width(sample, axes)
    frame = np.vstack([sample.origin, axes * [[1], [1], [_LAYERS]] / width])
    xp, steps = backend.xp, backend.ground_steps()
    voxels = steps.grid(cloud, frame, xp.ones(len(cloud), np.uint8), len(cloud) // 8, is_layered=True)
    voxel = voxels.cell_of_point + np.int64(1)  # 0 is for the points that have none
    counts = xp.bincount(voxel)[1:]
    columns = steps.grid(xp.column_stack([voxels.lows[:, :2], counts]), SAME, voxels.trust, len(counts))
    # Noise in the air or under the ground is alone in its voxel, or far sparser than the fullest of its column.
    is_dense = (counts > 1) & (counts * (_STRAY_RATIO * widening**2) > columns.tops[columns.cell_of_point])
    floors = steps.grid(voxels.lows, SAME, is_dense.view(np.uint8), len(columns.lows))
    layers = xp.append(-1, xp.where(is_dense, voxels.lows[:, 2] - floors.lows[floors.cell_of_point, 2], -1))
    sampled = backend.to_host(layers[voxel[sample.rows]])
    standing = sampled[sampled >= 3]  # a slope alone fills the layers below
    height = standing.mean() / _LAYERS if len(standing) > 0.01 * len(sampled) else 0.0
    scale = min(max(height / _CELLS_PER_HEIGHT, _FINEST), _COARSEST)
    n_expected = int(sample.n_distinct / (_POINTS_PER_COLUMN * (widening * scale) ** 2))
    frame, trust = np.vstack([sample.origin, axes / (scale * width)]), (layers >= 0).view(np.uint8).take(voxel)
    return steps.grid(cloud, frame, trust, n_expected), scale * width


def level_axes(up: Floats) -> Floats:
    """Two level directions and `up`, as rows."""
    first = np.eye(3)[np.argmin(np.abs(up))]
    first -= (first @ up) * up
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(up, first), up])


@np.errstate(over="ignore", invalid="ignore")
def _column_width(sample: Sample, axes: Floats) -> float:
    """Find cells that hold three sampled points each, and scale them in proportion to the whole cloud."""
    places, n_points = sample.points @ axes[:2].T, sample.n_distinct
    wanted = len(places) / 3
    side = 4 * float(middle(np.abs(places).max(axis=1)) or np.abs(places).max() or 1) / math.sqrt(len(places))
    for _ in range(40):
        cells = np.floor(places / side)
        keys = np.sort(cells[:, 0] + math.pi * 1e4 * cells[:, 1])
        change = math.sqrt((1 + np.count_nonzero(np.diff(keys))) / wanted)
        side *= change
        if 0.95 < change < 1.05:
            break
    side *= math.sqrt(wanted * min(_POINTS_PER_COLUMN, 2 * math.sqrt(n_points)) / n_points)
    return max(side * sample.unit, 1e-300)
