"""From a backend's per-row result to the container that the caller expects."""

import importlib
import sys
from types import ModuleType
from typing import Any

from .._backends.gpu import load_cupy
from .._backends.scratch import keep
from .._base.checks import check_choice
from .._base.containers import container_of, is_on_device, to_numpy
from .._base.optional import require
from .._base.typing import Array

OUTPUT_TYPES = ("input", "numpy", "cupy", "cudf", "pandas")


class Output:
    """Made before the work starts, so that a container which is not available costs no fit."""

    def __init__(self, X: Any, output_type: str | None) -> None:
        check_choice("output_type", output_type, (None, *OUTPUT_TYPES))
        output_type = output_type or _cuml_output_type() or ("input" if is_on_device(X) else "numpy")
        self._source = X
        self._container = container_of(X) if output_type == "input" else output_type
        self._library = _load(self._container)

    def __call__(self, values: Array) -> Any:
        container, library = self._container, self._library
        if container == "numpy":
            return to_numpy(values)
        values = keep(values)
        if container == "cupy":
            return library.asarray(values)
        if container == "torch":
            return library.from_dlpack(values).to(self._source.device)
        source = container_of(self._source)
        index = self._source.index if source in ("pandas", "cudf") else None
        if container == "pandas":
            return library.Series(to_numpy(values), index=index.to_pandas() if source == "cudf" else index)  # type: ignore[union-attr]
        if is_on_device(values):
            load_cupy().cuda.get_current_stream().synchronize()  # cuDF works on a stream of its own
        return library.Series(values, index=library.from_pandas(index) if source == "pandas" else index)


def _cuml_output_type() -> str | None:
    """What `cuml.set_global_output_type` or `cuml.using_output_type` has asked for."""
    setting = getattr(getattr(sys.modules.get("cuml"), "global_settings", None), "output_type", None)
    return setting if setting in OUTPUT_TYPES else None


def _load(container: str) -> ModuleType:
    if container in ("cupy", "cudf"):
        try:
            cupy = load_cupy()
        except RuntimeError as error:
            raise RuntimeError(f"{container} output needs a GPU: {error}; or pass output_type='numpy'") from error
        return cupy if container == "cupy" else require("cudf", "rapids", "output_type='cudf'")
    return importlib.import_module(container)
