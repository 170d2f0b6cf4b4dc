"""find_ground and segment_objects: their scores, their cost, and the picture of docs/objects.md."""

import argparse
import os
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from ground_scenes import Scan, ground_score, hills, object_score, quarry, street, table_top, turned, with_strays
from measure import best_times, machine, print_table, seconds
from scipy import ndimage
from scipy.spatial.transform import Rotation

from sdc_gpu import find_ground, plot, segment_objects

SEEDS = (1000, 1001, 1002)  # the constants were chosen mostly on other scenes
SCENES = {
    "street, 32 beams": street,
    "street, 16 beams, steep": partial(street, beams=16, grade=0.12),
    "street, 1% strays": lambda seed: with_strays(street(seed), 0.01, 3),
    "table top": table_top,
    "table, wall and floor": partial(table_top, room=True, tilt=30),
}
SURVEYS = {
    "hills": hills,
    "steep hills": partial(hills, slope=0.5),
    "wooded hills": partial(hills, woods=2),
    "plain with warehouses": partial(hills, slope=0.05, house=70),
    "quarry": quarry,
    "hills, 1% strays": lambda seed: with_strays(hills(seed), 0.01, 20),
}


def real_scans(kind):
    paths = sorted(Path(os.environ["SDC_GPU_DATA"], "scans").glob(f"{kind}-*.npz"))
    return [Scan(*(np.load(path)[name] for name in Scan._fields)) for path in paths]


def autzen():
    import laspy

    survey = laspy.read(Path(os.environ["SDC_GPU_DATA"], "clouds", "autzen_trim.laz"))
    return Scan(survey.xyz * 0.3048, None, np.asarray(survey.classification) == 2)


def town():
    import laspy

    tiles = [laspy.read(path) for path in sorted(Path(os.environ["SDC_GPU_DATA"], "survey").glob("*.laz"))]
    classes = np.concatenate([tile.classification for tile in tiles])
    return Scan(np.vstack([tile.xyz for tile in tiles]), None, classes == 2)


def cloth(points):
    """The cloth-simulation-filter package with its defaults, which are meant for metres."""
    import CSF

    simulation, ground, mask = CSF.CSF(), CSF.VecInt(), np.zeros(len(points), bool)
    simulation.setPointCloud(points - points.min(axis=0))
    simulation.do_filtering(ground, CSF.VecInt(), False)
    mask[list(ground)] = True
    return mask


def smrf(points, slope=0.15, window=18, tolerance=0.5, slope_tolerance=1.25):
    """The simple morphological filter of Pingel, Clarke and McBride, on cells of a metre, with z up."""

    def filled(heights):
        return heights[tuple(ndimage.distance_transform_edt(np.isinf(heights), None, False, True))]

    places = (points[:, :2] - points[:, :2].min(axis=0)).T
    lows = np.full(places.max(axis=1).astype(int) + 1, np.inf)
    np.minimum.at(lows, tuple(places.astype(int)), points[:, 2])
    surface = filled(lows)
    is_object = ndimage.grey_closing(surface, 3) - surface > 5  # outliers below the ground
    for radius in range(1, window + 1):
        disc = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= radius
        opened = ndimage.grey_opening(surface, footprint=disc)
        is_object |= surface - opened > slope * radius
        surface = opened
    terrain = filled(np.where(is_object, np.inf, lows))
    height, steepness = (
        ndimage.map_coordinates(values, places - 0.5, order=1, mode="nearest")
        for values in (terrain, np.hypot(*np.gradient(terrain)))
    )
    return np.abs(points[:, 2] - height) <= tolerance + slope_tolerance * steepness


def mean_f1(find, scans):
    return f"{np.mean([ground_score(scan.ground, find(scan.points)) for scan in scans]):.3f}"


def scores():
    groups = {f"real: {kind}": real_scans(kind) for kind in ("street", "table")}
    groups |= {name: [make(seed) for seed in SEEDS] for name, make in SCENES.items()}
    rows = []
    for name, scans in groups.items():
        objects = np.mean([object_score(scan.instance, segment_objects(scan.points).labels) for scan in scans])
        ground = {"F1": mean_f1(find_ground, scans), "F1, turned": mean_f1(find_ground, map(turned, scans, range(99)))}
        rows.append({"scans": name, "objects": f"{objects:.3f}", **ground})
    print_table(rows)


def isprs():
    """The share of wrongly classed points. Each filter is given ten origins; `find_ground` also ten headings."""
    rng, rows = np.random.default_rng(0), []
    shifts, headings = rng.uniform(-1e4, 1e4, (10, 3)), Rotation.from_rotvec(rng.uniform(0, 7, (10, 1)) * [0, 0, 1])
    for path in sorted(Path(os.environ["SDC_GPU_DATA"], "isprs").glob("*.npz")):
        points, truth = (np.load(path)[name] for name in ("points", "ground"))
        errors = {
            name: [100 * np.mean(find(points + shift) != truth) for shift in shifts]
            for name, find in {"find_ground": find_ground, "SMRF": smrf, "cloth": cloth}.items()
        }
        turning = [100 * np.mean(find_ground(heading.apply(points)) != truth) for heading in headings]
        spread = {"most moved": np.ptp(errors["find_ground"]), "headings": np.mean(turning), "worst": max(turning)}
        rows.append({"sample": path.stem, **{name: np.mean(found) for name, found in errors.items()}, **spread})
    print_table([*rows, {"sample": "mean", **{name: np.mean([row[name] for row in rows]) for name in [*rows[0]][1:]}}])


def surveys():
    groups = {"town": [town()], "autzen_trim": [autzen()]}
    groups |= {name: [make(seed) for seed in SEEDS] for name, make in SURVEYS.items()}
    print_table(
        [
            {"survey": name, "find_ground": mean_f1(find_ground, scans), "cloth": mean_f1(cloth, scans)}
            for name, scans in groups.items()
        ]
    )


def cost():
    """The share of `segment_objects` that goes into the ground, on one thread."""
    groups = {kind: real_scans(kind) for kind in ("street", "table")}
    groups |= {"town": [town()], "autzen_trim": [autzen()], "generated hills": [hills(seed) for seed in SEEDS]}
    rows = []
    for name, scans in groups.items():
        total = np.zeros(2)
        for points, _, _ in scans:
            calls = {job: partial(job, points, n_jobs=1) for job in (find_ground, segment_objects)}
            total += list(best_times(calls, 5).values())
        rows.append({"scans": name, "ms": 1000 * total[0] / len(scans), "share": total[0] / total[1]})
    print_table(rows)


def growth():
    rows, tile = [], hills(SEEDS[0], side=250, density=1.6).points
    for spacing in (250, 1e7):
        for n_tiles in (1, 10, 100):
            corners = np.c_[np.arange(n_tiles) % 10, np.arange(n_tiles) // 10, np.zeros(n_tiles)] * spacing
            points = np.vstack([*(tile + corner for corner in corners), [[1e15, -1e15, 0]]])
            time = min(seconds(partial(find_ground, points)) for _ in range(2))
            tracemalloc.start()
            share, peak = float(find_ground(points).mean()), tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            each = {"ns a point": 1e9 * time / len(points), "bytes a point": peak / len(points)}
            rows.append({"points": len(points), "tiles every": f"{spacing:g} m", **each, "ground": share})
    print_table(rows)


def picture():
    from PIL import Image

    points = hills(7, side=130, density=8, slope=0.15, woods=0.1, house=22).points
    labels, ground = segment_objects(points)
    path = Path(__file__).parents[1] / "docs/images/objects.png"
    plot.clusters(points, labels, path, ground=ground)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scores, isprs, surveys, cost, growth, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, help="the first four read real scans from $SDC_GPU_DATA")
    part = parts[parser.parse_args().part]
    print(machine(), end="\n\n")
    part()
