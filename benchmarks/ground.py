"""find_ground and segment_objects: their scores, their cost beside a fit, and the picture of docs/objects.md."""

import argparse
import os
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from ground_scenes import Scan, ground_score, hills, object_score, street, table_top, turned, with_strays
from measure import best_times, machine, print_table, seconds

from sdc_gpu import RobustSDC, find_ground, plot, segment_objects

SEEDS = (1000, 1001, 1002)  # the constants were chosen on other scenes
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
    "hills, 1% strays": lambda seed: with_strays(hills(seed), 0.01, 20),
}


def real_scans(kind):
    paths = sorted(Path(os.environ["SDC_GPU_DATA"], "scans").glob(f"{kind}-*.npz"))
    return [Scan(*(np.load(path)[name] for name in Scan._fields)) for path in paths]


def autzen():
    import laspy

    survey = laspy.read(Path(os.environ["SDC_GPU_DATA"], "clouds", "autzen_trim.laz"))
    return Scan(survey.xyz * 0.3048, None, np.asarray(survey.classification) == 2)


def cloth(points):
    """The cloth-simulation-filter package with its defaults, which are meant for metres."""
    import CSF

    simulation, ground, mask = CSF.CSF(), CSF.VecInt(), np.zeros(len(points), bool)
    simulation.setPointCloud(points - points.min(axis=0))
    simulation.do_filtering(ground, CSF.VecInt(), False)
    mask[list(ground)] = True
    return mask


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


def surveys():
    groups = {"autzen_trim": [autzen()]} | {name: [make(seed) for seed in SEEDS] for name, make in SURVEYS.items()}
    print_table(
        [
            {"survey": name, "find_ground": mean_f1(find_ground, scans), "cloth": mean_f1(cloth, scans)}
            for name, scans in groups.items()
        ]
    )


def cost():
    """Beside RobustSDC on the whole scan, and on what is left of it."""
    rows = []
    for name, scans in {"street": real_scans("street"), "table": real_scans("table"), "autzen": [autzen()]}.items():
        total = np.zeros(3)
        for points, _, _ in scans:
            fit, rest = RobustSDC().fit, points[~find_ground(points)]
            calls = [partial(find_ground, points), partial(fit, points), partial(fit, rest)]
            total += list(best_times(dict(enumerate(calls)), 3).values())
        shares = {"of a fit of the scan": total[0] / total[1], "of a fit of the rest": total[0] / total[2]}
        rows.append({"scans": name, "ms": 1000 * total[0] / len(scans), **shares})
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
    parts = {part.__name__: part for part in (scores, surveys, cost, growth, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, help="the first three read real scans from $SDC_GPU_DATA")
    part = parts[parser.parse_args().part]
    print(machine(), end="\n\n")
    part()
