"""sdc-gpu info: versions, devices, and which backends and engines work here."""

import argparse
import json
import platform
from collections.abc import Callable
from typing import Any

_PACKAGES = ("numpy", "scipy", "scikit-learn", "cupy", "faiss", "cuml", "cudf", "dask", "torch")


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "info",
        help="show versions, devices and backends",
        description="Show versions, GPUs, and which backends and neighbour engines work here, with\n"
        "the reason for each one that does not.",
    )
    parser.add_argument("--json", action="store_true", help="print the same as JSON")
    return parser


def run(arguments: argparse.Namespace) -> None:
    facts = _gather()
    print(json.dumps(facts, indent=2) if arguments.json else "\n".join(_lines(facts)))


def _gather() -> dict[str, Any]:
    from .. import __version__
    from .._backends import BACKENDS, choose_backend, count_threads
    from .._backends.gpu import is_hidden
    from .._engines import LIBRARIES, load_library

    backends = {name: _status(choose_backend, name, None) for name in BACKENDS if name != "auto"}
    working = [name for name, status in backends.items() if status["available"]]
    default = next(name for name in working if name != "cuda" or not is_hidden())
    engines = {name: _status(load_library, name, choose_backend(default, None)) for name in LIBRARIES}
    return {
        "versions": {"sdc-gpu": __version__, "python": platform.python_version(), **_versions()},
        "platform": platform.platform(),
        "threads": count_threads(None),
        "devices": _devices(choose_backend("cuda", None).xp) if "cuda" in working else [],
        "backends": backends,
        "default_backend": default,
        "engines": {"tree": {"available": True, "reason": None}, **engines},
    }


def _status(load: Callable[..., object], *arguments: object) -> dict[str, Any]:
    try:
        load(*arguments)
    except (RuntimeError, ImportError) as error:
        return {"available": False, "reason": str(error)}
    return {"available": True, "reason": None}


def _versions() -> dict[str, str]:
    """From metadata, which is quick and works for a package that cannot be imported. Names have suffixes: cuml-cu12."""
    from importlib.metadata import distributions

    installed = {str(found.metadata["Name"]).lower().replace("_", "-"): found.version for found in distributions()}
    return {
        name: installed[name]
        for package in _PACKAGES
        for name in sorted(installed)
        if name == package or name.startswith((f"{package}-cu", f"{package}-cpu", f"{package}-gpu"))
    }


def _devices(cupy: Any) -> list[dict[str, Any]]:
    runtime, devices = cupy.cuda.runtime, []
    driver = runtime.driverGetVersion()
    for number in range(runtime.getDeviceCount()):
        properties = runtime.getDeviceProperties(number)
        devices.append(
            {
                "name": properties["name"].decode(errors="replace"),
                "compute_capability": f"{properties['major']}.{properties['minor']}",
                "memory_bytes": properties["totalGlobalMem"],
                "driver_cuda_version": f"{driver // 1000}.{driver % 1000 // 10}",
            }
        )
    return devices


def _lines(facts: dict[str, Any]) -> list[str]:
    gpus = [
        f"{device['name']}, compute capability {device['compute_capability']}, "
        f"{device['memory_bytes'] / 2**30:.1f} GiB, driver for CUDA {device['driver_cuda_version']}"
        for device in facts["devices"]
    ]
    devices = {
        "CPU": f"{facts['threads']} threads, {facts['platform']}",
        **({f"GPU {number}": text for number, text in enumerate(gpus)} or {"GPU": "none usable"}),
    }
    default = facts["default_backend"]

    def verdicts(statuses: dict[str, Any]) -> dict[str, str]:
        return {name: "yes" if status["available"] else f"no: {status['reason']}" for name, status in statuses.items()}

    sections = {
        "Versions": facts["versions"],
        "Devices": devices,
        f"Backends (auto takes {default})": verdicts(facts["backends"]),
        f"Neighbour engines on {default}": verdicts(facts["engines"]),
    }
    return [line for title, rows in sections.items() for line in (title, *(f"  {key:<15} {rows[key]}" for key in rows))]
