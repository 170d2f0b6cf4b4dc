"""What the commands print: results on standard output, everything else on standard error."""

import argparse
import json
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO


def add_report_flags(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.add_argument("-q", "--quiet", action="store_true", help="print no progress and no summary")


def shows_progress(arguments: argparse.Namespace) -> bool:
    return sys.stderr.isatty() and not arguments.quiet


def complain(kind: str, message: str) -> None:
    if sys.stderr.isatty():
        sys.stderr.write("\r\x1b[K")
    _print_line(f"sdc-gpu: {kind}: {' '.join(message.splitlines())}", sys.stderr)


def report(arguments: argparse.Namespace, facts: Mapping[str, Any], lines: Sequence[str]) -> None:
    """Print `facts` for a script or `lines` for a person."""
    if arguments.json:
        print(json.dumps(facts))
    elif not arguments.quiet:
        for line in lines:
            _print_line(line, sys.stdout)


def describe_labels(labels: Any) -> tuple[dict[str, int], str]:
    return describe_counts(int(labels.max(initial=-1)) + 1, int((labels < 0).sum()), labels.size)


def describe_counts(n_clusters: int, n_noise: int, n_points: int) -> tuple[dict[str, int], str]:
    sentence = f"{n_clusters:,} cluster{'' if n_clusters == 1 else 's'}, {n_noise / n_points:.1%} noise"
    return {"n_clusters": n_clusters, "n_noise": n_noise}, sentence


def _print_line(line: str, stream: TextIO) -> None:
    """Names from a file may hold control codes, or letters that the terminal's encoding lacks."""
    printable = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
    encoding = stream.encoding or "utf-8"
    print(printable.encode(encoding, "backslashreplace").decode(encoding), file=stream)


class Stages:
    """Times the stages of a command, and names the current one on a terminal."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.seconds: dict[str, float] = {}
        self._visible = shows_progress(arguments)

    @contextmanager
    def stage(self, name: str, caption: str = "") -> Iterator[None]:
        self._show(f"{caption}..." if caption else "")
        start = time.perf_counter()
        try:
            yield
        finally:
            self._show("")
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 3)

    def _show(self, text: str) -> None:
        if self._visible:
            print(f"\r{text:<24}\r", end="", file=sys.stderr, flush=True)
