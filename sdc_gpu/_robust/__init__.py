"""RobustSDC: per-point steps in integers reduce the cloud to small graphs, on which the host tests each border."""
