"""Step sizes from error estimates. All sizes here are positive."""

from __future__ import annotations

from math import copysign, factorial, inf, ulp

from .._common import Array, quiet
from .._problem.problem import Problem

SAFETY = 0.85
MAX_GROWTH = 5.0
FIRST_GROWTH = 30.0
MAX_SHRINK = 0.1
NEWTON_SHRINK = 0.4
# An estimate below this says nothing about how the error is changing.
NEGLIGIBLE = 0.01
# The factors are kept until the step could grow by 1 + this * sqrt(their cost in iterations).
HOLD = 0.3
MAX_HOLD = 2.5
RATE = 0.1
PRED = 1.0

# The probe for the first step moves the state by this share of its size.
PROBE = 0.01
# The first step takes at most this share of the span, and this much if nothing moves.
FIRST_SHARE = 0.25
RESTING_SHARE = 1e-4
FIRST = 1.0


class StepSizeControl:
    """Gustafsson's predictive control, holding h while new factors would cost more than they gain."""

    __slots__ = ("_error", "_h", "_troubled", "exponent")

    def __init__(self, r: int) -> None:
        self.restart(r)

    def restart(self, r: int) -> None:
        """Forget the previous step."""
        self.exponent = 1 / (r + 1)
        self._h = self._error = 0.0
        self._troubled = False

    def accepted(self, h: float, error: float, factor_cost: float, rate: float) -> float:
        """Return the size of the next step."""
        growth = SAFETY * error**-self.exponent if error > 0 else inf
        if self._h:
            if error > NEGLIGIBLE:
                trend = h / self._h * (self._error / error) ** self.exponent
                if trend < 1:
                    growth *= trend
                elif trend > 1 and PRED:
                    growth *= min(trend, 2.0) ** (PRED * .5)
            if growth > MAX_GROWTH:
                growth = MAX_GROWTH
        elif growth > FIRST_GROWTH:
            growth = FIRST_GROWTH
        if growth > 1:
            if self._troubled:
                growth = 1.0
            elif growth * rate > RATE:
                growth = max(RATE / rate, 1.0)
        self._h, self._error, self._troubled = h, max(error, NEGLIGIBLE), False
        if 0.95 <= growth <= min(1 + HOLD * factor_cost**0.5, MAX_HOLD):
            return h
        return h * max(growth, MAX_SHRINK)

    def rejected(self, h: float, error: float) -> float:
        """Return the size of another try after too large an error."""
        self._troubled = True
        return h * max(SAFETY * error**-self.exponent, MAX_SHRINK)

    def failed(self, h: float) -> float:
        """Return the size of another try after Newton's method found no solution."""
        shrink = NEWTON_SHRINK if self._h else MAX_SHRINK
        self._troubled = True
        return h * shrink


def first_step(
    problem: Problem, t: float, stop: float, window: tuple[float, float], y: Array, r: int,
    slope: Array | None = None,
) -> float:  # fmt: skip
    """Guess a step from how fast the slope changes. The guess scales with the unit of time."""
    tolerance, mass = problem.tolerance, problem.mass
    span = min(abs(stop - t), tolerance.time_scale)
    least = min(16 * ulp(t), abs(stop - t))
    if slope is None:
        slope = problem.rhs(min(max(t, window[0]), window[1]), y)
    with quiet():
        # The row sums stand in for M, which may be singular and is not worth a solve here.
        inverse = 1.0 if mass.identity else (mass.row_sizes > 0) / (mass.row_sizes + problem.arithmetic.tiny)
        size = abs(y)
        scale = tolerance.atol + tolerance.rtol * size
        if not scale.all():
            scale = tolerance.rtol * tolerance.typical(y)
        weights = inverse / scale
        speed = float((abs(slope) * weights).max())
        probe = RESTING_SHARE * span
        if 0 < speed < inf:
            probe = min(probe, PROBE * max(float((size / scale).max()), 1.0) / speed)
        signed = copysign(probe, stop - t)
        moved = y + signed * inverse * slope
    if not speed < inf or probe == 0:
        return max(probe, least)
    later = problem.rhs(min(max(t + signed, window[0]), window[1]), moved)
    with quiet():
        change = float((abs(later - slope) * weights).max())
    if not change < inf or change == speed == 0:
        return max(probe, least)
    if change == 0:
        return max(FIRST_SHARE * span, least)
    # The solution is taken for amplitude * exp(t / time), whose estimate is known.
    time = probe * max(speed / change, 1.0)
    amplitude = max(speed, change) * time
    h = FIRST * 4 * time * (factorial(r + 1) / (8 * max(amplitude, 1e-8))) ** (1 / (r + 1))
    return max(min(h, FIRST_SHARE * span), least)
