"""What the user chooses of a search for clusters."""

from typing import NamedTuple


class Settings(NamedTuple):
    sensitivity: float
    min_cluster_size: int
