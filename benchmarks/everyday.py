"""What a metric costs a fit, and what a small `predict` costs on a large model.

    python benchmarks/everyday.py [--points N] [--n-jobs N]

It also runs on a release that has no `metric`, for a comparison of `predict`.
"""

import argparse
import functools

import numpy as np
from measure import best_times, machine, print_table, seconds

from sdc_gpu import SDC, RobustSDC


def compare_metrics(estimator, n_points, n_jobs):
    random = np.random.default_rng(0)
    space = random.random((n_points, 3))
    globe = np.column_stack([np.arcsin(random.uniform(-1, 1, n_points)), random.uniform(-np.pi, np.pi, n_points)])
    towns = globe[random.integers(200, size=n_points)] * 0.9 + random.normal(size=(n_points, 2)) * 1e-3
    inputs = {"3-D points": (space, "euclidean"), "globe": (globe, "haversine"), "towns": (towns, "haversine")}
    fits = {
        name: functools.partial(estimator(metric=metric, backend="cpu", n_jobs=n_jobs).fit, X)
        for name, (X, metric) in inputs.items()
    }
    times = best_times(fits, 3)
    return [
        {"Estimator": estimator.__name__, "Input": name, "Seconds": time, "Ratio": time / times["3-D points"]}
        for name, time in times.items()
    ]


def time_predict(n_points, n_jobs):
    random = np.random.default_rng(0)
    model = SDC(backend="cpu", n_jobs=n_jobs).fit(random.random((n_points, 3)))
    first, *later = (seconds(functools.partial(model.predict, batch)) for batch in random.random((101, 100, 3)))
    return [{"First predict of 100 points, ms": 1000 * first, "Later ones, median": 1000 * float(np.median(later))}]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--n-jobs", type=int)
    arguments = parser.parse_args()
    print(machine(), "\n")
    print_table(time_predict(arguments.points, arguments.n_jobs))
    if "metric" in SDC().get_params():
        for estimator in (SDC, RobustSDC):
            print_table(compare_metrics(estimator, arguments.points, arguments.n_jobs))


if __name__ == "__main__":
    main()
