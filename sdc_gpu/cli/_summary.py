"""The pictures and the report with which sdc-gpu cluster ends."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._scans.cells import level_axes
from .._scans.ground import Ground
from ..io._cloud import listing
from ._report import Stages, describe_counts, report


class Scene(NamedTuple):
    points: Any
    labels: Any
    columns: Sequence[str]
    ground: Ground | None = None


def draw_scene(arguments: argparse.Namespace, stages: Stages, scene: Scene, model: Any) -> None:
    if not (arguments.plot or arguments.plot_hierarchy):
        return
    with stages.stage("plot", "Drawing"):
        from .. import plot

        if arguments.plot:
            points, labels, columns, ground = _upright(scene)
            plot.clusters(points, labels, arguments.plot, columns=columns, ground=ground.mask if ground else None)
        if arguments.plot_hierarchy:
            plot.hierarchy(model, arguments.plot_hierarchy)


def _upright(scene: Scene) -> Scene:
    """Pictures have the third column up, which a camera's coordinates do not."""
    if scene.ground is None or scene.ground.up is None or scene.ground.up[2] > 0.95:
        return scene
    with np.errstate(invalid="ignore"):
        return scene._replace(points=scene.points @ level_axes(scene.ground.up).T, columns=("across", "along", "up"))


class Totals(NamedTuple):
    inputs: list[Path]
    outputs: list[Path]
    columns: tuple[str, ...]
    n_rows: int
    n_finite: int
    n_noise: int
    notes: tuple[str, ...] = ()  # what the readers had to work out
    n_ground: int = 0


def summarise(arguments: argparse.Namespace, totals: Totals, model: Any, seconds: dict[str, float]) -> None:
    extras = [arguments.table, arguments.plot, arguments.plot_hierarchy]
    written = [*map(os.fspath, totals.outputs), *filter(None, extras)]
    counts, sentence = describe_counts(model.n_clusters_, totals.n_noise, totals.n_finite)
    if arguments.objects:
        counts["n_ground"] = totals.n_ground
        sentence = f"{totals.n_ground / totals.n_finite:.1%} ground, {sentence.replace('cluster', 'object')}"
    facts = {
        "inputs": [os.fspath(path) for path in totals.inputs],
        "outputs": written,
        "columns": totals.columns,
        "notes": totals.notes,
        "scale": arguments.scale,
        "n_points": totals.n_rows,
        "n_missing": totals.n_rows - totals.n_finite,
        **counts,
        "backend": model.backend_,
        "method": arguments.method,
        "parameters": {
            name: value
            for name, value in model.get_params().items()
            if name not in ("verbose", "output_type", "client")
        },
        "seconds": seconds,
    }
    source = totals.inputs[0] if len(totals.inputs) == 1 else f"{len(totals.inputs):,} files"
    scaled = ", each scaled to 0..1" if arguments.scale == "minmax" else ""
    lines = [
        f"Read {totals.n_rows:,} points from {source}, using columns {listing(totals.columns)}{scaled}",
        *totals.notes,
        f"Found {sentence}, in {seconds['cluster']:.2f} s on the {model.backend_} backend",
        f"Wrote {listing(written)}",
    ]
    if counts["n_noise"] > max(totals.n_rows / 4, 1000) and facts["parameters"].get("noise_threshold"):
        lines.append("That is much noise. If the cloud thins out far from the scanner, try --noise-threshold 0")
    report(arguments, facts, lines)
