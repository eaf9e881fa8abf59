# compiled
"""The crossings at which resets act: each once, and none lost near the surface itself."""

from __future__ import annotations

from math import inf, nan, ulp

import numpy as np

from .._common import Array, StepFailure
from .._problem.problem import Problem
from .._scales import EPS, FINEST, GROSS, RESOLVED
from .agenda import Order
from .roots import Root
from .samples import Grid
from .search import sign

# The way off the surface is sought at this share of the step, and then ever nearer by this factor.
FIRST_LOOK, NEARER = 1 / 16, 4.0
# Resets pile up if so many of one come within this share of the time since the start.
PILES = ((3, FINEST), (1000, 1e-5))


def piled_up(order: Order, t: float) -> StepFailure:
    """Return the failure of a run that cannot get beyond infinitely many resets."""
    return StepFailure(
        f"The resets pile up at t = {t:.9g}: {order.name} acts ever sooner. Let the model come to "
        "rest there, or end the run with a terminal event."
    )


def require_spread(order: Order, times: list[float], start: float) -> None:
    """Raise if the last times of a reset are too close."""
    last: float = times[-1]
    for count, share in PILES:
        if len(times) > count:
            least = max(share * abs(last - start), count * 10 * ulp(last))
            if abs(last - times[-1 - count]) <= least:
                raise piled_up(order, last)


class Trigger(Root):
    """The function `when` of a reset.

    Attributes
    ----------
    level : float
        Its value at the last `look`, or 0 if that was on the surface.
    """

    level: float
    _band: float  # within which it is on the surface, or -1 if it is known to be off
    _left_at: float
    _heading: float

    def __init__(self, order: Order, problem: Problem, t: float, y: Array) -> None:
        Root.__init__(self, order.when, t, y)
        self.order, self._problem = order, problem
        self._direction: float = order.given.direction
        self._band, self._left_at, self._heading = -1.0, nan, nan
        if isinstance(order.when(t, y.copy()), bool | np.bool_):
            raise ValueError(f"{order.when.name} must return a number that changes its sign.")
        self.land(t, y, y, 0.0)

    def _value(self, t: float, y: Array) -> float:
        value = self.evaluate(t, y.copy())
        if value != value:
            raise StepFailure(f"{self.order.when.name} is NaN here.")
        return value

    def look(self, t: float, y: Array) -> bool:
        """Evaluate at a state that has jumped; tell whether that was a crossing which counts."""
        if (t - self._left_at) * self._problem.state.direction >= 0:
            self._band = -1.0
        before, value = self.level, self._value(t, y)
        self._left_at = nan
        self._band = self._band if abs(value) <= self._band else 0.0 if value == 0 else -1.0
        self.level = value if self._band < 0 else 0.0
        return before != 0 and sign(self.level) != sign(before) and self.suits(-sign(before))

    def turn(self) -> None:
        """Note a dose or a reset, after which the state may leave the surface another way."""
        self._heading = nan

    def land(self, t: float, y: Array, given: Array, overshoot: float) -> None:
        """Find whether a state is on the surface, as one may be after a crossing by so much.

        It was `given` before its algebraic variables were found anew.
        """
        problem, value = self._problem, self._value(t, y)
        move, band = RESOLVED * EPS * abs(y), 2 * abs(overshoot)
        if problem.mass.singular:  # a variable that is merely corrected has not jumped
            parts, change = problem.rhs.inward(y), problem.rhs.inward(given - y)
            scale = problem.tolerance.scale(parts, parts)
            back = problem.rhs.outward(np.clip(change, -GROSS * scale, GROSS * scale))
            band += abs(self.evaluate(t, y + back) - value)
            move = move + abs(problem.rhs.outward(scale))
        move *= np.sin(np.arange(1.0, len(y) + 1) ** 2)
        # The smaller of both sides, since the function may jump here.
        for later, way in ((RESOLVED * ulp(t), 0 * move), (0.0, move)):
            ahead, behind = self.evaluate(t + later, y + way), self.evaluate(t - later, y - way)
            band += min(abs(ahead - value), abs(behind - value))
        self._band = band if abs(value) <= band < inf else 0.0 if value == 0 else -1.0
        self.level, self._left_at, self._heading = value if self._band < 0 else 0.0, nan, nan

    def suits(self, rise: int) -> bool:
        """Tell whether a crossing upward, or if negative downward, counts."""
        return rise * self._direction >= 0

    def passages(self, grid: Grid, hurried: bool) -> list[tuple[float, int]]:
        """Return the crossings in a step, each with the side that it comes from.

        With `hurried`, the last ones have come ever sooner.
        """
        step, since = grid.step, nan
        if (step.start - self._left_at) * (step.end - step.start) >= 0:
            self._band = -1.0
        if self._band >= 0:
            since = self._left_at = self._departure(grid, hurried)
            if since != since:
                return []
        found = []
        for time, old, new in self.crossings(grid, since):
            if old != 0:
                found.append((time, old))
            if new == 0:
                self._value(time, step.at(np.array([time]))[0])
        return found

    def _departure(self, grid: Grid, hurried: bool) -> float:
        """Return a time at which the state has left the surface, on the side that it went to."""
        times, values = grid.sample(self)
        start, h = times[0], times[-1] - times[0]
        band = self._band + RESOLVED * EPS * max([abs(value) for value in values])
        if self._heading != self._heading:
            self._heading, share = self._slope(grid, values[0], band), FIRST_LOOK
            # It may be back before the first sample.
            while self._heading and share > EPS:
                if self._heading * grid.value(self, start + share * h) > band:
                    return start + share * h
                share /= NEARER
        for i in range(1, len(times)):
            if abs(values[i]) > band:
                if hurried and self._heading * values[i] < 0 and self.suits(sign(values[i])):
                    raise piled_up(self.order, start)
                return times[i]
        return nan

    def _slope(self, grid: Grid, value: float, band: float) -> float:
        """Return the sign of the change along the tangent at the start, on which none turns."""
        step, share = grid.step, FIRST_LOOK * FIRST_LOOK
        y, slope = step.outward(step.dense[-2]), step.slope(0.0)
        while share < RESOLVED:
            move = share * (step.end - step.start)
            change = 4 * self.evaluate(step.start + move, y + move * slope) - 3 * value
            change -= self.evaluate(step.start + 2 * move, y + 2 * move * slope)
            if not abs(change) <= 4 * band:
                return sign(change)
            share /= FIRST_LOOK
        return 0.0
