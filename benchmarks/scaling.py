"""How the cpu backend scales: with threads, with size, on awkward shapes and on small inputs."""

import argparse
import time
from unittest import mock

import numpy as np
from measure import best_times, in_new_process, machine, print_table, resident_bytes, save_json, seconds
from sklearn.cluster import DBSCAN
from sklearn.neighbors import NearestNeighbors
from workloads import awkward, blobs, deep, typical, uniform

from sdc_gpu import SDC
from sdc_gpu._backends.kernel.host import HostRuntime
from sdc_gpu._backends.kernel.runtime import LIGHT_GRAIN


def fit(X, threads=2, **parameters):
    return lambda: SDC(backend="cpu", n_jobs=threads, **parameters).fit(X)


def serial_share(X):
    """The share of a one-thread fit that is spent outside launches of more than one chunk."""
    launch, parallel = HostRuntime.launch, []

    def timed_launch(self, kernel, count, *arguments, grain=LIGHT_GRAIN):
        start = time.perf_counter()
        launch(self, kernel, count, *arguments, grain=grain)
        parallel.append((time.perf_counter() - start) * (count > grain))

    with mock.patch.object(HostRuntime, "launch", timed_launch):
        total = seconds(fit(X, 1))
    return 1 - sum(parallel) / total


def threads(n):
    for name, X in typical(n):
        times = best_times({"one thread": fit(X, 1), "two threads": fit(X, 2)}, 7)
        speed_up = times["one thread"] / times["two threads"]
        yield {"workload": name, **times, "speed-up": speed_up, "serial share": serial_share(X)}


def time_and_memory(estimator, n):
    X, model = uniform(n), estimator(backend="cpu", n_jobs=2)
    model.fit(X[:1000])
    before = resident_bytes("VmRSS")
    first = seconds(lambda: model.fit(X))
    peak = resident_bytes("VmHWM") - before
    return min([first] + [seconds(lambda: model.fit(X)) for _ in range(4 if n <= 10**7 else 0)]), peak / n


def sizes(n, factors=(1, 10), estimator=SDC):
    base = None
    for factor in factors:
        elapsed, memory = in_new_process(time_and_memory, estimator, n * factor)
        base = base or elapsed
        yield {"points": n * factor, "seconds": elapsed, "over the first": elapsed / base, "bytes per point": memory}


def huge(n):
    return sizes(n, (1, 100))


def shapes(n):
    plain = fit(uniform(n), assign_noise=True)
    for name, X in [*awkward(n), *deep(n)]:
        shaped = fit(X, assign_noise=True)
        depth = int(shaped().hierarchy_["depth"].max())
        times = best_times({"shaped": shaped, "plain": plain}, 2)
        yield {
            "shape": name,
            "depth": depth,
            "seconds": times["shaped"],
            "over uniform": times["shaped"] / times["plain"],
        }


def small(_):
    for name, X in {"3-D blobs": blobs(1000), "2-D uniform": uniform(1000, 2)}.items():
        eps = np.quantile(NearestNeighbors(n_neighbors=6).fit(X).kneighbors()[0][:, -1], 0.9)
        times = best_times({"sdc-gpu": fit(X), "DBSCAN": lambda X=X, eps=eps: DBSCAN(eps, min_samples=7).fit(X)}, 50)
        yield {"1,000 points": name, **times, "ratio": times["sdc-gpu"] / times["DBSCAN"]}


def main():
    parts = {part.__name__: part for part in (threads, sizes, shapes, small, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts)[:-1], help="huge needs 12 GB")
    parser.add_argument("--quick", action="store_true", help="start from 50,000 points instead of a million")
    parser.add_argument("--json", help="write the results here")
    options = parser.parse_args()
    print(f"Seconds on {machine()}\n")
    results = {}
    for name in options.only:
        results[name] = list(parts[name](50_000 if options.quick else 1_000_000))
        print_table(results[name])
    save_json(options.json, results)


if __name__ == "__main__":
    main()
