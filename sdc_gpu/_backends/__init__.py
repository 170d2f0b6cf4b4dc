"""The backends, and the choice among them."""

import functools
import os
import sys
import warnings
from numbers import Integral

from .._base.checks import check_choice
from . import gpu
from .kernel import KernelBackend
from .kernel.cuda import CudaRuntime
from .kernel.host import HostRuntime, load_library
from .protocol import Backend

BACKENDS = ("auto", "cuda", "cpu", "numpy")
_MOST_THREADS = 1024


def choose_backend(name: str, n_jobs: int | None) -> Backend:
    """A backend for one fit or prediction, used from one thread."""
    check_choice("backend", name, BACKENDS)
    n_threads = count_threads(n_jobs)
    if name == "cuda" or (name == "auto" and _has_gpu(sys.modules.get("cupy"), os.getpid())):
        try:
            return KernelBackend(CudaRuntime(gpu.load_cupy(), n_threads))
        except RuntimeError as error:
            raise RuntimeError(f"the cuda backend is not available: {error}; or use backend='cpu'") from error
    if name == "cpu" or (name == "auto" and _has_compiled_part()):
        try:
            return KernelBackend(HostRuntime(n_threads))
        except OSError as error:
            raise RuntimeError(f"the cpu backend is not available: {error}; or use backend='numpy'") from error
    from .numpy import NumpyBackend

    return NumpyBackend(n_threads)


def count_threads(n_jobs: int | None) -> int:
    """None and -1 mean every core that this process may use, -2 all but one, and so on."""
    if n_jobs is None:
        n_jobs = -1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral):
        raise TypeError(f"n_jobs must be an integer or None, got {n_jobs!r}")
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0: give a number of threads, or None for every core")
    return min(int(n_jobs), _MOST_THREADS) if n_jobs > 0 else max(_count_cores() + 1 + int(n_jobs), 1)


def _count_cores() -> int:
    cores = _count_cores_in_quota()
    if hasattr(os, "sched_getaffinity"):
        cores = min(cores, len(os.sched_getaffinity(0)))
    # joblib, Dask and batch schedulers tell their workers their share of the machine this way.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(share)) if share.isdecimal() and int(share) > 0 else cores


@functools.cache
def _count_cores_in_quota() -> int:
    import joblib  # it comes with scikit-learn, and knows about container quotas

    return int(joblib.cpu_count())


@functools.cache
def _has_gpu(cupy: object, process: int) -> bool:
    """The arguments say when to look again: once CuPy has been imported, and after a fork."""
    if gpu.is_hidden() or not gpu.has_cupy():
        return False
    try:
        gpu.load_cupy()
    except RuntimeError as error:
        _warn_once(f"sdc-gpu is running on the CPU: {error}. Pass backend='cpu' to silence this warning.")
        return False
    return True


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


@functools.cache
def _has_compiled_part() -> bool:
    try:
        load_library()
    except OSError as error:
        warnings.warn(f"sdc-gpu is using its slower numpy backend: {error}", RuntimeWarning, stacklevel=2)
        return False
    return True
