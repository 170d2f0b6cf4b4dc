"""Whole fits on a GPU beside cuML's DBSCAN and HDBSCAN, from device memory to device memory. Needs the rapids extra.

The peers get centred float32 data, min_samples=7, and for eps the 90% quantile of the distance to the sixth other
neighbour. They are quadratic, so they sit out above --peer-limit. Each of our results is checked against the CPU's.
"""

import argparse
import sys
from functools import partial

import numpy as np
from measure import best_times, print_table, save_json, seconds
from scipy.spatial import cKDTree
from workloads import typical

from sdc_gpu import SDC
from sdc_gpu._backends.gpu import load_cupy
from sdc_gpu._base.optional import require


def peers(cuml, X):
    distances = cKDTree(X).query(X[:: max(len(X) // 10_000, 1)], 7, workers=-1)[0]
    return {
        "cuML DBSCAN": cuml.cluster.DBSCAN(eps=float(np.quantile(distances[:, -1], 0.9)), min_samples=7),
        "cuML HDBSCAN": cuml.cluster.HDBSCAN(min_samples=7, min_cluster_size=35),
    }


def measure(cupy, cuml, X, arguments):
    def fit(model, rows):
        model.fit(rows)
        cupy.cuda.Device().synchronize()

    on_cpu = SDC(backend="cpu")
    row = {"points": len(X), "cpu backend, s": seconds(partial(on_cpu.fit, X))}
    ours = {f"knn={knn}": SDC(backend="cuda", knn=knn, output_type="cupy") for knn in arguments.knn}
    calls = {name: partial(fit, model, cupy.asarray(X)) for name, model in ours.items()}
    others = peers(cuml, X)
    if len(X) <= arguments.peer_limit:
        centred = cupy.asarray((X - X.mean(axis=0)).astype(np.float32))
        calls |= {name: partial(fit, model, centred) for name, model in others.items()}
    times = best_times(calls, arguments.repeats + 1)  # the first round compiles
    for name, model in ours.items():
        if not np.array_equal(model.labels_.get(), on_cpu.labels_):
            sys.exit(f"{name} did not give the CPU's labels; please report this with the output of `sdc-gpu info`")
    return row | {f"{name}, s": times.get(name, "not run") for name in (*ours, *others)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, nargs="+", default=[100_000, 1_000_000, 10_000_000])
    parser.add_argument("--knn", nargs="+", default=["tree", "faiss"], choices=["tree", "faiss", "cuml"])
    parser.add_argument("--peer-limit", type=int, default=1_000_000, metavar="POINTS")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--json", metavar="FILE")
    arguments = parser.parse_args(argv)
    try:
        cupy, cuml = load_cupy(), require("cuml", "rapids", "this benchmark")
    except (RuntimeError, ImportError) as error:
        sys.exit(f"cannot run here: {error}")
    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"].decode()
    print(device)
    rows = []
    for n in arguments.points:
        rows += (table := [{"cloud": name, **measure(cupy, cuml, X, arguments)} for name, X in typical(n)])
        print_table(table)
        save_json(arguments.json, {"gpu": device, "fits": rows})


if __name__ == "__main__":
    main()
