"""The clouds that the speed benchmarks run on."""

import os
import sys
from pathlib import Path

import numpy as np
from sklearn.datasets import make_blobs

from sdc_gpu import io
from sdc_gpu.datasets import make_nested_squares

SCANS = ("lone-star", "autzen_trim", "CSite2")  # the three that stand for all in the shorter benchmarks


def uniform(n, dim=3):
    return np.random.default_rng(0).random((n, dim))


def blobs(n):
    return make_blobs(n, n_features=3, centers=10, random_state=0)[0]


def generated(n):
    yield "3-D blobs", blobs(n)
    yield "2-D uniform", uniform(n, 2)
    yield "nested lattice", np.random.default_rng(0).permutation(make_nested_squares(n)[0])


def scans(n, only=None):
    """Up to n points of each real scan that SDC_GPU_DATA has: five surveys and rooms, and eight LiDAR frames."""
    if not os.environ.get("SDC_GPU_DATA"):
        print("SDC_GPU_DATA is not set: leaving out the real scans", file=sys.stderr)
        return
    data = Path(os.environ["SDC_GPU_DATA"])
    for path in [*sorted(data.glob("clouds/*")), *sorted(data.glob("scans/street-*.npz"))]:
        name = path.stem.removesuffix("_orig-utm")
        if only is None or name in only:
            points = np.load(path)["points"] if path.suffix == ".npz" else io.read(path).points
            yield name, np.ascontiguousarray(points[:n], np.float64)


def typical(n):
    yield from generated(n)
    yield from scans(n, SCANS)


def awkward(n):
    """Shapes that break naive indexes, searches or graph algorithms."""
    rng = np.random.default_rng(1)
    cube = uniform(n)
    yield "one outlier 1e15 away", np.vstack([cube[1:], np.full(3, 1e15)])
    yield "half the rows equal", rng.permutation(np.vstack([cube[: n // 2], np.full((n - n // 2, 3), 0.5)]))
    yield "line, gaps growing linearly", np.outer(np.cumsum(np.arange(1.0, n + 1)), [1, 2, 3])
    yield "line, gaps growing geometrically", np.outer(np.cumsum(np.geomspace(1, 1e12, n)), [1, 2, 3])
    for size in (20, 50):
        centres = rng.random((n // size, 3)) * 1000
        yield f"islands of {size} points", centres[rng.integers(len(centres), size=n)] + cube
    yield "heavy tails (Cauchy)", rng.standard_cauchy((n, 3))
    yield "heavy tails (log-normal)", rng.lognormal(sigma=5, size=(n, 3))
    yield "sorted input", cube[np.argsort(cube[:, 0])]
    side = round(n ** (1 / 3))
    lattice = np.indices((side,) * 3).reshape(3, -1).T
    yield "3-D lattice, 10% jitter", lattice + rng.normal(scale=0.1, size=lattice.shape)


def deep(n):
    """Shapes that lose only their densest part at each level."""
    yield "staircase", staircase(n)
    yield "nested frames", frames(n)


def frames(n, count=200):
    """Square lattices around one another, each with twice the spacing of the one within."""
    quarter = max(round((n / count / 12) ** 0.5), 1)
    grid = np.indices((4 * quarter + 1,) * 2).reshape(2, -1).T - 2.0 * quarter
    frame = grid[np.abs(grid).max(axis=1) > quarter]
    return np.vstack([grid, *(frame * 2.0**step for step in range(1, round(n / len(frame))))])


def staircase(n, steps=900):
    """A line of plateaus, each with twice the spacing of the one before: the deepest hierarchy that we know.

    A level sees only the steps near its densest plateau, and float64 has room for about 900 doublings.
    """
    return np.cumsum(2.0 ** (np.arange(n) * steps // n))[:, None]
