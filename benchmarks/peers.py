"""Our whole default fit beside other density clusterers, and beside the best neighbour search alone.

Needs the `bench` dependency group. Peers get centred data, min_samples=7, and for eps the 90% quantile of the
distance to the sixth other neighbour.
"""

import argparse
import os
import time
from collections import Counter
from unittest import mock

import numpy as np
from measure import best_times, machine, print_table, save_json, seconds
from scipy.spatial import cKDTree
from scipy.stats import gmean
from threadpoolctl import threadpool_limits
from workloads import SCANS, generated, scans

from sdc_gpu import SDC
from sdc_gpu._base.progress import Progress

US, DBSCAN, SEARCH = "sdc-gpu", "dbscan", "quitefastmst search"
DRAWN = ("3-D blobs", "2-D uniform", "CSite2", "lone-star", "street-kitti-00", "street-nuscenes")


def time_contenders(X, threads, repeats, with_slow):
    import dbscan
    import quitefastmst

    centred = X - X.mean(0)
    eps = float(np.quantile(quitefastmst.knn_euclid(centred, 6)[0][:, -1], 0.9))
    fast = {
        US: lambda: SDC(backend="cpu", n_jobs=threads).fit(X),
        DBSCAN: lambda: dbscan.DBSCAN(centred, eps=eps, min_samples=7),
        SEARCH: lambda: quitefastmst.knn_euclid(centred, 6),
    }
    times = best_times(fast, repeats)
    if with_slow:
        import fast_hdbscan
        import sklearn.cluster

        fast_hdbscan.HDBSCAN(min_samples=7).fit(centred[:2000].copy())  # its first call compiles
        slow = {
            "sdc-gpu, numpy backend": lambda: SDC(backend="numpy", n_jobs=threads).fit(X),
            "cKDTree search": lambda: cKDTree(X).query(X, 7, workers=threads),
            "scikit-learn DBSCAN": lambda: sklearn.cluster.DBSCAN(eps, min_samples=7, n_jobs=threads).fit(centred),
            "fast_hdbscan": lambda: fast_hdbscan.HDBSCAN(min_samples=7, min_cluster_size=35).fit(centred),
        }
        times |= {name: seconds(call) for name, call in slow.items()}
    return times


def time_stages(X, threads):
    marks = []
    with mock.patch.object(Progress, "stage", lambda _, name, done=0: marks.append((name, time.perf_counter()))):
        SDC(backend="cpu", n_jobs=threads).fit(X)
    ends = [moment for _, moment in marks[1:]] + [time.perf_counter()]
    stages = Counter(dict.fromkeys(("index", "neighbours", "pieces", "hierarchy", "labels"), 0.0))
    for (name, start), end in zip(marks, ends, strict=True):
        stages["hierarchy" if name == "noise" else name] += end - start  # a small group has both in one go
    return dict(stages)


def draw_chart(rows, path):
    from matplotlib.figure import Figure

    colours = {US: "#d9480f", SEARCH: "#adb5bd", DBSCAN: "#1c7ed6", "scikit-learn DBSCAN": "#74c0fc"}
    colours = {name: colour for name, colour in (colours | {"fast_hdbscan": "#63c28b"}).items() if name in rows[0]}
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for axes, row in zip(figure.subplots(2, 3, sharey=True).flat, rows, strict=False):
        times = [row[name] for name in colours]
        bars = axes.barh(list(colours), times, color=list(colours.values()))
        axes.bar_label(bars, [f"{value:.2f} s" if value < 10 else f"{value:.0f} s" for value in times], padding=3)
        axes.set(title=f"{row['workload']}, {row['points']:,} points", xlim=(0, 1.25 * max(times)), xticks=[])
        axes.set_ylim(len(colours) - 0.4, -0.6)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 points at most, and the fast peers only")
    parser.add_argument("--fast-peers", action="store_true", help="leave out the peers that take minutes")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--json", help="write the results here")
    parser.add_argument("--chart", help="draw the results into this PNG")
    options = parser.parse_args()
    for variable in ("OMP_NUM_THREADS", "PARLAY_NUM_THREADS", "NUMBA_NUM_THREADS"):  # read when the peers are imported
        os.environ[variable] = str(options.threads)

    rows, stages, n = [], [], 100_000 if options.quick else 1_000_000
    clouds = dict(generated(n))
    kinds = {"generated clouds": list(clouds)}
    clouds |= scans(n)
    kinds["real scans"] = list(clouds)[len(kinds["generated clouds"]) :]
    kinds["the generated clouds and " + ", ".join(SCANS)] = [*kinds["generated clouds"], *SCANS]
    with_slow = not (options.quick or options.fast_peers)
    with threadpool_limits(options.threads):
        for name, X in clouds.items():
            times = time_contenders(X, options.threads, 2 if options.quick else 5, with_slow)
            rows.append({"workload": name, "points": len(X), **times})
            stages.append({"workload": name, **time_stages(X, options.threads)})
    peers = list(rows[0])[3:]
    over = {row["workload"]: {peer: row[US] / row[peer] for peer in peers} for row in rows}
    over |= {
        f"geometric mean of {kind}": {peer: float(gmean([over[name][peer] for name in names])) for peer in peers}
        for kind, names in kinds.items()
        if names and set(names) <= set(clouds)
    }
    ratios = [{"sdc-gpu over": name, **values} for name, values in over.items()]

    print(f"Seconds on {options.threads} threads of {machine()}\n")
    for table in (rows, ratios, stages):
        print_table(table)
    save_json(options.json, {"threads": options.threads, "seconds": rows, "ratios": ratios, "stages": stages})
    if options.chart:
        draw_chart([row for row in rows if row["workload"] in DRAWN], options.chart)


if __name__ == "__main__":
    main()
