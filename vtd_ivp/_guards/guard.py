"""What all guards have in common."""

from __future__ import annotations


class Guard:
    """Has a last word on a step whose error estimate meets the tolerance."""

    def check(self, end: float) -> float:
        """Return the share of the step to try instead: 1 lets it stand, 0 repeats it."""
        raise NotImplementedError
