"""RobustSDC's default fit beside the `dbscan` package, and what its hierarchy adds.

Needs the `bench` dependency group. `dbscan` gets the settings of peers.py. What the hierarchy adds is the time after
the fine clusters are known, over the time until then: by default, and with "auto", which also grows the tree.
"""

import argparse
import os
import time
from unittest import mock

import numpy as np
from measure import machine, print_table, seconds
from scipy.spatial import KDTree
from scipy.stats import gmean
from workloads import generated, scans

from sdc_gpu import RobustSDC
from sdc_gpu._robust import estimator


def time_phases(X, threads):
    """Seconds until the fine clusters, the end of the fit, and the natural level."""
    find_clusters, moments = estimator.find_clusters, []

    def timed(*arguments):
        clusters = find_clusters(*arguments)
        moments.append(time.perf_counter())
        return clusters

    with mock.patch.object(estimator, "find_clusters", timed):
        start = time.perf_counter()
        model = RobustSDC(backend="cpu", n_jobs=threads).fit(X)
        moments.append(time.perf_counter())
        model.cut("auto")
    return np.array([*moments, time.perf_counter()]) - start


def compare(X, threads, repeats):
    from dbscan import DBSCAN

    centred = X - X.mean(0)
    eps = float(np.quantile(KDTree(centred).query(centred[:: len(X) // 20_000 + 1], [7])[0], 0.9))
    rounds = [
        (*time_phases(X, threads), seconds(lambda: DBSCAN(centred, eps=eps, min_samples=7))) for _ in range(repeats)
    ]
    fine, fit, auto, peer = np.min(rounds, axis=0)
    times = {"RobustSDC": fit, "dbscan": peer, "ratio": fit / peer}
    return times | {"hierarchy adds": fit / fine - 1, "with auto": auto / fine - 1}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 points at most, and one round")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    os.environ["PARLAY_NUM_THREADS"] = str(options.threads)  # read when dbscan is imported
    n, repeats = (100_000, 1) if options.quick else (1_000_000, 3)
    print(f"Seconds on {options.threads} threads of {machine()}\n")
    for kind, clouds in (("generated clouds", generated(n)), ("real scans", scans(n))):
        if rows := [{kind: name, "points": len(X), **compare(X, options.threads, repeats)} for name, X in clouds]:
            print_table(rows)
            print(f"Geometric mean of the ratio: {gmean([row['ratio'] for row in rows]):.2f}")
            for key in ("hierarchy adds", "with auto"):
                print(f"Mean of '{key}': {np.mean([row[key] for row in rows]):.0%}\n")


if __name__ == "__main__":
    main()
