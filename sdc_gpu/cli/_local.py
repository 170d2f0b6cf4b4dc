"""sdc-gpu cluster on this machine alone."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._base.containers import to_numpy
from .._scans.ground import Ground
from .._scans.objects import split_scan
from ..io._output import label_every_row, prepare_output
from ._estimator import make_estimator
from ._input import reading_options, scale_to_unit
from ._metric import check_metric_choice, to_metric_units
from ._objects import ground_hints, to_unit_of_heights
from ._report import Stages
from ._summary import Scene, Totals, draw_scene, summarise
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
        check_metric_choice(arguments, cloud.columns)
        hints = ground_hints(arguments, cloud) if arguments.objects else None
        write = _prepare_outputs(cloud, outputs, arguments)
    with stages.stage("cluster"):
        features = to_metric_units(_features(cloud, arguments.scale), model.metric)
        labels, ground = _label_rows(cloud, features, model, hints)
    with stages.stage("write", "Writing"):
        write(labels, {"ground": ground.mask} if ground else {})
        if arguments.table:
            io.write_cluster_table(arguments.table, io.cluster_table(cloud.points, labels, columns=cloud.columns))
    draw_scene(arguments, stages, Scene(cloud.points, labels, cloud.columns, ground), model)
    n_ground = int(ground.mask.sum()) if ground else 0
    n_finite, n_noise = int(cloud.finite.sum()), int((labels[cloud.finite] < 0).sum()) - n_ground
    totals = Totals(inputs, outputs, cloud.columns, len(cloud), n_finite, n_noise, cloud.notes, n_ground)
    summarise(arguments, totals, model, stages.seconds)


def _label_rows(cloud: io.Cloud, features: Any, model: Any, hints: Any) -> tuple[Any, Ground | None]:
    if hints is None:
        return label_every_row(cloud, model.fit_predict(features)), None
    labels, ground = split_scan(to_unit_of_heights(features, cloud), model, hints)
    labels, mask = label_every_row(cloud, to_numpy(labels)), np.zeros(len(cloud), bool)
    mask[cloud.finite] = to_numpy(ground.mask)
    model.n_clusters_ = int(labels.max()) + 1  # there was no fit if every point is ground
    return labels, ground._replace(mask=mask)


def _prepare_outputs(cloud: io.Cloud, outputs: list[Path], arguments: argparse.Namespace) -> Callable[..., None]:
    parts = cloud.split() if len(outputs) > 1 else [cloud]
    options = {"overwrite": arguments.overwrite, "extra": {"ground": np.uint8} if arguments.objects else {}}
    writers = [prepare_output(path, part, **options) for path, part in zip(outputs, parts, strict=True)]

    def write(labels: Any, extra: dict[str, Any]) -> None:
        start = 0
        for writer, part in zip(writers, parts, strict=True):
            rows = slice(start, start := start + len(part))
            writer(labels[rows], {name: values[rows] for name, values in extra.items()})

    return write


def _features(cloud: io.Cloud, scale: str) -> Any:
    points = cloud.points if cloud.finite.all() else cloud.points[cloud.finite]
    return scale_to_unit(points) if scale == "minmax" else points
