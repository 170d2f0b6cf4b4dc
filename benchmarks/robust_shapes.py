"""Shapes whose density varies along them, so that they fall into many fine clusters. Each returns points and truth."""

import numpy as np


def _lumps(n, count, rng):
    """Positions from about 0 to 1, in lumps of unequal size that overlap a little."""
    return (rng.choice(count, n, p=rng.dirichlet(np.full(count, 8))) + 0.5 + 0.25 * rng.normal(size=n)) / count


def _polar(radius, angle):
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def lumpy_rings(n, rng):
    ring, turn = rng.choice(3, n, p=[1 / 6, 2 / 6, 3 / 6]), np.empty(n)
    for each in range(3):
        turn[ring == each] = _lumps(np.count_nonzero(ring == each), 6 * (each + 1), rng)
    return _polar(1.0 + ring, 2 * np.pi * turn) + 0.06 * rng.normal(size=(n, 2)), ring


def lumpy_spirals(n, rng):
    arm, radius = rng.integers(2, size=n), 4 * np.pi * np.sqrt(0.03 + np.abs(_lumps(n, 20, rng)))
    return _polar(radius, radius + np.pi * arm) + 0.2 * rng.normal(size=(n, 2)), arm
