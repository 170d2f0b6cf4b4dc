"""The backend protocol as launches of the kernels in kernels/, for the `cpu` and `cuda` backends alike."""

from .backend import KernelBackend

__all__ = ["KernelBackend"]
