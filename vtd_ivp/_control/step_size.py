# compiled
"""Step sizes from error estimates. All sizes here are positive."""

from __future__ import annotations

from .._scales import EPS

SAFETY = 0.83
MAX_GROWTH = 10.0
FIRST_GROWTH = 30.0  # the first step is only a guess
MAX_SHRINK = 0.1
NEWTON_SHRINK = 0.4
# A first step that fails has often met a layer, in which the error falls only with this order.
LAYER_ORDER = 1.5
# An estimate below this says nothing about how the error is changing.
NO_TREND = 0.003
# Bounds on what the trend of the ideal step size may do to the next step.
RISE_SHARE = 0.5
MAX_RISE = 0.3
MAX_FALL = 0.2
# The step size, and so the factors, are kept while the step could grow by no more than
# 1 + HOLD * sqrt(cost of the factors in iterations), or should shrink by no more than the root of
# that, since this risks a rejection.
HOLD = 0.4
MAX_HOLD = 3.0


class StepSizeControl:
    """Predictive control, holding h where new factors cost more than they gain.

    As in Gustafsson's controller (ACM TOMS 20, 1994), the trend of the last two steps is
    continued, but linearly in time. Holding h is RADAU5's rule, here scaled by the cost.
    """

    _exponent: float
    _hold: float
    _keep: float

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Forget the previous step."""
        self._h = self._ideal = 0.0
        self._troubled = False

    def tune(self, r: int, factor_cost: float, factor: float) -> None:
        """Adapt to a degree that allows `factor` times the step, and to the factors' cost."""
        self._exponent = 1.0 / (r + 1)
        self._ideal *= factor
        self._hold = min(1 + HOLD * factor_cost**0.5, MAX_HOLD)
        self._keep = self._hold**-0.5

    def accepted(self, h: float, error: float) -> float:
        """Return the size of the next step."""
        # The size that would just have met the tolerance.
        ideal = h * max(error, EPS**2) ** -self._exponent
        growth = SAFETY * ideal / h
        if self._ideal:
            # Towards a singularity, and away from one, that size is linear in time. This is
            # half its slope; a rise is trusted less than a fall.
            slope = (ideal - self._ideal) / (h + self._h)
            if slope > 0:
                slope = min(slope * RISE_SHARE, MAX_RISE)
            elif error < NO_TREND:
                slope = 0.0
            predicted = (growth + SAFETY * slope) / (1 - SAFETY * slope)
            growth = max(predicted, MAX_FALL * growth)
        limit = 1.0 if self._troubled else MAX_GROWTH if self._h else FIRST_GROWTH
        growth = min(growth, limit)
        self._h, self._ideal, self._troubled = h, ideal, False
        if growth < self._keep:
            return h * max(growth, MAX_SHRINK)
        return h if growth <= self._hold else h * growth

    def rejected(self, h: float, error: float) -> float:
        """Return the size of another try after too large an error."""
        self._troubled = True
        exponent = self._exponent if self._h else max(self._exponent, 1 / LAYER_ORDER)
        return h * max(SAFETY * error**-exponent, MAX_SHRINK)

    def failed(self, h: float) -> float:
        """Return the size of another try after Newton's method found no solution."""
        self._troubled = True
        return h * (NEWTON_SHRINK if self._h else MAX_SHRINK)
