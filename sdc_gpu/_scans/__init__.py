"""From a raw scan to its ground and its objects."""
