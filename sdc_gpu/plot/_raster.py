"""Paint millions of points into pixels, which costs far less than a marker for each."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ._colors import label_colors


def paint(
    across: NDArray[np.floating],
    up: NDArray[np.floating],
    nearness: NDArray[np.floating] | None,
    labels: NDArray[np.integer],
    shape: tuple[int, int],
) -> NDArray[np.uint8]:
    """An RGBA image, bottom row first, of points whose coordinates lie in [0, 1].

    With `nearness`, near points hide far ones and edges are shaded. Without, dense places are drawn stronger.
    """
    height, width = shape
    pixels = np.clip((up * height).astype(np.int32), 0, height - 1) * width
    pixels += np.clip((across * width).astype(np.int32), 0, width - 1)
    # The largest key in a pixel wins, and its low bits tell which point that was.
    rank = labels >= 0 if nearness is None else nearness * 2**20
    keys = rank.astype(np.int64) << 32
    keys |= np.arange(len(keys))
    winners = np.full(height * width, -1, np.int64)
    np.maximum.at(winners, pixels, keys)
    counts = np.bincount(pixels, minlength=height * width).reshape(shape)
    winners = _fill_gaps(winners.reshape(shape))
    filled = winners >= 0
    colors = label_colors(labels[np.where(filled, winners & 0xFFFFFFFF, 0)]).astype(np.float32)
    if nearness is None:
        density = ndimage.gaussian_filter(counts.astype(np.float32), 3)
        strength = np.sqrt(np.minimum(density / np.percentile(density[filled], 90), 1))
        colors = 255 - (255 - colors) * (0.6 + 0.4 * strength[..., None])
    else:
        colors *= _shade(np.where(filled, winners >> 32, 0) / 2**20, filled)[..., None]
    return np.dstack([colors, 255 * filled]).astype(np.uint8)


def _fill_gaps(winners: NDArray[np.int64]) -> NDArray[np.int64]:
    """Let each point cover 2 x 2 pixels, so that lone points show and surfaces close."""
    winners = np.maximum(winners, np.pad(winners, ((1, 0), (0, 0)), constant_values=-1)[:-1])
    return np.maximum(winners, np.pad(winners, ((0, 0), (1, 0)), constant_values=-1)[:, :-1])


def _shade(nearness: NDArray[np.float64], filled: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Darken what lies behind its neighbours on the screen."""
    behind = ndimage.maximum_filter(nearness, 3) - nearness
    typical = max(float(np.percentile(behind[filled], 75)), 1e-3)
    return np.asarray(0.55 + 0.45 * np.exp(-behind / (3 * typical)))
