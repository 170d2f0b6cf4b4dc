"""Our extension, RobustSDC: its estimator, its algorithm, and one module for each stage."""
