"""`sdc_gpu.dask.SDC` on two worker processes of one thread each, with its labels checked against one machine's.

python benchmarks/workers.py speed      against the two-thread single-machine fit
python benchmarks/workers.py memory     under memory limits below half of that fit's peak
python benchmarks/workers.py traffic    rounds and bytes as the partitions grow
tests/softgpu/run python benchmarks/workers.py bus --cloud SCAN    bytes between host and device

With --points, a scan is tiled to that size. Needs the 'dask' extra, and Linux.
"""

import argparse
import contextlib
import hashlib
import logging
import math
import sys

import dask
import dask.array as da
import numpy as np
from measure import in_new_process, machine, print_table, resident_bytes, save_json, seconds

import sdc_gpu
import sdc_gpu.dask
from sdc_gpu.cli._distributed import local_workers

CHUNK = 1_000_000
MB = 1e6
GENERATED = {"uniform", "blobs"}
DEFAULT_POINTS = {"speed": 10_000_000, "memory": 30_000_000, "traffic": 2_000_000, "bus": 200_000}


def make_chunk(cloud, number, size):
    """Rows from all over the cloud, so that every chunk has some for every partition."""
    rng = np.random.default_rng(number)
    if cloud == "uniform":
        return rng.random((size, 3))
    return np.random.default_rng(0).uniform(-10, 10, (10, 3))[rng.integers(10, size=size)] + rng.normal(size=(size, 3))


def make_cloud(cloud, n):
    """`cloud` is "uniform", "blobs", or a file that `sdc_gpu.io` reads, whose copies are laid side by side."""
    if cloud in GENERATED:
        sizes = [min(CHUNK, n - start) for start in range(0, n, CHUNK)]
        chunks = [dask.delayed(make_chunk)(cloud, number, size) for number, size in enumerate(sizes)]
        return da.concatenate(
            [da.from_delayed(chunk, (size, 3), float) for chunk, size in zip(chunks, sizes, strict=True)]
        )
    scan = sdc_gpu.io.read(cloud).points
    if n is None:
        return da.from_array(scan, (CHUNK // 8, -1))
    count = -(-n // len(scan))
    shifts = [[*divmod(number, math.isqrt(count)), 0] * np.ptp(scan, axis=0) for number in range(count)]
    return da.concatenate([da.from_array(scan, -1) + shift for shift in shifts])[:n]


def digest(chunks):
    total = hashlib.sha256()
    for chunk in chunks:
        total.update(np.ascontiguousarray(chunk, np.int32))
    return total.hexdigest()


def fit_alone(cloud, n, repeats=1):
    X, model = make_cloud(cloud, n).compute(scheduler="sync"), sdc_gpu.SDC(backend="cpu", n_jobs=2)
    elapsed = min(seconds(lambda: model.fit(X)) for _ in range(repeats))
    largest = model.hierarchy_["size"][1:].max() / model.hierarchy_["size"][0]
    return {"seconds": elapsed, "peak": resident_bytes("VmHWM"), "largest": largest, "labels": digest([model.labels_])}


@contextlib.contextmanager
def warm_workers(**options):
    with local_workers(2, silence_logs=logging.ERROR, **options) as client, dask.config.set(scheduler=client):
        # The first fit on a worker imports the library.
        sdc_gpu.dask.SDC(client, backend="cpu").fit(da.random.default_rng(0).random((1000, 3), chunks=(250, 3)))
        yield client


def fit_spread(client, X, expected, n_partitions=None, backend="cpu"):
    model = sdc_gpu.dask.SDC(client, n_partitions=n_partitions, backend=backend)
    elapsed = seconds(lambda: model.fit(X))
    if digest(block.compute() for block in model.labels_.blocks) != expected:
        raise SystemExit("the labels differ from those of one machine")
    return {
        "partitions": model.n_partitions_,
        "seconds": elapsed,
        "depth": int(model.hierarchy_["depth"].max()),
        "rounds": model._traffic.rounds,
        "tasks": model._traffic.tasks,
        "shuffle, MB": model._traffic.shuffle_bytes / MB,
        "borders, MB": model._traffic.border_bytes / MB,
        "client, MB": model._traffic.client_bytes / MB,
    }


def speed(cloud, n, partitions):
    alone = in_new_process(fit_alone, cloud, n, 2)
    with warm_workers() as client:
        X = make_cloud(cloud, n).persist()
        X.sum().compute()
        runs = [fit_spread(client, X, alone["labels"], count) for count in partitions or [None] for _ in range(2)]
        spread = min(runs, key=lambda run: run["seconds"])
    yield spread | {"one machine, seconds": alone["seconds"], "ratio": spread["seconds"] / alone["seconds"]}


def memory(cloud, n, partitions):
    alone = in_new_process(fit_alone, cloud, n)
    limit = int(0.4 * alone["peak"])
    with warm_workers(memory_limit=limit) as client:
        workers = set(client.nthreads())
        yield fit_spread(client, make_cloud(cloud, n), alone["labels"], *(partitions or [None])[:1]) | {
            "share in the largest group": alone["largest"],
            "peak of one machine, MB": round(alone["peak"] / MB),
            "limit of a worker, MB": round(limit / MB),
            "peak of a worker, MB": round(max(client.run(resident_bytes, "VmHWM").values()) / MB),
            "peak of client and scheduler, MB": round(resident_bytes("VmHWM") / MB),
            "workers restarted": len(workers - set(client.nthreads())),
        }


def traffic(cloud, n, partitions):
    expected = in_new_process(fit_alone, cloud, n)["labels"]
    with warm_workers() as client:
        for n_partitions in partitions or (2, 4, 8, 16, 32, 64):
            yield fit_spread(client, make_cloud(cloud, n), expected, n_partitions)


def bus_bytes():
    """What has crossed the bus of this process's emulated device since the last call."""
    from softgpu import device

    events, device.log = device.log or [], []
    return sum(event.size for event in events if event.kind in ("upload", "download"))


def bus(cloud, n, partitions):
    expected, X = in_new_process(fit_alone, cloud, n)["labels"], make_cloud(cloud, n)
    with warm_workers() as client:
        for n_partitions in partitions or (2, 16):
            client.run(bus_bytes)
            row = fit_spread(client, X, expected, n_partitions, "cuda")
            del row["seconds"]  # those of an emulator
            yield row | {"bus, bytes per point": sum(client.run(bus_bytes).values()) / len(X)}


def main():
    tables = {table.__name__: table for table in (speed, memory, traffic, bus)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--cloud", default="uniform", help="uniform, blobs, or a point-cloud file")
    parser.add_argument("--points", type=int, help="the size of the cloud")
    parser.add_argument("--partitions", type=int, nargs="+")
    parser.add_argument("--json", metavar="FILE")
    arguments = parser.parse_args()
    n = arguments.points or (DEFAULT_POINTS[arguments.table] if arguments.cloud in GENERATED else None)
    rows = []
    for row in tables[arguments.table](arguments.cloud, n, arguments.partitions):
        print(row, file=sys.stderr)  # a whole table can take minutes
        rows.append(row)
    print(machine(), end="\n\n")
    print_table(rows)
    save_json(arguments.json, {arguments.table: rows})


if __name__ == "__main__":
    main()
