"""sdc-gpu segment: from an image to its segments."""

import argparse
from pathlib import Path
from typing import Any

from .._paper.image_defaults import IMAGE_DEFAULTS
from ._estimator import add_machine_flags, add_method_flags, given_parameters
from ._report import Stages, add_report_flags, describe_labels, report, shows_progress


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "segment",
        help="split an image into regions of even colour",
        usage="%(prog)s IMAGE -o OUTPUT [options]",
        description="Cluster the pixels of an image by position and colour, with the paper's\nsettings for images.",
        epilog="example:\n  sdc-gpu segment flag.png -o segments.png",
    )
    parser.add_argument("image", metavar="IMAGE", help="PNG, JPEG, TIFF or any other format that Pillow reads")
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", required=True, help=".png for a colour for each segment and grey noise, .npy for the labels"
    )
    output.add_argument("--overwrite", action="store_true", help="allow the output to replace the image")
    add_report_flags(output)
    add_method_flags(parser, IMAGE_DEFAULTS)
    add_machine_flags(parser)
    return parser


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from .. import segment_image
    from .._paper.pixels import pillow
    from ..io._atomic import atomic_write, check_not_an_input, check_writable
    from ..plot._colors import label_colors

    ending = Path(arguments.output).suffix.lower()
    if ending not in (".png", ".npy"):
        raise ValueError(f"{arguments.output}: the name of the output must end in .png or .npy")
    if not arguments.overwrite:
        check_not_an_input([arguments.output], [arguments.image])
    check_writable(arguments.output)
    stages = Stages(arguments)
    with stages.stage("cluster"):
        labels = segment_image(arguments.image, verbose=shows_progress(arguments), **given_parameters(arguments))
    with stages.stage("write"), atomic_write(arguments.output) as stream:
        if ending == ".png":
            pillow().fromarray(label_colors(labels)).save(stream, format="PNG")
        else:
            np.save(stream, labels)
    counts, sentence = describe_labels(labels)
    height, width = labels.shape
    facts = {"inputs": [arguments.image], "outputs": [arguments.output], "width": width, "height": height}
    lines = [f"Found {sentence}, in the {width} x {height} pixels of {arguments.image}", f"Wrote {arguments.output}"]
    report(arguments, {**facts, **counts, "seconds": stages.seconds}, lines)
