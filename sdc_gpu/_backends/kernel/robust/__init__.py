"""RobustSDC's steps as launches of kernels/robust/, for the `cpu` and `cuda` backends alike."""

from .points import KernelSteps

__all__ = ["KernelSteps"]
