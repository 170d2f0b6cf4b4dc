"""The flags that say how to read a file, and which of its values to cluster."""

import argparse
from typing import Any


def add_input_flags(group: Any) -> None:
    group.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,...",
        help="the fields to cluster, by name or by number from 1 (default: those named like coordinates, or else "
        "all numeric ones but identifiers)",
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
    group.add_argument(
        "--layout",
        metavar="FIELDS",
        help="of a .bin file, as in 6, 4:float64 or x,y,z,ring:uint16; float32 unless named (default: detected)",
    )
    group.add_argument("--dataset", metavar="NAME", help="the points in a .npz, HDF5 or .zip file that holds several")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `sdc_gpu.io.read`."""
    names = ("columns", "encoding", "delimiter", "decimal", "header_line", "layout", "dataset")
    options = {name: getattr(arguments, name) for name in names}
    if options["columns"] is None and getattr(arguments, "metric", None) == "haversine":
        options["columns"] = ["latitude", "longitude"]
    return options


def scale_to_unit(points: Any) -> Any:
    import numpy as np
    from sklearn.preprocessing import minmax_scale

    # The paper's scaler, to the last bit. It takes a tiny range for none, so first scale by an exact power of two.
    _, exponents = np.frexp(points.max(axis=0) / 2 - points.min(axis=0) / 2)
    return minmax_scale(np.ldexp(points, -exponents), copy=False)
