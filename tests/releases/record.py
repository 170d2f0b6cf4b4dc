"""Record what a release stores and promises: `python record.py FOLDER`, with that release installed."""

import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import dask.array as da
import laspy
import numpy as np

import sdc_gpu
from sdc_gpu.cli._main import build_parser

MODULES = ("sdc_gpu", "sdc_gpu.cli", "sdc_gpu.dask", "sdc_gpu.datasets", "sdc_gpu.io", "sdc_gpu.plot")
ENDINGS = ("laz", "ply", "pcd", "csv", "parquet", "npy")


def describe(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}") for p in parameters]


def public_surface():
    """The parameters of every public function, class and method, and the flags of every command."""
    surface = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) and issubclass(value, Warning):
                surface[f"{module.__name__}.{name}"] = []
                continue
            surface[f"{module.__name__}.{name}"] = describe(value)
            for attribute, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                function = getattr(member, "fget", member)
                if attribute[0] != "_" and getattr(function, "__module__", "").startswith("sdc_gpu"):
                    surface[f"{module.__name__}.{name}.{attribute}"] = describe(function)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings:
                surface[f"sdc-gpu {command} {flag}"] = [f"CHOICE {choice}" for choice in action.choices or ()]
    return surface


def record(folder):
    random = np.random.default_rng(0)
    points = np.round(np.vstack([random.normal(centre, 1, (80, 3)) for centre in (0, 12, 30)]), 2)
    queries = random.uniform(-5, 35, (200, 3))
    models = {
        "sdc": sdc_gpu.SDC(n_neighbors=9, min_cluster_size=20).fit(points),
        "robust": sdc_gpu.RobustSDC(min_cluster_size=10).fit(points),
        "dask": sdc_gpu.dask.SDC(n_neighbors=9).fit(da.from_array(points, (100, 3))),
    }
    expected = {"points": points, "queries": queries}
    for name, model in models.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        expected |= {f"{name}.{key}": np.asarray(value) for key, value in vars(model).items() if key[-1] == "_"}
        if hasattr(model, "predict"):
            expected[f"{name}.predict"] = model.predict(queries)
        if hasattr(model, "cut"):
            expected |= {f"{name}.hierarchy_": model.hierarchy_, f"{name}.cut": model.cut(2).labels_}
    np.savez_compressed(folder / "expected.npz", **expected)

    scan = laspy.create(point_format=6)
    scan.x, scan.y, scan.z = points.T
    scan.write(folder / "output.laz")
    cloud = sdc_gpu.io.read(folder / "output.laz")
    for ending in ENDINGS:
        sdc_gpu.io.write(folder / f"output.{ending}", cloud, models["sdc"].labels_, overwrite=True)
    lines = (f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in public_surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
