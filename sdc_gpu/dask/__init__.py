"""Exact clustering of clouds that are spread over the workers of a Dask cluster."""

from .._base.optional import require

require("dask.array", "dask", "sdc_gpu.dask")

from ._estimator import SDC  # noqa: E402

__all__ = ["SDC"]
