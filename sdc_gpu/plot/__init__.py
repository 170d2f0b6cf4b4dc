"""Pictures of clusters and of their hierarchy. They need the 'plot' extra."""

from ._clusters import clusters
from ._hierarchy import hierarchy

__all__ = ["clusters", "hierarchy"]
