"""How `sdc-gpu cluster` scales from file to file, and how reading compares with pyarrow and laspy.

    python benchmarks/files.py [--quick] [--formats laz csv] [--plot] [--json results.json]

Needs the 'io' extra, a Unix system, and about 1 GB in the temporary folder.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from measure import best_times, in_new_process

PEERS = {"laz": "laspy", "csv": "pyarrow"}


def make_scan(path: Path, n_points: int) -> None:
    """Gaussian blobs in map coordinates, to the millimetre, with an intensity."""
    import laspy
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    from sdc_gpu.datasets import make_gaussians

    origin = np.array([500_000.0, 5_400_000.0, 0.0])
    points = np.round(make_gaussians(n_points, n_features=3, n_clusters=8)[0] * 1000 + origin, 3)
    intensity = np.random.default_rng(0).integers(4096, size=n_points, dtype=np.uint16)
    if path.suffix == ".csv":
        csv.write_csv(pa.table([*points.T, intensity], names=["x", "y", "z", "intensity"]), path)
    else:
        header = laspy.LasHeader(version="1.4", point_format=6)
        header.scales, header.offsets = np.full(3, 0.001), origin
        scan = laspy.LasData(header)
        scan.x, scan.y, scan.z = points.T
        scan.intensity = intensity
        scan.write(path)


def time_reading(path: Path) -> dict[str, float]:
    import laspy
    from pyarrow import csv

    from sdc_gpu import io

    peer = csv.read_csv if path.suffix == ".csv" else laspy.read
    return best_times({"peer": lambda: peer(path), "sdc_gpu": lambda: io.read(path)}, 3)


def time_command(path: Path, draw: bool) -> dict[str, Any]:
    command = [sys.executable, "-m", "sdc_gpu", "cluster", str(path), "-o", str(path.with_stem("out")), "--json"]
    command += ["--plot", str(path.with_suffix(".png"))] if draw else []
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        summary = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return {"seconds": time.perf_counter() - start, "peak_mb": peak_mb, "stages": json.loads(summary)["seconds"]}


def measure(ending: str, n_points: int, draw: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"scan.{ending}")
        in_new_process(make_scan, path, n_points)  # the peak memory of the command starts from ours
        run = {"format": ending, "n_points": n_points, **time_command(path, draw)}
        stages = ", ".join(f"{name} {seconds:.2f}" for name, seconds in run["stages"].items())
        print(f"{ending} {n_points:>10,} points: {run['seconds']:.2f} s ({stages}), {run['peak_mb']:,.0f} MB")
        run["reading"] = in_new_process(time_reading, path)
        ours, theirs, peer = run["reading"]["sdc_gpu"], run["reading"]["peer"], PEERS[ending]
        print(f"    reading alone: {ours:.3f} s, {ours / theirs:.2f} times {peer}'s {theirs:.3f} s")
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="100,000 and 1M points instead of 1M and 10M")
    parser.add_argument("--formats", nargs="+", choices=("laz", "csv"), default=("laz", "csv"))
    parser.add_argument("--plot", action="store_true", help="also draw the clusters")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the figures here")
    arguments = parser.parse_args()
    n_points = 100_000 if arguments.quick else 1_000_000
    runs = []
    for ending in arguments.formats:
        small, large = (measure(ending, size, arguments.plot) for size in (n_points, 10 * n_points))
        slower, larger = (large[figure] / small[figure] for figure in ("seconds", "peak_mb"))
        print(f"{ending}: ten times the points take {slower:.1f} times the time and {larger:.1f} times the memory\n")
        runs += [small, large]
    if arguments.json:
        arguments.json.write_text(json.dumps(runs, indent=2))


if __name__ == "__main__":
    main()
