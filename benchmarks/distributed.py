"""Measures `sdc_gpu.dask.SDC` on two worker processes of one thread each, and checks its labels against one machine's.

    python benchmarks/distributed.py speed      # against the two-thread single-machine fit
    python benchmarks/distributed.py memory     # under memory limits below half of that fit's peak
    python benchmarks/distributed.py traffic    # rounds and bytes as the partitions grow

Needs the 'dask' extra, and Linux or macOS.
"""

# ruff: noqa: E402
import argparse
import contextlib
import dataclasses
import hashlib
import json
import logging
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

# This file's name would hide Dask's `distributed`.
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != Path(__file__).resolve().parent]

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import sdc_gpu
import sdc_gpu.dask
from sdc_gpu.cli._distributed import LOOPBACK_ONLY

CHUNK = 1_000_000
DEFAULT_POINTS = {"speed": 10_000_000, "memory": 30_000_000, "traffic": 2_000_000}


def make_chunk(cloud: str, number: int, size: int) -> np.ndarray:
    """Rows from all over the cloud, so that every chunk has some for every partition."""
    rng = np.random.default_rng(number)
    if cloud == "uniform":
        return rng.random((size, 3))
    return np.random.default_rng(0).uniform(-10, 10, (10, 3))[rng.integers(10, size=size)] + rng.normal(size=(size, 3))


def make_cloud(cloud: str, n_points: int) -> da.Array:
    """`cloud` is "uniform", "blobs", or a file that `sdc_gpu.io` reads."""
    if cloud not in ("uniform", "blobs"):
        return da.from_array(sdc_gpu.io.read(cloud).points, (CHUNK // 8, -1))
    sizes = [min(CHUNK, n_points - start) for start in range(0, n_points, CHUNK)]
    chunks = [dask.delayed(make_chunk)(cloud, number, size) for number, size in enumerate(sizes)]
    return da.concatenate([da.from_delayed(chunk, (size, 3), float) for chunk, size in zip(chunks, sizes, strict=True)])


def peak_bytes() -> int:
    if sys.platform == "linux":  # where `getrusage` would also count the parent process
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def digest(chunks: Any) -> str:
    total = hashlib.sha256()
    for chunk in chunks:
        total.update(np.ascontiguousarray(chunk, np.int32))
    return total.hexdigest()


def _fit_alone(cloud: str, n_points: int, repeats: int) -> dict[str, Any]:
    X = make_cloud(cloud, n_points).compute(scheduler="sync")
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        model = sdc_gpu.SDC(backend="cpu", n_jobs=2).fit(X)
        times.append(time.perf_counter() - start)
    largest = model.hierarchy_["size"][1:].max() / model.hierarchy_["size"][0]
    return {"seconds": min(times), "peak": peak_bytes(), "largest": largest, "labels": digest([model.labels_])}


def fit_alone(cloud: str, n_points: int, repeats: int = 1) -> dict[str, Any]:
    """In a process of its own, whose peak memory is then the fit's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit_alone, cloud, n_points, repeats).result()


@contextlib.contextmanager
def two_workers(memory_limit: Any = "auto") -> Iterator[Client]:
    options = {"silence_logs": logging.ERROR, **LOOPBACK_ONLY}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit=memory_limit, local_directory=folder, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        # The first fit on a worker imports the library.
        sdc_gpu.dask.SDC(client, backend="cpu").fit(da.random.default_rng(0).random((1000, 3), chunks=(250, 3)))
        yield client


def fit_spread(client: Client, X: da.Array, expected: str, n_partitions: int | None = None) -> dict[str, Any]:
    def transferred() -> int:
        return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())

    before, start = transferred(), time.perf_counter()
    model = sdc_gpu.dask.SDC(client, n_partitions=n_partitions, backend="cpu").fit(X)
    seconds, sent = time.perf_counter() - start, transferred() - before
    if digest(block.compute() for block in model.labels_.blocks) != expected:
        raise SystemExit("the labels differ from those of one machine")
    figures = {"partitions": model.n_partitions_, "seconds": seconds, "levels": int(model.hierarchy_["depth"].max())}
    return figures | dataclasses.asdict(model._traffic) | {"sent_by_workers_bytes": sent}


def speed(cloud: str, n_points: int) -> Iterator[dict[str, Any]]:
    alone = fit_alone(cloud, n_points, repeats=2)
    with two_workers() as client:
        X = make_cloud(cloud, n_points).persist()
        X.sum().compute()
        spread = fit_spread(client, X, alone["labels"])
    yield spread | {"single_machine_seconds": alone["seconds"], "ratio": spread["seconds"] / alone["seconds"]}


def memory(cloud: str, n_points: int) -> Iterator[dict[str, Any]]:
    alone = fit_alone(cloud, n_points)
    limit = int(0.4 * alone["peak"])
    with two_workers(limit) as client:
        workers = set(client.nthreads())
        spread = fit_spread(client, make_cloud(cloud, n_points), alone["labels"])
        yield spread | {
            "share_in_largest_group": alone["largest"],
            "single_machine_peak_bytes": alone["peak"],
            "worker_limit_bytes": limit,
            "worker_peak_bytes": max(client.run(peak_bytes).values()),
            "client_and_scheduler_peak_bytes": peak_bytes(),
            "workers_restarted": len(workers - set(client.nthreads())),
        }


def traffic(cloud: str, n_points: int) -> Iterator[dict[str, Any]]:
    expected = fit_alone(cloud, n_points)["labels"]
    with two_workers() as client:
        for n_partitions in (2, 4, 8, 16, 32, 64):
            yield fit_spread(client, make_cloud(cloud, n_points), expected, n_partitions)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("figure", choices=list(DEFAULT_POINTS))
    parser.add_argument("--cloud", default="uniform", help="uniform, blobs, or a point-cloud file")
    parser.add_argument("--points", type=int, help="the size of a generated cloud")
    arguments = parser.parse_args()
    measure = {"speed": speed, "memory": memory, "traffic": traffic}[arguments.figure]
    for figures in measure(arguments.cloud, arguments.points or DEFAULT_POINTS[arguments.figure]):
        print(json.dumps({name: round(value, 4) for name, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
