"""Parse the command line, run the command, and turn every expected fault into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from . import _cluster, _demo, _info, _segment, _selftest
from ._report import complain

# Each has add_parser(commands), and run(arguments), which may return an exit status. To keep --help quick, they import
# NumPy and all that needs it inside functions.
COMMANDS = (
    _cluster,
    _segment,
    _demo,
    _info,
    _selftest,
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break with the next new flag.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see {self.prog} --help)")
        raise SystemExit(2)


class _PrintVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from .. import __version__

        print(f"sdc-gpu {__version__}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sdc-gpu",
        description="Exact SDC-HSDD-NDSA density clustering of very large point clouds.",
        epilog="examples:\n  sdc-gpu demo\n  sdc-gpu cluster scan.laz -o labelled.laz --plot clusters.png\n"
        "  sdc-gpu cluster --help",
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        command.add_parser(commands).set_defaults(run=command.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 1 for a fault, 2 for wrong usage, 130 after Ctrl-C."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
            status = arguments.run(arguments) or 0
        sys.stdout.flush()
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes again on exit, and would complain of the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        if os.environ.get("SDC_GPU_TRACEBACK"):
            raise
        complain("error", _describe(error))
        return 1
    return status


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".rstrip(": ")
    return str(error)
