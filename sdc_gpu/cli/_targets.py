"""Settle which files a command reads and writes, and find what is wrong with them before any long work."""

import argparse
import glob
import os
from collections.abc import Sequence
from pathlib import Path

from ..io._atomic import check_not_an_input, check_writable
from ..io._cloud import check_inputs
from ..io._formats import FORMATS, writer_for
from ..io._table import check_table_format
from ..plot._figure import check_picture_path


def expand_patterns(names: Sequence[str]) -> list[Path]:
    """Windows shells leave patterns to the program."""
    matches = ([name] if os.path.exists(name) else sorted(glob.glob(name)) or [name] for name in names)
    inputs = [Path(name) for group in matches for name in group]
    check_inputs(inputs)
    return inputs


def plan_outputs(arguments: argparse.Namespace, inputs: Sequence[Path]) -> list[Path]:
    """The labelled files: one for the whole cloud, or one for each input. A missing output folder is made."""
    target = Path(arguments.output)
    is_folder = target.is_dir() or arguments.output.endswith(("/", os.sep))
    outputs = [target / _output_name(path) for path in inputs] if is_folder else [target]
    pictures = [Path(name) for name in (arguments.plot, arguments.plot_hierarchy) if name]
    tables = [Path(arguments.table)] if arguments.table else []
    _check_distinct([*outputs, *tables, *pictures])
    for path in outputs:
        writer_for(path)
    if not arguments.overwrite:
        check_not_an_input([*outputs, *tables, *pictures], inputs)
    for path in tables:
        check_table_format(path)
    if is_folder:
        target.mkdir(parents=True, exist_ok=True)
    for path in [*outputs, *tables]:
        check_writable(path)
    for path in pictures:
        check_picture_path(path)
    return outputs


def _output_name(path: Path) -> str:
    return path.name if FORMATS[path.suffix.lower()].prepare else f"{path.stem}.npy"


def _check_distinct(outputs: Sequence[Path]) -> None:
    seen = set()
    for path in outputs:
        if (real := os.path.normcase(os.path.realpath(path))) in seen:
            raise ValueError(f"{path}: two outputs would have this name")
        seen.add(real)
