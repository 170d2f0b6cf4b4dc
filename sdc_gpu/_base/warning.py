"""Warnings that point at the caller's own line."""

import inspect
import warnings


class SuitabilityWarning(UserWarning):
    """The fit ran, but the method does not suit this kind of input. The message names the cause and the cure.

    Silence it with ``warnings.filterwarnings("ignore", category=sdc_gpu.SuitabilityWarning)``.
    """

    __module__ = "sdc_gpu"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Python shows a warning once for each line that it blames, so blame the first one outside the libraries."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("sdc_gpu", "sklearn"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
