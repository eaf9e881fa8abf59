"""Times at which steps must end."""

from __future__ import annotations

from collections.abc import Sequence
from math import copysign, inf, ulp

from .._common import StepFailure
from .._stepper.stepper import Stepper

# `fun` is called this many roundings away from a stop, so that a test such as
# ``floor(10 * t)`` falls on the right side as well as ``t < 5`` and ``t <= 5`` do.
MARGIN = 4
NEAR_ZERO = 1e-270  # its roundings are still normal numbers
# An infinite span ends here, where h times a Jacobian is still a number.
LAST_TIME = 1e280


def after(t: float, bound: float, tstops: Sequence[float]) -> float:
    """Return the first time from `t` on at which `fun` may be called."""
    return t + _margin(t, bound - t) if t in tstops else t


def _margin(t: float, direction: float) -> float:
    return copysign(MARGIN * ulp(t or NEAR_ZERO), direction)


class Stops:
    """The stops ahead. They keep a stepper's calls of `fun` on their own side of each.

    A stop has a time, the nearest times before and after it at which `fun` may be called, and
    a flag that says whether `fun` is known to be continuous there.

    Attributes
    ----------
    time : float
        The next stop, or the end of the span.
    """

    def __init__(self, stepper: Stepper, bound: float, tstops: Sequence[float]) -> None:
        self._stepper, t0 = stepper, stepper.t
        self.direction = direction = 1.0 if bound > t0 else -1.0
        self.endless = abs(bound) == inf
        self.bound = bound = copysign(LAST_TIME, bound) if self.endless else bound
        self._ahead = [(bound, bound, bound, False)]  # the nearest last
        self._behind = self._after = t0
        for t in sorted(set(tstops), reverse=direction > 0) if tstops else ():
            margin = _margin(t, direction)
            if t == t0:
                self._after = t + margin
            elif t == bound:
                self._ahead[0] = (t, t - margin, t, False)
            elif direction * t0 < direction * t < direction * bound:
                self._ahead.append((t, t - margin, t + margin, False))
        self._confine()

    def _confine(self) -> None:
        self.time, last, _, _ = self._ahead[-1]
        first = self._after
        if (last - first) * self.direction < 0:
            first = last = self._behind + (self.time - self._behind) / 2
        self._stepper.confine(min(first, last), max(first, last))

    def add(self, time: float, before: float, after: float, smooth: bool) -> None:
        """Add a stop between the current time and the next one."""
        if time == self.time:
            _, first, last, was_smooth = self._ahead.pop()
            smooth = smooth and was_smooth
            before = before if (first - before) * self.direction > 0 else first
            after = after if (after - last) * self.direction > 0 else last
        self._ahead.append((time, before, after, smooth))
        self._confine()

    def advance(self) -> bool:
        """Go to the far side of the stop that has been reached; tell whether it is smooth."""
        if len(self._ahead) == 1:
            raise StepFailure(
                "The time has run out of floating-point numbers. "
                "Give a finite `t_span` or a terminal event."
            )
        self._behind, _, self._after, smooth = self._ahead.pop()
        self._confine()
        return smooth

    def closer(self, end: float) -> bool:
        """Note a step that has failed, and tell whether there is now a stop within it."""
        return False
