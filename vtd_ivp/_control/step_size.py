"""Step sizes from error estimates. All sizes here are positive."""

from __future__ import annotations

from math import copysign, factorial, inf, ulp

from .._common import Array, quiet
from .._problem.problem import Problem
from .stops import Window

SAFETY = 0.83
MAX_GROWTH = 10.0
FIRST_GROWTH = 30.0  # the first step is only a guess
MAX_SHRINK = 0.1
NEWTON_SHRINK = 0.4
# An estimate below this says nothing about how the error is changing.
NEGLIGIBLE = 0.003
EXACT = 1e-30  # stands in for an estimate of zero
# Bounds on what the trend of the ideal step size may do to the next step.
RISE_SHARE = 0.5
MAX_RISE = 0.3
MAX_FALL = 0.2
# The step size, and so the factors, are kept while the step could grow by no more than
# 1 + HOLD * sqrt(cost of the factors in iterations).
HOLD = 0.4
MAX_HOLD = 3.0
# They are also kept, at the risk of a rejection, while it should shrink to no less than
# KEEP / (1 + KEEP_PER_COST * that cost).
KEEP = 0.95
KEEP_PER_COST = 0.07
LEAST_KEEP = 0.55

# The probe for the first step moves the state by this share of its size.
PROBE = 0.01
# The first step takes at most this share of the span, and this much if nothing moves.
FIRST_SHARE = 0.15
RESTING_SHARE = 1e-4
# The estimate for exp(t) is about this times (h / 4)^(r + 1) / (r + 1)!.
JUMP_SIZE = 8
# A step that spans no more floating-point numbers is near the resolution of time.
FEW_NUMBERS = 16


class StepSizeControl:
    """Predictive control, holding h where new factors cost more than they gain."""

    __slots__ = ("_exponent", "_h", "_hold", "_ideal", "_keep", "_troubled")

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Forget the previous step."""
        self._h = self._ideal = 0.0
        self._troubled = False

    def tune(self, r: int, factor_cost: float, factor: float = 1.0) -> None:
        """Adapt to a degree that allows `factor` times the step, and to the factors' cost."""
        self._exponent = 1 / (r + 1)
        self._ideal *= factor
        self._hold = min(1 + HOLD * factor_cost**0.5, MAX_HOLD)
        self._keep = max(KEEP / (1 + KEEP_PER_COST * factor_cost), LEAST_KEEP)

    def accepted(self, h: float, error: float) -> float:
        """Return the size of the next step."""
        # The size that would just have met the tolerance.
        ideal = h * (error if error > EXACT else EXACT) ** -self._exponent
        growth = SAFETY * ideal / h
        if self._ideal:
            # Towards a singularity, and away from one, that size is linear in time. This is
            # half its slope; a rise is trusted less than a fall.
            slope = (ideal - self._ideal) / (h + self._h)
            if slope > 0:
                slope = slope * RISE_SHARE if slope * RISE_SHARE < MAX_RISE else MAX_RISE
            elif error < NEGLIGIBLE:
                slope = 0.0
            predicted = (growth + SAFETY * slope) / (1 - SAFETY * slope)
            growth = predicted if predicted > MAX_FALL * growth else MAX_FALL * growth
        limit = 1.0 if self._troubled else MAX_GROWTH if self._h else FIRST_GROWTH
        if growth > limit:
            growth = limit
        self._h, self._ideal, self._troubled = h, ideal, False
        if growth < self._keep:
            return h * max(growth, MAX_SHRINK)
        return h if growth <= self._hold else h * growth

    def rejected(self, h: float, error: float) -> float:
        """Return the size of another try after too large an error."""
        self._troubled = True
        return h * max(SAFETY * error**-self._exponent, MAX_SHRINK)

    def failed(self, h: float) -> float:
        """Return the size of another try after Newton's method found no solution."""
        self._troubled = True
        return h * (NEWTON_SHRINK if self._h else MAX_SHRINK)


def first_step(
    problem: Problem,
    t: float,
    stop: float,
    window: Window,
    y: Array,
    r: int,
    slope: Array | None = None,
) -> float:
    """Guess a step from how fast the slope changes. The guess scales with the unit of time."""
    tolerance, mass = problem.tolerance, problem.mass
    span, least = tolerance.time_scale, FEW_NUMBERS * ulp(t)
    if slope is None:
        slope = problem.rhs(window.nearest(t), y)
    with quiet():
        # The row sums stand in for M, which may be singular and is not worth a solve here.
        inverse = (
            1.0
            if mass.identity
            else (mass.row_sizes > 0) / (mass.row_sizes + problem.arithmetic.tiny)
        )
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
    later = problem.rhs(window.nearest(t + signed), moved)
    with quiet():
        change = float((abs(later - slope) * weights).max())
    if not change < inf or change == speed == 0:
        return max(probe, least)
    if change == 0:
        return max(FIRST_SHARE * span, least)
    # The solution is taken for amplitude * exp(t / time), whose estimate is known.
    time = probe * max(speed / change, 1.0)
    amplitude = max(speed, change) * time
    h = 4 * time * (factorial(r + 1) / (JUMP_SIZE * max(amplitude, EXACT))) ** (1 / (r + 1))
    return max(min(h, FIRST_SHARE * span), least)
