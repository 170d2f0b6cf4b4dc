"""What every backend provides, and all that the layers above know of one."""

from .backend import Backend
from .graph import Clusters, Components, Cut, DensityField, Neighbours
from .search import Search, Tree

__all__ = ["Backend", "Clusters", "Components", "Cut", "DensityField", "Neighbours", "Search", "Tree"]
