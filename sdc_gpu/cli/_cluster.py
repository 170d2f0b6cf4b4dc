"""sdc-gpu cluster: from point-cloud files to labelled ones."""

import argparse
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ._estimator import add_machine_flags, add_method_flags, add_robust_flags, make_estimator
from ._report import Stages, add_report_flags, describe_counts, report

if TYPE_CHECKING:
    from ..io import Cloud

_DESCRIPTION = """\
Cluster one or more files as one cloud. The output keeps every row and field,
and adds the field 'cluster': 0 for the largest cluster, -1 for noise.

  reads   .las .laz .ply .pcd .csv .tsv .xyz .txt .asc .pts .parquet .npy .bin
  writes  .las .laz .ply .pcd .csv .tsv .xyz .txt .asc .parquet
          .npy (the labels alone)"""
_EXAMPLES = """\
examples:
  sdc-gpu cluster scan.laz -o labelled.laz --plot clusters.png
  sdc-gpu cluster scan.laz -o labelled.laz --n-neighbors 16 --intrinsic-dim 2
  sdc-gpu cluster scan.laz -o labelled.laz --method robust
  sdc-gpu cluster tiles/*.laz -o labelled/ --table clusters.csv
  sdc-gpu cluster tiles/*.laz -o labelled/ --workers 4
  sdc-gpu cluster data.csv -o out.csv --columns mass,speed --scale minmax"""


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "cluster",
        help="cluster point-cloud files or tables",
        usage="%(prog)s INPUT [INPUT ...] -o OUTPUT [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, or patterns such as 'tiles/*.laz'")
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", required=True, help="the labelled file, or a folder/ for one file for each input"
    )
    output.add_argument(
        "--table", metavar="FILE", help="size, centroid, bounds and density of each cluster (.csv, .tsv, .parquet)"
    )
    output.add_argument("--plot", metavar="FILE", help="a picture of the clusters (.png, .jpg, .svg, .pdf)")
    output.add_argument("--plot-hierarchy", metavar="FILE", help="a picture of how the cloud was split")
    output.add_argument("--overwrite", action="store_true", help="allow an output to replace an input")
    add_report_flags(output)
    _add_input_flags(parser.add_argument_group("input"))
    add_method_flags(parser)
    add_robust_flags(parser)
    add_machine_flags(parser)
    _add_dask_flags(parser.add_argument_group("on several workers, with Dask").add_mutually_exclusive_group())
    return parser


def _add_dask_flags(group: Any) -> None:
    def worker_count(text: str) -> int:
        if not text.isdecimal() or int(text) == 0:
            raise argparse.ArgumentTypeError(f"expected a number from 1, not {text!r}")
        return int(text)

    group.add_argument("--scheduler", metavar="ADDRESS", help="use this cluster, whose workers must see the same files")
    group.add_argument("--workers", type=worker_count, metavar="N", help="start N worker processes on this machine")


def _add_input_flags(group: Any) -> None:
    group.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,...",
        help="the fields to cluster, by name or by number from 1 (default: x, y, z, or else all numeric ones)",
    )
    group.add_argument(
        "--scale",
        choices=("none", "minmax"),
        default="none",
        help="minmax maps each column to 0..1 first, for columns in different units (default: none)",
    )
    group.add_argument("--encoding", metavar="NAME", help="of a text file that is not Unicode, such as cp1252")
    group.add_argument(
        "--delimiter",
        type=lambda text: {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text),
        metavar="CHAR",
        help="between the cells of a text file: a character, 'tab' or 'space' (default: detected)",
    )
    group.add_argument("--decimal", choices=(".", ","), metavar="CHAR", help="'.' or ',' (default: detected)")
    group.add_argument(
        "--header-line", type=int, metavar="N", help="the line with the column names, 0 for none (default: detected)"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.workers or arguments.scheduler is not None:
        from . import _distributed

        return _distributed.run(arguments)

    from .. import io
    from ..io._output import label_every_row
    from ._targets import expand_patterns, plan_outputs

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
    summarise(arguments, Totals(inputs, outputs, cloud.columns, len(cloud), n_finite, n_noise), model, stages.seconds)


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `sdc_gpu.io.read`."""
    return {name: getattr(arguments, name) for name in ("columns", "encoding", "delimiter", "decimal", "header_line")}


def _prepare_outputs(cloud: "Cloud", outputs: list[Path], overwrite: bool) -> Callable[[Any], None]:
    from ..io._output import prepare_output

    parts = cloud.split() if len(outputs) > 1 else [cloud]
    writers = [prepare_output(path, part, overwrite=overwrite) for path, part in zip(outputs, parts, strict=True)]

    def write(labels: Any) -> None:
        start = 0
        for writer, part in zip(writers, parts, strict=True):
            writer(labels[start : start + len(part)])
            start += len(part)

    return write


def _features(cloud: "Cloud", scale: str) -> Any:
    points = cloud.points if cloud.finite.all() else cloud.points[cloud.finite]
    return scale_to_unit(points) if scale == "minmax" else points


def scale_to_unit(points: Any) -> Any:
    import numpy as np
    from sklearn.preprocessing import minmax_scale

    # The paper's scaler, to the last bit. It takes a tiny range for none, so first scale by an exact power of two.
    _, exponents = np.frexp(points.max(axis=0) / 2 - points.min(axis=0) / 2)
    return minmax_scale(np.ldexp(points, -exponents), copy=False)


def draw(
    arguments: argparse.Namespace, stages: Stages, points: Any, labels: Any, columns: Sequence[str], model: Any
) -> None:
    if not (arguments.plot or arguments.plot_hierarchy):
        return
    with stages.stage("plot", "Drawing"):
        from .. import plot

        if arguments.plot:
            plot.clusters(points, labels, arguments.plot, columns=columns)
        if arguments.plot_hierarchy:
            plot.hierarchy(model, arguments.plot_hierarchy)


class Totals(NamedTuple):
    inputs: list[Path]
    outputs: list[Path]
    columns: tuple[str, ...]
    n_rows: int
    n_finite: int
    n_noise: int


def summarise(arguments: argparse.Namespace, totals: Totals, model: Any, seconds: dict[str, float]) -> None:
    from ..io._cloud import listing

    extras = [arguments.table, arguments.plot, arguments.plot_hierarchy]
    written = [*map(os.fspath, totals.outputs), *filter(None, extras)]
    counts, sentence = describe_counts(model.n_clusters_, totals.n_noise, totals.n_finite)
    facts = {
        "inputs": [os.fspath(path) for path in totals.inputs],
        "outputs": written,
        "columns": totals.columns,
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
        f"Found {sentence}, in {seconds['cluster']:.2f} s on the {model.backend_} backend",
        f"Wrote {listing(written)}",
    ]
    if counts["n_noise"] > max(totals.n_rows / 4, 1000) and facts["parameters"].get("noise_threshold"):
        lines.append("That is much noise. If the cloud thins out far from the scanner, try --noise-threshold 0")
    report(arguments, facts, lines)
