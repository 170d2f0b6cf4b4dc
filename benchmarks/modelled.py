"""The modelled cost of fits on softgpu, in ns a point. Nothing here is measured: see tests/softgpu/README.md.

Run it as: tests/softgpu/run python benchmarks/modelled.py. The input starts on the device and counts towards the peak.
Each fit's labels are checked against the CPU's.
"""

import argparse
import importlib.util
import sys
from pathlib import Path

import numpy as np
from measure import print_table, save_json
from scipy.stats import gmean
from sklearn.datasets import make_blobs
from workloads import awkward, scans, uniform

from sdc_gpu import SDC, RobustSDC

CARDS = ("A100", "RTX4090", "T4")


def clouds(n):
    yield "3-D uniform", uniform(n), SDC()
    yield "3-D blobs", make_blobs(n, n_features=3, centers=20, random_state=0)[0], SDC()
    yield from ((name, points, SDC()) for name, points in scans(10**9, ("lone-star", "CSite2")))


def hard(n):
    yield "3-D uniform", uniform(n), SDC()
    yield from ((name, points, SDC()) for name, points in awkward(n))


def variants(n):
    yield "2-D uniform", uniform(n, 2), SDC()
    yield "6-D uniform", uniform(n, 6), SDC()
    yield "3-D uniform, float32", uniform(n).astype(np.float32), SDC()
    yield "3-D uniform, n_neighbors=16", uniform(n), SDC(n_neighbors=16)


def robust(n):
    yield from ((f"{name}, RobustSDC", points, RobustSDC()) for name, points, _ in clouds(n))


SUITES = {suite.__name__: suite for suite in (clouds, hard, variants, robust)}


def model(name, points, estimator, *, by_kernel):
    import cupy

    from tests.emulated import measure

    rows, n = cupy.asarray(points), len(points)
    with measure() as usage:
        labels = estimator.set_params(backend="cuda").fit_predict(rows)
    if not np.array_equal(labels.get(), estimator.set_params(backend="cpu").fit_predict(points)):
        sys.exit(f"the labels of {name} differ from the CPU's")
    if by_kernel:
        print(f"{name}\n{usage.report(n)}\n", flush=True)
    return {
        "cloud": name,
        "points": n,
        **{card: 1e9 * usage.seconds(card) / n for card in CARDS},
        "host calls": usage.calls,
        "round trips": usage.round_trips,
        "bus, B/point": usage.bus_bytes / n,
        "peak, B/point": (usage.peak_bytes + rows.nbytes) / n,
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=["clouds"])
    parser.add_argument("--points", type=int, default=1_000_000, help="of each generated cloud")
    parser.add_argument("--only", default="", metavar="TEXT", help="the clouds whose name holds this")
    parser.add_argument("--kernels", action="store_true", help="also show each fit's costliest kernels")
    parser.add_argument("--json", metavar="FILE")
    arguments = parser.parse_args(argv)
    if importlib.util.find_spec("softgpu") is None:
        sys.exit("run this through tests/softgpu/run")
    sys.path.append(str(Path(__file__).parents[1]))
    results = {}
    for suite in arguments.suite:
        cases = (case for case in SUITES[suite](arguments.points) if arguments.only in case[0])
        if rows := [model(*case, by_kernel=arguments.kernels) for case in cases]:
            mean = {card: float(gmean([row[card] for row in rows])) for card in CARDS}
            print_table([*rows, dict.fromkeys(rows[0], "") | {"cloud": "geometric mean", **mean}])
            results[suite] = rows
    save_json(arguments.json, results)


if __name__ == "__main__":
    main()
