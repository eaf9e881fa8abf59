# compiled
"""Times at which steps must end, kept apart from the step control as in diffrax's `clip.py`."""

from __future__ import annotations

from collections.abc import Sequence
from math import copysign, inf, ulp

from .._common import StepFailure
from .._scales import FEW_ULPS, LARGEST, SMALLEST
from .._step.stepper import Stepper


def after(t: float, bound: float, tstops: Sequence[float]) -> float:
    """Return the first time from `t` on at which `fun` may be called."""
    return t + _margin(t, bound - t) if t in tstops else t


def _margin(t: float, direction: float) -> float:
    """Keep `fun` so far from a stop that ``floor(10 * t)`` falls on the right side of it."""
    return copysign(FEW_ULPS * ulp(t or SMALLEST), direction)


class Stop:
    """A time, and the nearest ones before and after it at which `fun` may be called.

    Attributes
    ----------
    smooth : bool
        Whether `fun` may be continuous there.
    located : bool
        Whether it has been found after a step had failed.
    """

    def __init__(self, time: float, before: float, after: float, smooth: bool) -> None:
        self.time, self.before, self.after, self.smooth = time, before, after, smooth
        self.located = False


class Stops:
    """The stops ahead. They keep a stepper's calls of `fun` on their own side of each.

    Attributes
    ----------
    time : float
        The next stop, or the end of the span.
    """

    time: float
    bound: float
    endless: bool
    _behind: float
    _after: float

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper

    def reset(self, bound: float, tstops: Sequence[float]) -> None:
        """Begin at the stepper's time."""
        t0, direction = self._stepper.t, self._stepper.state.direction
        self.endless = abs(bound) == inf  # it ends where h times a Jacobian is still a number
        self.bound = bound = copysign(LARGEST, bound) if self.endless else bound
        last = Stop(bound, bound, bound, False)
        self._ahead: list[Stop] = [last]  # the nearest last
        self._behind = self._after = t0
        for t in sorted(set(tstops), reverse=direction > 0) if tstops else ():
            margin = _margin(t, direction)
            if t == t0:
                self._after = t + margin
            elif t == bound:
                last.before = t - margin
            elif direction * t0 < direction * t < direction * bound:
                self._ahead.append(Stop(t, t - margin, t + margin, False))
        self._confine()

    def _confine(self) -> None:
        stop: Stop = self._ahead[-1]
        self.time, first, last = stop.time, self._after, stop.before
        if (last - first) * self._stepper.state.direction < 0:
            first = last = self._behind + (self.time - self._behind) / 2
        self._stepper.confine(min(first, last), max(first, last))

    def add(self, stop: Stop) -> None:
        """Add a stop between the current time and the next one."""
        if stop.time == self.time:
            known: Stop = self._ahead.pop()
            direction, stop.smooth = self._stepper.state.direction, stop.smooth and known.smooth
            stop.before = direction * min(direction * stop.before, direction * known.before)
            stop.after = direction * max(direction * stop.after, direction * known.after)
        self._ahead.append(stop)
        self._confine()

    def skip_to(self, after: float) -> None:
        """Call `fun` only from this time on, which is within rounding of the current one."""
        self._after = after
        self._confine()

    def advance(self) -> Stop:
        """Go to the far side of the stop that has been reached."""
        if len(self._ahead) == 1:
            raise StepFailure(
                "The time has run out of floating-point numbers. "
                "Give a finite `t_span` or a terminal event."
            )
        stop: Stop = self._ahead.pop()
        self._behind = stop.time
        self.skip_to(stop.after)
        return stop
