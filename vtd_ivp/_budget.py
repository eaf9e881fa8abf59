# compiled
"""The one rule for work that no step needs, such as a guard's."""

from __future__ import annotations

# Beyond its allowance, each kind of optional work may take this share of the steps' own.
SHARE = 0.05


class Budget:
    """A token bucket, in any unit of work that can be estimated from counts and sizes."""

    def __init__(self, allowance: float) -> None:
        self._allowance, self._share = allowance, SHARE
        self.credit: float = allowance

    def refill(self) -> None:
        """Grant the allowance anew, as when the work has paid."""
        self.credit = self._allowance

    def earn(self, work: float) -> None:
        """Note work that had to be done."""
        self.credit = min(self.credit + self._share * work, self._allowance)

    def spend(self, price: float) -> bool:
        """Pay, if there is any credit left, and tell whether there was."""
        if self.credit <= 0:
            return False
        self.credit -= price
        return True
