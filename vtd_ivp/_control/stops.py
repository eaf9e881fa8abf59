"""Times at which steps must end, and the search for jumps that the user did not announce."""

from __future__ import annotations

from collections.abc import Sequence
from math import copysign, inf, nextafter, ulp
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, quiet
from .._problem.problem import Problem

# `fun` is called this many roundings away from a stop, so that a test such as
# ``floor(10 * t)`` falls on the right side as well as ``t < 5`` and ``t <= 5`` do.
MARGIN = 4
NEAR_ZERO = 1e-270  # its roundings are still normal numbers
# An infinite span ends here, where h times a Jacobian is still a number.
LAST_TIME = 1e280
# Across half the interval a smooth `fun` changes half as much, and a jump just as much.
PERSISTS = 0.75
SMOOTH_HALVINGS = 2


class Stop(NamedTuple):
    """A time, and the nearest times before and after it at which `fun` may be called."""

    time: Any
    before: Any
    after: Any


class Window(NamedTuple):
    """The times at which `fun` may be called between two stops."""

    earliest: Any
    latest: Any

    def nearest(self, t: Any) -> Any:
        """Return the nearest of these times."""
        return min(max(t, self.earliest), self.latest)


def stops_between(t0: Any, bound: Any, tstops: Sequence[float]) -> list[Stop]:
    """Return the start, the stops inside the span and the end, last first."""
    direction = 1 if bound > t0 else -1
    if abs(bound) == inf:
        bound = copysign(LAST_TIME, bound)
    if not tstops:
        return [Stop(bound, bound, bound), Stop(t0, t0, t0)]
    inside = {t for t in tstops if direction * t0 < direction * t < direction * bound}
    stops = []
    for t in [bound, *sorted(inside, reverse=direction > 0), t0]:
        margin = direction * MARGIN * ulp(t or NEAR_ZERO) if t in inside or t in tstops else 0.0
        stops.append(Stop(t, t - margin, t + margin))
    return stops


def window(behind: Stop, ahead: Stop) -> Window:
    """Return the window between two stops."""
    first, last = behind.after, ahead.before
    if (last > first) != (ahead.time > behind.time):
        first = last = behind.time + (ahead.time - behind.time) / 2
    return Window(first, last) if first <= last else Window(last, first)


def find_jump(problem: Problem, start: float, end: float, y: Array) -> Stop | None:
    """Bisect for a jump of ``fun(., y)``, at one call per halving where a step costs dozens."""
    rhs = problem.rhs
    low, high = rhs(start, y), rhs(end, y)
    if (low == high).all():
        return None
    with quiet():
        scale = problem.tolerance.scale(y, y, end - start, problem.arithmetic.tiny)
        # A jump matters if it moves the state by a tolerance, or if it is in a constraint.
        rows = problem.mass.row_sizes
        weights = abs(end - start) / (
            scale * np.where(rows > 0, rows, problem.arithmetic.eps * abs(end - start))
        )

    def distance(a: Array, b: Array) -> float:
        with quiet():
            return float((abs(a - b) * weights).max())

    size, smooth = distance(low, high), 0
    while 1 < size < inf and smooth < SMOOTH_HALVINGS:
        if nextafter(start, end) == end:
            # Most likely the user wrote the shorter number.
            return Stop(min(start, end, key=lambda t: len(repr(t))), start, end)
        time = 0.0 if min(start, end) < 0 < max(start, end) else start + (end - start) / 2
        middle = rhs(time, y)
        first, second = distance(low, middle), distance(middle, high)
        if first >= second:
            end, high = time, middle
        else:
            start, low = time, middle
        smooth = 0 if max(first, second) > PERSISTS * size else smooth + 1
        size = max(first, second)
    return None
