"""sdc-gpu demo: cluster a generated cloud whose clusters are known."""

import argparse
import warnings
from typing import Any

from ._estimator import add_machine_flags, make_estimator
from ._report import Stages, add_report_flags, describe_labels, report

_DEFAULT_PICTURE = "sdc-gpu-demo.png"


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "demo",
        help="cluster a generated million-point cloud and draw it",
        description="Cluster a generated cloud in which some clusters touch and differ only in\n"
        "density. Prints the time, the backend and the adjusted Rand index (ARI; 1 is a\n"
        "perfect match with the true clusters), and saves a picture.",
    )
    parser.add_argument("--points", type=int, default=1_000_000, metavar="N", help="(default: %(default)s)")
    parser.add_argument("-o", "--output", metavar="FILE", help=f"the picture (default: {_DEFAULT_PICTURE})")
    add_report_flags(parser)
    add_machine_flags(parser)
    return parser


def run(arguments: argparse.Namespace) -> None:
    from sklearn.metrics import adjusted_rand_score

    from .. import datasets, plot

    if arguments.points < 1:
        raise ValueError(f"--points must be at least 1, not {arguments.points}")
    picture = _choose_picture(arguments.output)
    model = make_estimator(arguments)
    stages = Stages(arguments)
    points, truth = datasets.make_combination(arguments.points)
    with stages.stage("cluster"):
        labels = model.fit_predict(points)
    ari = float(adjusted_rand_score(truth, labels))
    counts, sentence = describe_labels(labels)
    lines = [
        f"Clustered {len(points):,} points in {stages.seconds['cluster']:.2f} s on the {model.backend_} backend",
        f"Found {sentence}; ARI {ari:.4f} against the {truth.max() + 1} true clusters",
    ]
    if picture:
        with stages.stage("plot", "Drawing"):
            plot.clusters(points, labels, picture)
        lines.append(f"Wrote {picture}")
    facts = {"outputs": [picture] if picture else [], "n_points": len(points), **counts, "ari": ari}
    report(arguments, {**facts, "backend": model.backend_, "seconds": stages.seconds}, lines)


def _choose_picture(requested: str | None) -> str | None:
    """The demo also runs without Matplotlib, unless a picture was asked for by name."""
    from ..plot._figure import check_picture_path

    try:
        check_picture_path(requested or _DEFAULT_PICTURE)
    except ImportError as error:
        if requested:
            raise
        warnings.warn(f"no picture is saved. {error}", stacklevel=1)
        return None
    return requested or _DEFAULT_PICTURE
