"""A flag for each parameter of the estimator."""

import argparse
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ._report import shows_progress


def _eps(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'auto', not {text!r}") from None


def _n_clusters(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number or 'auto', not {text!r}") from None


def number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


class Flag(NamedTuple):
    parameter: str
    parse: Callable[[str], Any]
    metavar: str
    # Only shown in the help. A flag that is not given is not passed on, so the estimator's own default holds.
    default: object
    help: str


METHOD_FLAGS = (
    Flag("n_neighbors", int, "K", 7, "points that a point links to, itself included; real scans often want 12 to 20"),
    Flag("density_neighbors", int, "K", 4, "points that a density is measured from, the point itself included"),
    Flag("noise_neighbors", int, "K", 4, "the same for the density that tells noise"),
    Flag("noise_threshold", float, "F", 0.07, "noise is below this share of its group's mean density; 0 for no test"),
    Flag("min_cluster_size", int, "N", 35, "smaller parts of a group join the nearest larger one"),
    Flag("min_cluster_fraction", float, "F", 0.0, "the same, as a share of the group"),
    Flag("min_component_size", int, "N", 7, "smaller pieces that stand apart are noise"),
    Flag("eps", _eps, "EPS", "auto", "largest second difference of density inside a cluster; larger splits less"),
    Flag("eps_min", float, "EPS", 0.045, "the first value that 'auto' tries"),
    Flag("eps_max", float, "EPS", 0.075, "the value at which 'auto' stops"),
    Flag("eps_step", float, "STEP", 0.005, "the step between the values that 'auto' tries"),
    Flag("intrinsic_dim", number, "D", None, "dimension of the shapes, by default that of the points; 2 for surfaces"),
    Flag("assign_noise", bool, "", None, "give each noise point the label of the nearest cluster"),
)
METRIC_FLAG = Flag(
    "metric",
    str,
    "{euclidean,cosine,haversine}",
    "euclidean",
    "cosine compares directions, as of embeddings; haversine takes latitude and longitude in degrees",
)
ROBUST_FLAGS = (
    Flag("sensitivity", float, "F", 1.0, "divides the evidence that a border needs; larger splits more"),
    Flag("n_clusters", _n_clusters, "N", None, "N clusters, or with 'auto' the most natural level"),
)
MACHINE_FLAGS = (
    Flag("backend", str, "{auto,cuda,cpu,numpy}", "auto", "where to compute; the labels are the same"),
    Flag("knn", str, "{auto,tree,faiss,cuml}", "auto", "the neighbour search; the labels are the same"),
    Flag("n_jobs", int, "N", None, "CPU threads; by default every core"),
)


def add_method_flags(parser: argparse.ArgumentParser, image_defaults: Mapping[str, object] | None = None) -> None:
    """The features of pixels are fixed, so an image has no choice of metric."""
    group = parser.add_argument_group("clustering")
    for flag in METHOD_FLAGS if image_defaults else (METRIC_FLAG, *METHOD_FLAGS):
        _add_flag(group, flag._replace(default=(image_defaults or {}).get(flag.parameter, flag.default)))


def add_robust_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "randomly sampled clouds", "--method robust also takes --min-cluster-size (default: 15) and --assign-noise"
    )
    group.add_argument(
        "--method",
        choices=("sdc", "robust"),
        default="sdc",
        help="the paper's method, or RobustSDC, which tests each border for significance (default: sdc)",
    )
    for flag in ROBUST_FLAGS:
        _add_flag(group, flag)


def add_machine_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("computing")
    for flag in MACHINE_FLAGS:
        _add_flag(group, flag)


def _add_flag(group: Any, flag: Flag) -> None:
    name = "--" + flag.parameter.replace("_", "-")
    text = flag.help if flag.default is None else f"{flag.help} (default: {flag.default})"
    kind = {"action": "store_true"} if flag.parse is bool else {"type": flag.parse, "metavar": flag.metavar}
    group.add_argument(name, default=argparse.SUPPRESS, help=text, **kind)


def given_parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    names = (flag.parameter for flag in (METRIC_FLAG, *METHOD_FLAGS, *ROBUST_FLAGS, *MACHINE_FLAGS))
    return {name: getattr(arguments, name) for name in names if name in arguments}


def make_estimator(arguments: argparse.Namespace) -> Any:
    """The estimator that the flags ask for, tried on a few points so that a bad value or backend fails at once."""
    import numpy as np

    from .. import SDC, RobustSDC

    method = getattr(arguments, "method", "sdc")
    model, given = RobustSDC() if method == "robust" else SDC(), given_parameters(arguments)
    foreign = [name for name in given if name not in model.get_params()]
    if foreign:
        other = "sdc" if method == "robust" else "robust"
        raise ValueError(f"--{foreign[0].replace('_', '-')} applies only to --method {other}")
    model.set_params(**given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about these points; those about the machine are RuntimeWarnings
        model.fit(np.eye(3, 2))
    return model.set_params(verbose=shows_progress(arguments))
