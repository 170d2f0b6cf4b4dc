"""What knows nothing of clustering: types, limits, argument checks, containers, optional imports and progress."""
