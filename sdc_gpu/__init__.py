"""Exact SDC-HSDD-NDSA density clustering (doi:10.1016/j.ins.2025.121916) on GPUs and CPUs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._base.warning import SuitabilityWarning as SuitabilityWarning
    from ._paper.estimator import SDC as SDC
    from ._paper.functions import core_clusters as core_clusters
    from ._paper.functions import knn_clusters as knn_clusters
    from ._paper.images import segment_image as segment_image
    from ._robust.estimator import RobustSDC as RobustSDC
    from ._scans.functions import find_ground as find_ground
    from ._scans.functions import segment_objects as segment_objects

__version__ = "0.1.0"

# Imported on first use: scikit-learn takes a second to load, which `sdc-gpu --help` should not pay.
_HOMES = {
    "SDC": "._paper.estimator",
    "RobustSDC": "._robust.estimator",
    "core_clusters": "._paper.functions",
    "knn_clusters": "._paper.functions",
    "segment_image": "._paper.images",
    "find_ground": "._scans.functions",
    "segment_objects": "._scans.functions",
    "SuitabilityWarning": "._base.warning",
}
_SUBMODULES = ("dask", "datasets", "io", "plot")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name], __name__), name)
    if name in _SUBMODULES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
