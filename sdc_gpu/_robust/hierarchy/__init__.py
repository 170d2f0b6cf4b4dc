"""The tree over RobustSDC's clusters: pieces of them on the device, and their merges on the host."""
