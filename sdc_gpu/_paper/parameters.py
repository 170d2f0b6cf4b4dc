"""The method's parameters and their checks."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import check_flag, check_integer, check_number
from .._base.limits import MAX_COLUMNS, MAX_EPS_STEPS, MAX_NEIGHBORS
from .._base.typing import Floats, Ints

_LADDER_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Everything that decides the labels, checked on construction. `SDC` describes each field."""

    n_neighbors: int = 7
    density_neighbors: int = 4
    noise_neighbors: int = 4
    noise_threshold: float = 0.07
    min_cluster_size: int = 35
    min_cluster_fraction: float = 0.0
    min_component_size: int = 7
    eps: float | str = "auto"
    eps_min: float = 0.045
    eps_max: float = 0.075
    eps_step: float = 0.005
    assign_noise: bool = False
    intrinsic_dim: float | None = None

    def __post_init__(self) -> None:
        for name in ("n_neighbors", "density_neighbors", "noise_neighbors"):
            check_integer(name, getattr(self, name), 2, MAX_NEIGHBORS)
        for name in ("min_cluster_size", "min_component_size"):
            check_integer(name, getattr(self, name), 1, 2**62)
        for name in ("noise_threshold", "eps_min", "eps_max"):
            check_number(name, getattr(self, name), 0)
        check_number("min_cluster_fraction", self.min_cluster_fraction, 0, 1)
        check_number("eps_step", self.eps_step, 0, above_low=True)
        check_flag("assign_noise", self.assign_noise)
        if self.intrinsic_dim is not None:
            check_number("intrinsic_dim", self.intrinsic_dim, 0, MAX_COLUMNS, above_low=True)
        if not isinstance(self.eps, str):
            check_number("eps", self.eps, 0)
        elif self.eps != "auto":
            raise ValueError(f"eps must be 'auto' or a number, got {self.eps!r}")
        if self.eps_min > self.eps_max:
            raise ValueError(f"eps_min ({self.eps_min}) must not exceed eps_max ({self.eps_max})")
        if (self.eps_max - self.eps_min) / self.eps_step > MAX_EPS_STEPS:
            raise ValueError(f"eps_step={self.eps_step} makes over {MAX_EPS_STEPS:,} steps from eps_min to eps_max")

    def eps_ladder(self) -> Floats:
        """The values of eps to try, rising, and last the one taken when no trial decides."""
        if not isinstance(self.eps, str):
            return np.array([self.eps], np.float64)
        low, high, step = float(self.eps_min), float(self.eps_max), float(self.eps_step)
        trials = low + np.arange(int((high - low) / step) + 2) * step
        return np.append(trials[high - trials > _LADDER_TOLERANCE], high)

    def least_size(self, group_sizes: Ints) -> Ints:
        """For each group, the size below which a cluster is merged into another."""
        by_fraction = np.ceil(float(self.min_cluster_fraction) * group_sizes).astype(np.int64)
        return np.maximum(int(self.min_cluster_size), by_fraction)
