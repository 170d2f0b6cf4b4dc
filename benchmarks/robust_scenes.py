"""Randomly sampled scenes with a known answer. Each takes a size and a generator, and returns points and labels."""

import numpy as np


def _sample(n, rng, dim, region, levels, slope=0.0):
    """Thin uniform points to the density `levels[region] * exp(slope * x)`."""
    levels, kept, n_kept = np.array(levels) / max(levels), [], 0
    while n_kept < n:
        points = rng.random((2 * n, dim))
        kept.append(points[rng.random(2 * n) < levels[region(points)] * np.exp(slope * (points[:, 0] - 1))])
        n_kept += len(kept[-1])
    points = np.vstack(kept)[:n]
    return points, region(points)


def _shells(points, *radii):
    return np.searchsorted(radii, np.linalg.norm(points - 0.5, axis=1))


def target(n, rng):
    return _sample(n, rng, 2, lambda p: _shells(p, 0.17, 0.36), [6, 2.5, 1])


def waves(n, rng):
    def band(p):
        return np.searchsorted([0.33, 0.67], p[:, 1] + 0.07 * np.sin(11 * p[:, 0]))

    return _sample(n, rng, 2, band, [3, 1, 5])


def quarters(n, rng):
    return _sample(n, rng, 2, lambda p: (p > 0.5) @ [1, 2], [1, 3, 4, 1.3])


def balls(n, rng):
    return _sample(n, rng, 3, lambda p: _shells(p, 0.17, 0.38), [25, 5, 1])


def jump_across_gradient(n, rng):
    return _sample(n, rng, 2, lambda p: (p[:, 1] > 0.4 + 0.2 * p[:, 0]) * 1, [1, 2.5], slope=3)


def terrain(n, rng):
    """Plateaus of density on a hilly surface in 3-D, at UTM coordinates."""
    ground, truth = _sample(n, rng, 2, lambda p: np.searchsorted([0.14, 0.31], abs(p - 0.5).max(1)), [9, 3, 1])
    height = 25 * np.sin(7 * ground[:, 0]) * np.cos(5 * ground[:, 1])
    return np.column_stack([500 * ground, height]) + np.array([512_000, 5_403_000, 300]), truth


def blobs(n, rng):
    """Seven Gaussians that touch."""
    truth, angle = rng.integers(7, size=n), np.arange(7) * np.pi / 3
    centres = 4.6 * np.column_stack([np.cos(angle), np.sin(angle)]) * (np.arange(7) < 6)[:, None]
    return centres[truth] + rng.normal(size=(n, 2)), truth


def rings(n, rng):
    truth, angle = (rng.random(n) < 0.6) * 1, rng.uniform(0, 2 * np.pi, n)
    radius = 1 + 0.7 * truth + rng.normal(scale=0.1, size=n)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), truth


def slope(n, rng):
    return _sample(n, rng, 2, lambda p: np.zeros(len(p), int), [1], slope=5)


def cube(n, rng):
    return rng.random((n, 3)), np.zeros(n, int)


def ellipse(n, rng):
    return rng.normal(size=(n, 2)) * [3, 1], np.zeros(n, int)


def lattices(n, rng, jitter=0.25):
    """Nested square lattices, each point moved by up to `jitter` spacings along each axis."""
    parts = []
    for part, fineness in enumerate((4, 2, 1)):
        side = round(fineness * (n / 2.9) ** 0.5)
        grid = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
        grid = grid[np.searchsorted([0.13, 0.3], abs(grid - 0.5).max(1)) == part]
        parts.append(grid + rng.uniform(-jitter, jitter, grid.shape) / side)
    return np.vstack(parts), np.repeat(np.arange(3), [len(part) for part in parts])


WITH_BORDERS = (target, waves, quarters, balls, jump_across_gradient, terrain, blobs, rings, lattices)
WITHOUT_BORDERS = (slope, cube, ellipse)
