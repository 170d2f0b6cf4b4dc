"""Timing and reporting that the benchmarks share."""

import json
import multiprocessing
import os
import platform
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_times(calls, repeats):
    """The fastest run of each named call. They take turns, so that a busy moment does not fall on one alone."""
    rounds = [{name: seconds(call) for name, call in calls.items()} for _ in range(repeats)]
    return {name: min(times[name] for times in rounds) for name in calls}


def resident_bytes(field):
    """This process's memory on Linux: "VmRSS" for now, "VmHWM" for its peak."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024


def in_new_process(function, *arguments):
    """For a peak of memory that is the function's own, and to keep this process small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return f"{names[0].split(': ')[1] if names else platform.processor()}, {os.cpu_count()} cores"


def print_table(rows):
    """Print dictionaries with the same keys as a Markdown table."""

    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value

    print("| " + " | ".join(rows[0]) + " |\n" + "|---" * len(rows[0]) + "|")
    for row in rows:
        print("| " + " | ".join(cell(value) for value in row.values()) + " |")
    print(flush=True)


def save_json(path, results):
    if path:
        Path(path).write_text(json.dumps({"machine": machine(), **results}, indent=2) + "\n")
