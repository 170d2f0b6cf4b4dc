"""The paper's settings for images, in a module of their own so that --help can show them without loading NumPy."""

IMAGE_DEFAULTS = {"n_neighbors": 9, "density_neighbors": 7, "min_component_size": 13, "eps": 0.18, "noise_threshold": 0}
