"""Lazy imports of the packages that only an extra installs."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or raise an ImportError that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which the '{extra}' extra of sdc-gpu installs: "
            f'run pip install ".[{extra}]" in its source folder ({error})'
        ) from error
