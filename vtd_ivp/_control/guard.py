# compiled
"""What all guards have in common."""

from __future__ import annotations


class Guard:
    """Has a last word on a step that meets its error estimate and may still be wrong."""

    def reset(self) -> None:
        """Begin a run at the stepper's state."""
        raise NotImplementedError

    def check(self, end: float) -> float:
        """Return the share of the step to try instead: 1 lets it stand, 0 repeats it."""
        raise NotImplementedError
