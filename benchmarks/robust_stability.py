"""How far RobustSDC's labels of real street scans, under SDC_GPU_DATA, stay after a change that should not matter.

A score is the adjusted Rand index between the labels before and after. Each seed draws another change of its kind.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from sklearn.metrics import adjusted_rand_score

from sdc_gpu import RobustSDC

# Each takes the points and a generator, and gives changed points whose first rows are those of the original.
CHANGES = {
    "a far row": lambda X, rng: np.vstack([X, 1e5 * rng.normal(size=3)]),
    "a distant cloud": lambda X, rng: np.vstack([X, rng.normal(1e4, 30, X.shape)]),
    "shifted": lambda X, rng: X + rng.random(3) * [1e6, 5e6, 500],
    "in feet": lambda X, rng: X / 0.3048,
    "turned": lambda X, rng: Rotation.from_euler("z", rng.uniform(0, 360), degrees=True).apply(X),
    "1% of rows dropped": lambda X, rng: X,
}


def agreements(cluster, X, changes, seeds):
    """For each change, its score with each seed."""
    labels, scores = cluster(X), {name: [] for name in changes}
    for name in changes:
        for rng in map(np.random.default_rng, seeds):
            kept = rng.random(len(X)) < (0.99 if name == "1% of rows dropped" else 1)
            scores[name].append(adjusted_rand_score(labels[kept], cluster(CHANGES[name](X[kept], rng))[: kept.sum()]))
    return scores


def main():
    from measure import print_table  # not for the tests, which import this file as part of a package

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(100, 100 + parser.parse_args().seeds)
    paths = sorted(Path(os.environ.get("SDC_GPU_DATA", "."), "scans").glob("street-*.npz"))
    if not paths:
        parser.error("no scans found. Does SDC_GPU_DATA name the folder of reference data?")
    found = [
        agreements(RobustSDC().fit_predict, np.load(path)["points"].astype(float), CHANGES, seeds) for path in paths
    ]
    scores = {name: np.array([each[name] for each in found]) for name in CHANGES}
    print_table([{"change": name, "mean": values.mean(), "worst": values.min()} for name, values in scores.items()])


if __name__ == "__main__":
    main()
