"""sdc-gpu cluster: from point-cloud files to labelled ones."""

import argparse
from typing import Any

from ._estimator import add_machine_flags, add_method_flags, add_robust_flags
from ._input import add_input_flags
from ._objects import add_object_flags, settle_object_flags
from ._report import add_report_flags

_DESCRIPTION = """\
Cluster one or more files as one cloud. The output keeps every row and field,
and adds the field 'cluster': 0 for the largest cluster, -1 for noise.

  reads   .las .laz .e57 .ptx .pts .ply .pcd .bin .parquet .npy .npz .h5 .hdf5
          .csv .tsv .xyz .txt .asc .dat; also inside .gz .bz2 .xz .zst .zip
  writes  .las .laz .ply .pcd .csv .tsv .xyz .txt .asc .parquet
          .npy (the labels alone)"""
_EXAMPLES = """\
examples:
  sdc-gpu cluster scan.laz -o labelled.laz --plot clusters.png
  sdc-gpu cluster scan.laz -o labelled.laz --objects --plot objects.png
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
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="files, folders of Parquet parts, or patterns such as 'tiles/*.laz'"
    )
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
    add_input_flags(parser.add_argument_group("input"))
    add_method_flags(parser)
    add_robust_flags(parser)
    add_object_flags(parser)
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


def run(arguments: argparse.Namespace) -> None:
    settle_object_flags(arguments)
    # Imported here, so that --help loads neither NumPy nor Dask.
    if arguments.workers or arguments.scheduler is not None:
        from ._distributed import cluster_files
    else:
        from ._local import cluster_files
    cluster_files(arguments)
