"""The choice of the degree r."""

from __future__ import annotations

from .._scheme.scheme import MAX_DEGREE

DEGREE_PER_DIGIT = 0.55
DEGREE_OFFSET = 1.2
LOWEST = 3


def static_degree(digits: float, k: int) -> int:
    """Return a good degree for an accuracy of this many digits."""
    degree = max(round(DEGREE_PER_DIGIT * digits + DEGREE_OFFSET), LOWEST)
    # Each two of k cost the mesh points as much order as one of r gains them.
    return min(max(degree + k // 2, k + 1), MAX_DEGREE)
