"""Exact scaling by a power of two, which keeps squared distances clear of overflow and underflow."""

import math

# The largest coordinate lands just below 2**440, which leaves the most room for small differences beneath it
# and enough above it for the queries of `predict`.
_TARGET_EXPONENT = 440

# Scaled queries are clipped here. From further out, all fitted points have the same rounded coordinate difference.
# So a `max_distance` of over 2**60 times the largest fitted coordinate lets every query through.
QUERY_LIMIT = 2.0**500


def scale_factors(magnitude: float) -> tuple[float, float]:
    """Two powers of two to multiply by in turn, for a largest absolute coordinate. Their product may overflow."""
    exponent = _TARGET_EXPONENT - math.frexp(magnitude)[1]
    first = min(exponent, 1000)
    return 2.0**first, 2.0 ** (exponent - first)
