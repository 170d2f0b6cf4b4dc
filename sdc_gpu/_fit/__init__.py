"""What every estimator does: check the input, index the points, assign noise, predict and shape the output."""
