"""A whole fit, from the caller's chunks to the labels of each."""

from typing import Any, NamedTuple

import numpy as np

from .._base.limits import MAX_ROWS
from .._base.progress import Progress
from .._base.typing import Floats
from .._fit.input import check_shape, non_finite_error
from .._fit.scale import scale_factors
from .._paper.algorithm import cluster_hierarchically
from .._paper.cloud import count_others
from .._paper.hierarchy import Numbering
from .._paper.parameters import Parameters
from ._cells import Cells, plan_cells
from ._cloud import PartitionedCloud
from ._partition import Hardware, Setup
from ._rounds import Handle, Job, Runner
from ._shuffle import Survey, keep_route, receive_labels, send_rows, survey_chunk

MAX_TOTAL_ROWS = 2**32 - 1  # the fixed-point sum of a group's densities has 32 bits before the point
_FEW_PARTITIONS = 16
_PARTITIONS_PER_THREAD = 4
_MOST_PARTITION_ROWS = 2**25
_TASK_SHARE = 1 / 8  # of a thread's memory: Dask lets data rest in 60% of it, and a task has inputs to load
_LEAST_QUESTIONS = 2**16


class Fit(NamedTuple):
    results: list[Handle]  # per chunk, from `receive_labels`
    lengths: list[int]
    numbering: Numbering
    backends: list[str]
    n_partitions: int


def fit_chunks(
    runner: Runner,
    readers: list[Any],
    parameters: Parameters,
    hardware: Hardware,
    n_partitions: int | None,
    progress: Progress,
) -> Fit:
    """`readers` are delayed calls of `read_chunk`."""
    progress.stage("index")
    chunks = dict(enumerate(runner.persist(readers)))
    jobs = {index: Job(survey_chunk, chunks[index], hardware=hardware, seed=index) for index in chunks}
    surveys = list(runner.query(jobs).values())
    lengths, n_columns = [survey.n_rows for survey in surveys], surveys[0].sample.shape[1]
    _check_rows(surveys, n_columns)
    backends = sorted({survey.backend for survey in surveys})
    if "numpy" in backends:  # it cannot take over points that another backend has ordered
        hardware, backends = hardware._replace(backend="numpy"), ["numpy"]

    counts = count_others(parameters, sum(lengths))
    bytes_per_row = 80 + 24 * n_columns + 12 * max(counts)
    factors = scale_factors(max(survey.magnitude for survey in surveys))
    cells, crowded = _plan(surveys, factors, n_partitions or _count_partitions(runner, lengths, bytes_per_row))
    literals = {"hardware": hardware, "cells": cells, "factors": factors, "crowded": crowded}
    jobs = {index: Job(send_rows, chunks.pop(index), **literals) for index in list(chunks)}
    routes, pieces, reports = runner.run(jobs, is_shuffle=True)
    routes = runner.start({index: Job(keep_route, routes.pop(index)) for index in list(routes)})
    sent = np.array(list(reports.values()))
    largest = int(sent.sum(axis=0).max())
    if largest > MAX_ROWS:
        raise ValueError(f"a partition would have {largest:,} rows; the limit is {MAX_ROWS:,}. Raise n_partitions")

    progress.stage("neighbours")
    power, threshold = float(parameters.intrinsic_dim or n_columns), float(parameters.noise_threshold)
    setup = Setup(hardware, cells, counts, power, threshold, max(largest // 2, _LEAST_QUESTIONS))
    cloud = PartitionedCloud(runner, setup, pieces, factors, n_columns)
    hierarchy = cluster_hierarchically(cloud, parameters, progress)

    progress.stage("labels")
    numbering, mail = cloud.finish(hierarchy, bool(parameters.assign_noise), sent)
    results = runner.run(
        {index: Job(receive_labels, route, mail.inbox(index)) for index, route in routes.items()}, mixed=False
    )
    return Fit(list(results.states.values()), lengths, numbering, backends, cells.count)


def _check_rows(surveys: list[Survey], n_columns: int) -> None:
    total = 0
    for survey in surveys:
        if survey.flaw is not None:
            raise non_finite_error(total + survey.flaw[0], survey.flaw[1])
        total += survey.n_rows
    check_shape((min(total, 1), n_columns))
    if total > MAX_TOTAL_ROWS:
        raise ValueError(f"X has {total:,} rows; the limit is {MAX_TOTAL_ROWS:,}")


def _count_partitions(runner: Runner, lengths: list[int], bytes_per_row: int) -> int:
    """One for each chunk, but no more than keep the workers busy, and no fewer than fit their memory."""
    threads, most_rows = 0, _MOST_PARTITION_ROWS
    for worker in runner.workers().values():
        threads += worker["nthreads"]
        if worker["memory_limit"]:
            most_rows = min(most_rows, int(_TASK_SHARE * worker["memory_limit"] / worker["nthreads"] / bytes_per_row))
    useful = max(_FEW_PARTITIONS, _PARTITIONS_PER_THREAD * threads)
    return max(min(len(lengths), useful), -(-sum(lengths) // max(most_rows, 1)))


def _plan(surveys: list[Survey], factors: tuple[float, float], n_partitions: int) -> tuple[Cells, Floats]:
    """Returns the cells, and the points with so many copies that they would crowd one."""
    sample = np.concatenate([survey.sample for survey in surveys]) + 0.0
    sizes = [len(survey.sample) for survey in surveys]
    weights = np.repeat([survey.n_rows / max(len(survey.sample), 1) for survey in surveys], sizes)
    sample, inverse, copies = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    weights = np.bincount(inverse.ravel(), weights).astype(np.float64)
    is_crowded = (copies > 1) & (weights > weights.sum() / (4 * n_partitions))
    weights[is_crowded] = 1
    # Cells divide the scaled points, since scaling down can make two rows equal.
    return plan_cells(sample * factors[0] * factors[1], weights, n_partitions), sample[is_crowded]
