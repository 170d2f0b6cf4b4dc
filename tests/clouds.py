"""Seeded small clouds and parameters, rich in ties and duplicates."""

import numpy as np


def lattice(*sides):
    return np.indices(sides).reshape(len(sides), -1).T.astype(float)


def _patch(rng, dim):
    size = int(rng.integers(5, 160))
    side = max(round(size ** (1 / dim)), 2)
    kind = rng.integers(5)
    if kind == 0:
        patch = lattice(*[side] * dim)
    elif kind == 1:
        patch = lattice(*[side] * dim) + rng.normal(scale=0.02, size=(side**dim, dim))
    elif kind == 2:
        patch = rng.integers(0, side + 2, (size, dim))
    elif kind == 3:
        patch = np.round(rng.normal(scale=side, size=(size, dim)) * 4) / 4
    else:
        patch = rng.normal(scale=side / 2, size=(size, dim))
    return patch * 2.0 ** rng.integers(-2, 2) + rng.integers(-side, side + 1, dim)


def random_cloud(seed):
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([1, 2, 2, 2, 3, 3, 5]))
    points = np.vstack([_patch(rng, dim) for _ in range(rng.integers(1, 6))])
    strays = rng.integers(-60, 60, (rng.integers(6), dim))
    copies = points[rng.integers(len(points), size=rng.integers(30))]
    return rng.permutation(np.vstack([points, strays, copies]))


def random_parameters(seed):
    rng = np.random.default_rng([seed, 1])
    choices = {
        "n_neighbors": [2, 3, 5, 9, 12],
        "density_neighbors": [2, 3, 6, 10],
        "noise_neighbors": [2, 5, 9],
        "noise_threshold": [0, 0.3, 0.7, 1.3],
        "min_cluster_size": [1, 3, 8, 15],
        "min_cluster_fraction": [0.05, 0.2],
        "min_component_size": [1, 2, 4, 20],
        "eps": [0.011, 0.11, 0.53],
        "eps_min": [0.001, 0.021],
        "eps_max": [0.08, 0.31],
        "eps_step": [0.013, 0.1],
        "assign_noise": [True],
        "intrinsic_dim": [1, 2, 2.5, 4],
    }
    return {name: values[rng.integers(len(values))] for name, values in choices.items() if rng.random() < 0.35}


def _stairs(rng, dim):
    """Plateaus along the first axis, whose spacing mostly grows. Each is a few points wide."""
    parts, start, spacing = [], 0.0, 1.0
    jitter, width = rng.choice([0, 0.01, 0.1]), int(rng.integers(1, 6))
    for _ in range(rng.integers(8, 30)):
        length = int(rng.integers(3, 90 if dim == 1 else 25))
        plateau = lattice(length, *[width] * (dim - 1))
        plateau += rng.normal(scale=jitter, size=plateau.shape)
        parts.append(plateau * spacing + np.eye(dim)[0] * start)
        start += length * spacing
        spacing *= rng.choice([0.5, 1.3, 2, 2, 2, 3])
    return np.vstack(parts)


def _frames(rng, dim):
    """Lattices around one another, each with twice the spacing of the one within."""
    half = 2 * int(rng.integers(2, 5))
    grid = lattice(*[2 * half + 1] * dim) - half
    frame = grid[np.abs(grid).max(axis=1) > half // 2]
    return np.vstack([grid, *(frame * 2.0**step for step in range(1, rng.integers(6, 16)))])


def deep_cloud(seed):
    """Its hierarchy has many levels, most of which change only the densest part."""
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([1, 1, 2, 2, 2]))
    points = rng.choice([_stairs, _stairs, _frames])(rng, dim)
    if rng.random() < 0.4:
        points = np.vstack([points, -rng.choice([0.5, 3]) - _stairs(rng, dim)])
    points = points[rng.random(len(points)) >= rng.choice([0, 0, 0.05])]
    # Tight knots beside some points, which become dense long before their surroundings do.
    sites = points[rng.integers(len(points), size=rng.choice([0, 3, 12]))]
    scales = np.abs(sites).max(axis=1) * 10 ** rng.uniform(-3.5, -1.5, len(sites))
    knots = [
        site + scale * rng.normal(size=(rng.integers(1, 9), dim)) for site, scale in zip(sites, scales, strict=True)
    ]
    return rng.permutation(np.vstack([points, *knots]))


def staircase(n_plateaus, length):
    """A line whose spacing doubles from each plateau to the next. Each level parts two of them from the rest."""
    return np.cumsum(np.repeat(2.0 ** np.arange(n_plateaus), length))[:, None]
