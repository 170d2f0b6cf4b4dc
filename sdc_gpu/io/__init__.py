"""Read point clouds from files, and write them back with a cluster label for each point."""

from ._cloud import Cloud, read
from ._output import write
from ._table import cluster_table, write_cluster_table

__all__ = ["Cloud", "cluster_table", "read", "write", "write_cluster_table"]
