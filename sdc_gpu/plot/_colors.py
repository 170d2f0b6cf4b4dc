"""The colour of each label, the same in every picture. No cluster is grey."""

import colorsys

import numpy as np
from numpy.typing import NDArray

NOISE_COLOR, GROUND_COLOR = (170, 170, 170), (226, 218, 200)
GROUND = np.iinfo(np.int32).min  # stands for the ground among the labels
_FIRST_COLORS = (
    "2a6fbb f28522 2e9e4f d6333a 8c5cc4 19b5c4 e8c21a e667b0 8a5230 9ccc3c 1c3f7a f7a58f 0b6b5d 99215f 86bdf2"
)


def label_colors(labels: NDArray[np.integer]) -> NDArray[np.uint8]:
    """RGB for each label, along a new last axis."""
    first = [tuple(bytes.fromhex(code)) for code in _FIRST_COLORS.split()]
    # Irrational steps keep the colours of nearby numbers far apart.
    steps = (np.arange(4096)[:, None] * [0.618034, 0.414214, 0.732051]) % 1 * [1, 0.45, 0.35] + [0, 0.45, 0.6]
    further = np.array([colorsys.hsv_to_rgb(*hsv) for hsv in steps.tolist()]) * 255
    palette = np.concatenate([first, further, [GROUND_COLOR, NOISE_COLOR]]).astype(np.uint8)
    return palette[np.where(labels < 0, -1 - (labels == GROUND), labels.astype(np.int64) % (len(palette) - 2))]
