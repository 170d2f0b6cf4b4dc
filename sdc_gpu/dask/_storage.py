"""What a pickle holds of the results on the workers, which would end with the cluster: plain values and arrays."""

from dataclasses import astuple
from functools import partial
from typing import Any

import dask

from .._base.containers import to_numpy
from .._base.typing import Floats, Ints
from .._paper.cloud import count_others
from .._paper.parameters import Parameters
from ._cells import Cells
from ._fit import Fitted, most_questions
from ._hardware import Hardware, resident, task
from ._outcome import Outcome
from ._partition import Partition, Setup, index_rows
from ._rounds import Handle, Job, Runner


def fetch_labels(runner: Runner, results: list[Handle]) -> list[list[Ints]]:
    """The columns of each chunk's results."""
    return list(runner.query({index: Job(_columns_of, result) for index, result in enumerate(results)}).values())


def fetch_fitted(runner: Runner, fitted: Fitted) -> dict[str, Any]:
    points = runner.query({index: Job(_points_of, fitted.partitions[index]) for index in sorted(fitted.partitions)})
    cells = astuple(fitted.setup.cells)
    return {"points": list(points.values()), "cells": cells, "factors": fitted.factors, "metric": fitted.metric}


def place_fitted(runner: Runner, stored: dict[str, Any], hardware: Hardware) -> Fitted:
    """Send what `fetch_fitted` gave to the workers."""
    largest, unused = max(len(labels) for _, labels in stored["points"]), Parameters()
    cells = Cells.from_tuple(stored["cells"])
    setup = Setup(hardware, cells, unused, count_others(unused, largest), most_questions(largest))
    tasks = [
        dask.delayed(partial(_index_points, setup, index, *own), name=f"index_points-{index}", pure=False)()
        for index, own in enumerate(stored["points"])
    ]
    return Fitted(dict(enumerate(runner.persist(tasks))), setup, stored["factors"], stored["metric"])


def _columns_of(state: Any) -> list[Ints]:
    return [to_numpy(column) for column in state[0]]


def _points_of(partition: Partition) -> tuple[Floats, Ints]:
    return to_numpy(partition.points), to_numpy(partition.group)


@task
def _index_points(setup: Setup, index: int, points: Floats, labels: Ints) -> Outcome:
    backend = setup.hardware.open()
    partition = index_rows(backend, setup, index, resident(backend, points), (1.0, 1.0))
    return Outcome(partition.regrouped(backend.take(resident(backend, labels), partition.row_of_point), 0))
