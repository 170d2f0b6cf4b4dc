"""RobustSDC's steps in vectorised NumPy, which round exactly as kernels/robust/ does."""

from .points import NumpySteps

__all__ = ["NumpySteps"]
