"""sdc-gpu cluster on this machine alone."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import io
from ..io._output import label_every_row, prepare_output
from ._estimator import make_estimator
from ._input import reading_options, scale_to_unit
from ._report import Stages
from ._summary import Totals, draw, summarise
from ._targets import expand_patterns, plan_outputs


def cluster_files(arguments: argparse.Namespace) -> None:
    inputs = expand_patterns(arguments.inputs)
    outputs = plan_outputs(arguments, inputs)
    model = make_estimator(arguments)
    stages = Stages(arguments)
    with stages.stage("read", "Reading"):
        cloud = io.read(inputs, **reading_options(arguments))
        if not cloud.finite.any():
            raise ValueError(f"{inputs[0]}: has no row with finite values in {', '.join(cloud.columns)}")
        write = _prepare_outputs(cloud, outputs, arguments.overwrite)
    with stages.stage("cluster"):
        labels = label_every_row(cloud, model.fit_predict(_features(cloud, arguments.scale)))
    with stages.stage("write", "Writing"):
        write(labels)
        if arguments.table:
            io.write_cluster_table(arguments.table, io.cluster_table(cloud.points, labels, columns=cloud.columns))
    draw(arguments, stages, cloud.points, labels, cloud.columns, model)
    n_finite, n_noise = int(cloud.finite.sum()), int((labels[cloud.finite] < 0).sum())
    totals = Totals(inputs, outputs, cloud.columns, len(cloud), n_finite, n_noise, cloud.notes)
    summarise(arguments, totals, model, stages.seconds)


def _prepare_outputs(cloud: io.Cloud, outputs: list[Path], overwrite: bool) -> Callable[[Any], None]:
    parts = cloud.split() if len(outputs) > 1 else [cloud]
    writers = [prepare_output(path, part, overwrite=overwrite) for path, part in zip(outputs, parts, strict=True)]

    def write(labels: Any) -> None:
        start = 0
        for writer, part in zip(writers, parts, strict=True):
            writer(labels[start : start + len(part)])
            start += len(part)

    return write


def _features(cloud: io.Cloud, scale: str) -> Any:
    points = cloud.points if cloud.finite.all() else cloud.points[cloud.finite]
    return scale_to_unit(points) if scale == "minmax" else points
