"""Generated scans whose ground and objects are known, in metres: streets, rooms, table tops, hills and quarries."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

Array = Any
Relief = Callable[[Array, Array], Array]


class Scan(NamedTuple):
    points: Array
    instance: Array  # objects count from 1
    ground: Array


class _Rays:
    """Rays from one sensor, each of which remembers the nearest thing that it has hit."""

    def __init__(self, origin: Array, directions: Array, reach: float) -> None:
        self.origin, self.directions, self.reach = np.asarray(origin), directions, reach
        self.distance = np.full(len(directions), reach)
        self.hit = np.zeros(len(directions), int)  # -1 for ground, 0 for background

    def _record(self, distance: Array, label: int) -> None:
        nearer = (distance > 0) & (distance < self.distance)
        self.distance[nearer], self.hit[nearer] = distance[nearer], label

    def box(self, centre: Array, sides: Array, label: int, yaw: float = 0.0) -> None:
        turn = Rotation.from_euler("z", yaw).as_matrix()
        start, half = ((self.origin - centre) @ turn)[:, None], np.divide(sides, 2)[:, None]
        with np.errstate(divide="ignore"):
            inverse = 1 / (turn.T @ self.directions.T)
        first, second = (-half - start) * inverse, (half - start) * inverse
        enter, leave = np.minimum(first, second).max(axis=0), np.maximum(first, second).min(axis=0)
        self._record(np.where(enter < leave, enter, np.inf), label)

    def ball(self, centre: Array, radius: float, label: int, depth: Array = 0.0) -> None:
        offset = centre - self.origin
        along = self.directions @ offset
        squared = along**2 - offset @ offset + radius**2
        self._record(np.where(squared > 0, along - np.sqrt(np.abs(squared)) * (1 - depth), np.inf), label)

    def terrain(self, relief: Relief) -> None:
        def is_below(distance: Array) -> Array:
            x, y, z = self.origin[:, None] + self.directions.T * distance
            return z < relief(x, y)

        far = np.full(len(self.directions), np.inf)
        for distance in self.reach * 0.8 ** np.arange(20):
            far[is_below(distance)] = distance
        found, far = np.isfinite(far), np.minimum(far, self.reach)
        near = 0.8 * far
        for _ in range(10):
            middle = (near + far) / 2
            below = is_below(middle)
            near, far = np.where(below, near, middle), np.where(below, middle, far)
        self._record(np.where(found, far, np.inf), -1)

    def scan(self, noise: Array) -> Scan:
        seen = self.distance < self.reach
        points = self.directions * (self.distance + noise)[:, None]
        return Scan(points[seen], np.maximum(self.hit[seen], 0), self.hit[seen] < 0)


def sweep(lowest: float, highest: float, beams: int, steps: int) -> Array:
    """The directions of one turn of a LiDAR, whose beams span these degrees of pitch."""
    pitch, yaw = np.meshgrid(
        np.radians(np.linspace(lowest, highest, beams)), np.arange(steps) * 2 * np.pi / steps + 1e-3
    )
    return np.stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)], -1).reshape(-1, 3)


def street(seed: int, beams: int = 32, steps: int = 1000, grade: float = 0.05, width: float = 9.0) -> Scan:
    """One turn of a LiDAR on a car. The road climbs and bends over a crest, between kerbs, house fronts and trees."""
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi)

    def relief(x: Array, y: Array) -> Array:
        kerb = 0.13 * (np.abs(y) > 0.6 * width)
        return grade * (0.5 * x + 25 * np.sin(x / 25 + phase)) - 0.015 * np.abs(y) + kerb

    def above(x: float, y: float, height: float) -> Array:
        return np.array([x, y, relief(x, y) + height])

    directions = sweep(-25, 10, beams, steps)
    rays = _Rays(above(0, 0, 1.8), directions, 80.0)
    rays.terrain(relief)
    label = 0
    for side in (-1, 1):
        for x in np.arange(-60, 60, 20) + rng.uniform(0, 4, 6):
            rays.box(above(x, side * (width + 5 + rng.uniform(0, 2)), 3), [rng.uniform(12, 19), 10, 16], 0)
        for x in rng.choice(np.arange(-30, 31, 6), 6, replace=False):
            label += 1
            rays.box(above(x, side * 0.45 * width, 0.6), [4.2, 1.8, 0.7], label)
            rays.box(above(x - 0.2, side * 0.45 * width, 1.2), [2.3, 1.6, 0.6], label)
        for x in rng.choice(np.arange(-20, 21, 4), 3, replace=False):
            label += 2
            rays.box(above(x, side * 0.9 * width, 0.85), [0.4, 0.5, 1.7], label - 1)
            rays.box(above(x + 2, side * 0.75 * width, 1.5), [0.3, 0.3, 3], label)
            rays.ball(above(x + 2, side * 0.75 * width, 4.3), 1.6, label, rng.random(len(directions)))
    return rays.scan(rng.normal(0, 0.02, len(directions)))


def room(seed: int, sides: Array, height: float, directions: Array) -> Scan:
    """A LiDAR at this `height` in a closed room or corridor, with one crate."""
    rng, sides = np.random.default_rng(seed), np.asarray(sides, float)
    rays = _Rays([*(rng.uniform(-0.15, 0.15, 2) * sides[:2]), height - sides[2] / 2], directions, 80.0)
    for axis in range(3):
        for sign in (-1, 1):
            rays.box(sign * np.eye(3)[axis] * sides, sides, -1 if (axis, sign) == (2, -1) else 0)
    rays.box(sides * [0.3, 0.25, -0.5], [0.5, 0.4, 1.2], 1)
    return rays.scan(rng.normal(0, 0.01, len(directions)))


def table_top(seed: int, columns: int = 240, tilt: float = 40.0, room: bool = False, noise: float = 0.0015) -> Scan:
    """A depth image, with y down and z ahead, from `tilt` degrees above. A `room` adds a wall and a floor."""
    rng = np.random.default_rng(seed)
    x, y = np.meshgrid(np.linspace(-0.55, 0.55, columns), np.linspace(-0.41, 0.41, columns * 3 // 4))
    in_camera = np.stack([x.ravel(), y.ravel(), np.ones(x.size)], axis=1)
    to_world = Rotation.from_euler("xz", [-90 - tilt, rng.uniform(-15, 15)], degrees=True).as_matrix()
    directions = in_camera / np.linalg.norm(in_camera, axis=1)[:, None] @ to_world.T
    rays = _Rays(-0.95 * to_world[:, 2], directions, 4.0)
    rays.box([0, 0, -0.015], [1.1, 0.8, 0.03], -1)
    if room:
        rays.box([0, 0, -0.8], [9, 9, 0.1], -1)
        rays.box([0, rng.uniform(0.5, 1.2), 0], [9, 0.1, 9], 0)
    for label, place in enumerate(rng.choice(12, 7, replace=False), 1):
        x, y, sides = (place % 4 - 1.5) * 0.22, (place // 4 - 1) * 0.22, rng.uniform(0.04, [0.15, 0.15, 0.22])
        if label % 3:
            rays.box([x, y, sides[2] / 2], sides, label, rng.uniform(0, np.pi))
        else:
            rays.ball(np.array([x, y, sides[0] / 2]), sides[0] / 2, label)
    scan = rays.scan(rng.normal(0, noise, len(directions)) * rays.distance**2)
    return scan._replace(points=scan.points @ to_world)


def hills(
    seed: int, side: float = 200.0, density: float = 2.0, slope: float = 0.25, woods: float = 0.25, house: float = 25.0
) -> Scan:
    """An airborne survey. `slope` is the typical gradient, `woods` the crowns' share of the area, and `house` the
    longest side of a building. One pulse in five passes through a crown."""
    rng = np.random.default_rng(seed)
    waves = [(length, rng.uniform(0, 2 * np.pi, 2)) for length in (310, 190, 120, 70, 45)]

    def relief(x: Array, y: Array) -> Array:
        return sum(
            slope * length**1.3 / 42 * np.sin(2 * np.pi * (x * np.cos(turn) + y * np.sin(turn)) / length + phase)
            for length, (turn, phase) in waves
        )

    x, y = rng.uniform(0, side, (2, int(density * side**2)))
    x.sort()
    z, instance, label = relief(x, y), np.zeros(len(x), int), 0

    def around(centre: Array, radius: float) -> tuple[Array, Array, Array]:
        rows = np.arange(*np.searchsorted(x, [centre[0] - radius, centre[0] + radius]))
        rows = rows[(np.abs(y[rows] - centre[1]) < radius) & (instance[rows] == 0)]
        return rows, x[rows] - centre[0], y[rows] - centre[1]

    for centre in rng.uniform(0, side, (max(1, round(0.2 * (side / house) ** 2)), 2)):
        half, turn, label = rng.uniform(0.2, 0.5, 2) * house, rng.uniform(0, np.pi), label + 1
        rows, dx, dy = around(centre, house)
        along, across = np.abs(dx * np.cos(turn) + dy * np.sin(turn)), np.abs(dy * np.cos(turn) - dx * np.sin(turn))
        inside = (along < half[0]) & (across < half[1])
        gable = rng.choice([0, 0.5]) * np.minimum(half[1] - across[inside], 8)
        z[rows[inside]] = z[rows[inside]].max(initial=-np.inf) + rng.uniform(3, 10) + gable
        instance[rows[inside]] = label
    for centre in rng.uniform(0, side, (round(woods * side**2 / 50), 2)):
        radius, label = rng.uniform(2, 5.5), label + 1
        rows, dx, dy = around(centre, radius)
        dome = 1 - (dx**2 + dy**2) / radius**2
        caught = (dome > 0) & (rng.random(len(rows)) < 0.8)
        z[rows[caught]] += radius * (1.5 + 1.5 * np.sqrt(dome[caught]) * (1 - 0.6 * rng.random(caught.sum()) ** 2))
        instance[rows[caught]] = label
    return Scan(np.stack([x, y, z + rng.normal(0, 0.04, len(x))], axis=1), instance, instance == 0)


def quarry(seed: int, side: float = 400.0, density: float = 0.17) -> Scan:
    """A sparse survey of four benches with steep faces, which dwindle on one side, and of some bushes."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-side / 2, side / 2, (2, int(density * side**2)))
    radius, bearing = np.hypot(0.7 * x, y) + 10 * np.sin(x / 35) + 8 * np.sin(y / 25), np.arctan2(y, x)
    z = 0.04 * x + rng.normal(0, 0.08, len(x))
    for foot in 20 + np.cumsum(rng.uniform(25, 50, 4)):
        height = rng.uniform(5, 15) * np.clip(1.2 + 1.1 * np.sin(bearing + rng.uniform(0, 2 * np.pi)), 0.1, 1)
        z += np.clip((radius - foot) * rng.uniform(1.2, 4), 0, height)
    is_bush = rng.random(len(x)) < 0.04
    return Scan(np.stack([x, y, z + is_bush * rng.uniform(1.5, 8, len(x))], axis=1), is_bush.astype(int), ~is_bush)


def with_strays(scan: Scan, share: float, depth: float, up: Array = (0, 0, 1)) -> Scan:
    """Add false returns beneath the ground, from a tenth of `depth` to all of it."""
    rng = np.random.default_rng(0)
    strays = rng.choice(scan.points[scan.ground], round(share * len(scan.points)))
    strays -= rng.uniform(0.1, 1, (len(strays), 1)) * depth * np.asarray(up)
    return Scan(np.vstack([scan.points, strays]), *(np.pad(values, (0, len(strays))) for values in scan[1:]))


def turned(scan: Scan, seed: int) -> Scan:
    """The same scan in a random orientation, unit and place."""
    rng = np.random.default_rng(seed)
    rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return scan._replace(points=(scan.points @ rotation + rng.normal(0, 1000, 3)) * 10 ** rng.uniform(-3, 3))


def ground_score(truth: Array, found: Array) -> float:
    """The F1 score of a mask."""
    return float(2 * (truth & found).sum() / (truth.sum() + found.sum()))


def object_score(instance: Array, labels: Array) -> float:
    """The mean, over the objects of at least 30 points, of the best intersection over union with one cluster."""
    counts = np.zeros((instance.max() + 1, labels.max() + 2))
    np.add.at(counts, (instance, labels + 1), 1)
    overlap = counts / np.maximum(counts.sum(axis=0) + counts.sum(axis=1)[:, None] - counts, 1)
    return float(overlap[1:, 1:].max(axis=1, initial=0)[counts[1:].sum(axis=1) >= 30].mean())
