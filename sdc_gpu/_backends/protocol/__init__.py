"""What every backend provides, and all that the layers above know of one."""

from .backend import Backend
from .graph import Components, DensityField, EpsRange, Expansion, Neighbours
from .search import Search, Tree

__all__ = ["Backend", "Components", "DensityField", "EpsRange", "Expansion", "Neighbours", "Search", "Tree"]
