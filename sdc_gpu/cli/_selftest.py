"""sdc-gpu selftest: does every backend and engine on this machine give the CPU's labels?"""

import argparse
import time
from typing import Any


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "selftest",
        help="check that each backend and engine gives the CPU's labels",
        description="Cluster generated clouds with each backend and neighbour engine that works\n"
        "here, and compare the results with the CPU's. The exit status is 1 if any differ.",
    )
    parser.add_argument(
        "--backend", choices=("cuda", "cpu", "numpy"), help="test this one only, and fail if it is not available"
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    from .._backends import choose_backend
    from .._engines import ENGINES, LIBRARIES, load_library
    from ._comparison import SelfTest

    if arguments.backend:
        choose_backend(arguments.backend, None)
    test, tested, failures = SelfTest(), [], 0
    for name in [arguments.backend] if arguments.backend else ["cuda", "cpu", "numpy"]:
        try:
            backend = choose_backend(name, None)
        except RuntimeError as error:
            print(f"{name:<13} skipped: {error}", flush=True)
            continue
        for knn in ENGINES:
            try:
                if knn in LIBRARIES:
                    load_library(knn, backend)
            except (RuntimeError, ImportError) as error:
                print(f"{name:<6} {knn:<6} skipped: {error}", flush=True)
                continue
            start = time.perf_counter()
            fault = test.find_fault(name, knn)
            verdict = f"FAILED: {fault}" if fault else f"ok ({time.perf_counter() - start:.1f} s)"
            print(f"{name:<6} {knn:<6} {verdict}", flush=True)
            tested.append(name)
            failures += fault is not None
    if failures:
        print(f"{failures} of {len(tested)} failed. Please report this, with the output of `sdc-gpu info`.")
    else:
        print(f"All {len(tested)} passed{'' if 'cuda' in tested else ', none of them on a GPU'}.")
    return int(failures > 0)
