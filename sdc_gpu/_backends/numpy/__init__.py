"""The backend that needs no compiler: NumPy and SciPy only."""

from .backend import NumpyBackend

__all__ = ["NumpyBackend"]
