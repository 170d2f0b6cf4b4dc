"""A whole fit, from the caller's chunks to the labels of each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.limits import MAX_ROWS
from .._base.progress import Progress
from .._base.typing import Floats
from .._fit.input import check_shape
from .._fit.metric import dimension_of, nothing_to_cluster, warn_of_non_finite
from .._fit.scale import ordinary_magnitude, scale_factors, warn_of_no_data
from .._paper.algorithm import cluster_hierarchically
from .._paper.cloud import count_others
from .._paper.hierarchy import Numbering
from .._paper.parameters import Parameters
from .._paper.suitability import warn_if_unsuited
from ._cells import Cells, plan_cells
from ._cloud import PartitionedCloud
from ._collections import Labelled, Source
from ._partition import Setup
from ._rounds import Handle, Job, Runner
from ._shuffle import Survey, receive_labels, send_rows, survey_chunk

MAX_TOTAL_ROWS = 2**32 - 1  # the fixed-point sum of a group's densities has 32 bits before the point
_LOOK_UP_BYTES = 100  # per row, of a task that sorts or searches fingerprints
_FEW_PARTITIONS = 16
_PARTITIONS_PER_THREAD = 4
_MOST_PARTITION_ROWS = 2**25
_TASK_SHARE = 1 / 8  # of a thread's memory: Dask lets data rest in 60% of it, and a task has inputs to load
_LEAST_QUESTIONS = 2**16


class Fitted(NamedTuple):
    """What a model keeps for `predict`."""

    partitions: dict[int, Handle]  # whose groups are labels
    setup: Setup
    factors: tuple[float, float]
    metric: str


class Fit(NamedTuple):
    labelled: Labelled
    fitted: Fitted
    numbering: Numbering
    backends: list[str]


def fit_chunks(
    runner: Runner, source: Source, parameters: Parameters, n_partitions: int | None, progress: Progress
) -> Fit:
    progress.stage("index")
    hardware, n_columns, metric = source.reading
    chunks, surveys = read_chunks(runner, source)
    lengths = [survey.n_placed for survey in surveys]
    _check_rows(surveys)
    backends = sorted({survey.backend for survey in surveys})
    if "numpy" in backends:  # it cannot take over points that another backend has ordered
        hardware, backends = hardware._replace(backend="numpy"), ["numpy"]

    counts, n_axes = count_others(parameters, sum(lengths)), surveys[0].sample.shape[1]
    bytes_per_row = 80 + 24 * n_axes + 12 * max(counts)
    factors = scale_factors(_check_magnitude(surveys))
    cells, crowded = _plan(surveys, factors, n_partitions or _count_partitions(runner, lengths, bytes_per_row))
    common = {"hardware": hardware, "cells": cells, "factors": factors, "crowded": crowded}
    literals = {index: common | {"digest": survey.digest} for index, survey in enumerate(surveys)}
    _, pieces, reports = runner.advance(send_rows, chunks, literals, is_shuffle=True)
    sent = np.array(list(reports.values()))
    largest = int(sent.sum(axis=0).max())
    if largest > MAX_ROWS:
        raise ValueError(f"a partition would have {largest:,} rows; the limit is {MAX_ROWS:,}. Raise n_partitions")

    progress.stage("neighbours")
    dimension = dimension_of(metric, n_columns)
    parameters = replace(parameters, intrinsic_dim=parameters.intrinsic_dim or dimension)
    setup = Setup(hardware, cells, parameters, counts, most_questions(largest))
    cloud = PartitionedCloud(runner, setup, pieces, factors, n_axes)
    hierarchy = cluster_hierarchically(cloud, parameters, progress)
    numbering, numbers = cloud.number(hierarchy)
    warn_if_unsuited(hierarchy.size[hierarchy.clusters], cloud.size, sum(lengths), dimension)

    progress.stage("labels")
    mail = cloud.send_labels(numbers, sent, to_device=any(survey.is_on_device for survey in surveys))
    runner.advance(receive_labels, chunks, {index: {"hardware": hardware} for index in chunks}, mail, mixed=False)
    fitted = Fitted(cloud.partitions, setup, factors, metric)
    return Fit(labelled_chunks(runner, chunks, surveys), fitted, numbering, backends)


def _check_magnitude(surveys: list[Survey]) -> float:
    """The largest absolute coordinate, after a warning if it drowns those of the sample."""
    first = int(np.argmax([survey.magnitude for survey in surveys]))
    magnitude = surveys[first].magnitude
    if ordinary_magnitude(np, np.concatenate([survey.sample for survey in surveys]), magnitude) < magnitude:
        warn_of_no_data(sum(survey.n_rows for survey in surveys[:first]) + surveys[first].huge_row, magnitude)
    return magnitude


def read_chunks(runner: Runner, source: Source) -> tuple[dict[int, Handle], list[Survey]]:
    chunks, hardware = dict(enumerate(runner.persist(source.readers()))), source.reading.hardware
    jobs = {index: Job(survey_chunk, chunks[index], hardware=hardware, seed=index) for index in chunks}
    surveys = list(runner.query(jobs).values())
    check_shape((min(sum(survey.n_rows for survey in surveys), 1), source.reading.n_columns))
    return chunks, surveys


def labelled_chunks(runner: Runner, results: dict[int, Handle], surveys: list[Survey]) -> Labelled:
    lengths = [survey.n_rows for survey in surveys]
    return Labelled([results[index] for index in range(len(lengths))], lengths, _most_rows(runner, _LOOK_UP_BYTES))


def most_questions(largest_partition: int) -> int:
    return max(largest_partition // 2, _LEAST_QUESTIONS)


def _check_rows(surveys: list[Survey]) -> None:
    n_rows, n_placed, n_non_finite = np.sum([survey[:3] for survey in surveys], axis=0).tolist()
    if not n_placed:
        raise nothing_to_cluster(n_non_finite, n_rows)
    if n_placed > MAX_TOTAL_ROWS:
        raise ValueError(f"X has {n_placed:,} rows; the limit is {MAX_TOTAL_ROWS:,}")
    warn_of_non_finite(n_non_finite, n_rows)


def _most_rows(runner: Runner, bytes_per_row: int) -> int:
    """For one task, within the memory of every worker."""
    shares = [own["memory_limit"] / own["nthreads"] for own in runner.workers().values() if own["memory_limit"]]
    return max(min([_MOST_PARTITION_ROWS, *(int(_TASK_SHARE * share / bytes_per_row) for share in shares)]), 1)


def _count_partitions(runner: Runner, lengths: list[int], bytes_per_row: int) -> int:
    """One for each chunk, but no more than keep the workers busy, and no fewer than fit their memory."""
    threads = sum(worker["nthreads"] for worker in runner.workers().values())
    useful = max(_FEW_PARTITIONS, _PARTITIONS_PER_THREAD * threads)
    return max(min(len(lengths), useful), -(-sum(lengths) // _most_rows(runner, bytes_per_row)))


def _plan(surveys: list[Survey], factors: tuple[float, float], n_partitions: int) -> tuple[Cells, Floats]:
    """Returns the cells, and the points with so many copies that they would crowd one."""
    sample = np.concatenate([survey.sample for survey in surveys]) + 0.0
    sizes = [len(survey.sample) for survey in surveys]
    weights = np.repeat([survey.n_placed / max(len(survey.sample), 1) for survey in surveys], sizes)
    sample, inverse, copies = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    weights = np.bincount(inverse.ravel(), weights).astype(np.float64)
    is_crowded = (copies > 1) & (weights > weights.sum() / (4 * n_partitions))
    weights[is_crowded] = 1
    # Cells divide the scaled points, since scaling down can make two rows equal.
    return plan_cells(sample * factors[0] * factors[1], weights, n_partitions), sample[is_crowded]
