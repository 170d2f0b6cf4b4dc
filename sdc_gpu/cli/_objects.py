"""The flags of sdc-gpu cluster that take the ground out of a scan first."""

import argparse
from typing import Any


def add_object_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("objects in a scan")
    group.add_argument(
        "--objects",
        action="store_true",
        help="find the ground, write it as the field 'ground', and cluster the rest with --method robust",
    )
    group.add_argument(
        "--ground",
        choices=("find", "classified", "none"),
        help="'classified' takes the points whose classification is 2, as in a LAS file; with 'none' "
        "everything is clustered (default: find)",
    )
    group.add_argument(
        "--up",
        type=lambda text: text.split(",") if "," in text else text,
        metavar="AXIS",
        help="such as z, --up=-y or 0,0.6,0.8 (default: z in a LAS file, and else estimated)",
    )
    group.add_argument(
        "--ground-tolerance", type=float, metavar="LENGTH", help="how high the ground reaches (default: estimated)"
    )
    parser.set_defaults(method=None)  # until `settle_object_flags`


def settle_object_flags(arguments: argparse.Namespace) -> None:
    """Refuse the flags that do not go together, and choose the method."""
    if not arguments.objects:
        for name in ("ground", "up", "ground_tolerance"):
            if getattr(arguments, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} applies only with --objects")
        arguments.method = arguments.method or "sdc"
        return
    conflicts = {
        "--workers or --scheduler: it runs on one machine": arguments.workers or arguments.scheduler is not None,
        "--method sdc: it clusters with --method robust": arguments.method == "sdc",
        "--scale: it needs the scan's true shape": arguments.scale != "none",
        "--metric: it needs x, y and z in one unit": getattr(arguments, "metric", "euclidean") != "euclidean",
    }
    for conflict, is_given in conflicts.items():
        if is_given:
            raise ValueError(f"--objects does not go with {conflict}")
    from .._scans.arguments import read_hints
    from .._scans.objects import SENSITIVITY

    read_hints(arguments.up, arguments.ground_tolerance, None if arguments.ground in (None, "find") else False)
    arguments.method, arguments.sensitivity = "robust", getattr(arguments, "sensitivity", SENSITIVITY)


def ground_hints(arguments: argparse.Namespace, cloud: Any) -> Any:
    """What the flags and the files say of the ground, for the finite rows."""
    from .._scans.arguments import read_hints
    from ..io._cloud import field_values, listing
    from ..io._las_axes import upright_axes

    if len(cloud.columns) != 3:
        raise ValueError(f"--objects needs three coordinates, not {listing(cloud.columns)}: name them with --columns")
    mask: Any = False if arguments.ground == "none" else None
    if arguments.ground == "classified":
        mask = field_values(cloud, "classification")[cloud.finite] == 2
        if not mask.any():
            raise ValueError("no point has the classification 2; leave out --ground to have the ground found")
    up = "z" if arguments.up is None and upright_axes(cloud) else arguments.up
    return read_hints(up, arguments.ground_tolerance, mask)


def to_unit_of_heights(points: Any, cloud: Any) -> Any:
    """Some surveys have x and y in degrees or feet, and z in metres, or the other way round."""
    from .._scans.scan import degree_lengths
    from ..io._las_axes import upright_axes

    if (axes := upright_axes(cloud)) is None:
        return points
    if axes.is_in_degrees and abs(points[:, :2]).max() <= 360:
        x, y, _ = degree_lengths((points.min(axis=0) + points.max(axis=0)) / 2) / (axes.height_unit or 1)
    else:
        x = y = axes.level_unit / axes.height_unit if axes.level_unit and axes.height_unit else 1
    return points if x == y == 1 else points * [x, y, 1]
