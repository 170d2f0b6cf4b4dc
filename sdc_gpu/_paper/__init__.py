"""The paper's method: its estimator and functions, parameters, algorithm and hierarchy, and its use on images."""
