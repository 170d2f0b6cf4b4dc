"""Settle which files a command reads and writes, and find what is wrong with them before any long work."""

import argparse
import glob
import os
from collections.abc import Sequence
from pathlib import Path

from ..io._atomic import check_not_an_input, check_writable
from ..io._cloud import check_inputs
from ..io._formats import FORMATS, writer_for
from ..io._open import parts_of, plain_name
from ..io._output import POINTS_WOULD_BE_LOST, check_keeps_inputs
from ..io._table import check_table_format
from ..plot._figure import check_picture_path


def expand_patterns(names: Sequence[str]) -> list[Path]:
    """Windows shells leave patterns to the program."""
    matches = ([name] if os.path.exists(name) else sorted(glob.glob(name)) or [name] for name in names)
    inputs = [Path(name) for group in matches for name in group]
    check_inputs(inputs)
    return inputs


def split_folders(inputs: Sequence[Path]) -> list[Path]:
    """Each Parquet part as an input of its own, unless the names of its folders hold fields."""
    files = []
    for path in inputs:
        parts = parts_of(path) if path.is_dir() else []
        files += parts if {part.parent for part in parts} == {path} else [path]
    return files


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
    check_not_an_input([*tables, *pictures], inputs, POINTS_WOULD_BE_LOST)
    check_keeps_inputs(outputs, inputs, overwrite=arguments.overwrite)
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
    if path.is_dir():
        return f"{path.resolve().name.removesuffix('.parquet')}.parquet"
    name = plain_name(path)
    known = FORMATS.get(name.suffix.lower())
    return name.name if known and known.prepare else f"{name.stem}.npy"


def _check_distinct(outputs: Sequence[Path]) -> None:
    seen = set()
    for path in outputs:
        if (real := os.path.normcase(os.path.realpath(path))) in seen:
            raise ValueError(f"{path}: two outputs would have this name")
        seen.add(real)
