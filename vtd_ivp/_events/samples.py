# compiled
"""Sampling the user's events on a step, so that each crossing lies between two neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._output.interpolant import Step
from .._step.stepper import Stepper
from .search import sign

# An event is sampled about as often as a method of this order would need steps,
ORDER = 5
FEWEST, MOST = 6, 24
# more finely while it changes its sign at one sample in so many, up to so many,
CROWDED, MOST_CROWDED = 4, 500
# and then where it might dip to zero between samples, this many times at most.
REFINEMENTS = 60


class Grid:
    """Even times in the step that was last estimated, and the states there.

    `before` is the state at the start, if that was another than the step's own.
    """

    def __init__(self, stepper: Stepper, step: Step, before: Array | None) -> None:
        polynomial, self._before = stepper.polynomial, before
        self.step = step
        term = polynomial.term(ORDER) if polynomial.terms >= ORDER else 0.0
        self._count: int = int(min(max(term ** (1.0 / ORDER), FEWEST), MOST))
        self._made: dict[int, Any] = {}

    def sample(self, event: Any) -> tuple[list[float], list[float]]:
        """Return times and values of a function of t and y."""
        count = self._count
        times, values = self._even(event, count)
        while count < MOST_CROWDED and CROWDED * changes(values) > count:
            count *= 2
            times, values = self._even(event, count)
        i, budget = 0, REFINEMENTS
        while i < len(times) - 1:
            middle = times[i] + (times[i + 1] - times[i]) / 2
            if budget and times[i] != middle != times[i + 1] and _may_dip(times, values, i):
                times.insert(i + 1, middle)
                values.insert(i + 1, self.value(event, middle))
                i, budget = max(i - 1, 0), budget - 1
            else:
                i += 1
        return times, values

    def jumped(self) -> bool:
        """Tell whether the step starts from another state than the last one has ended at."""
        return self._before is not None

    def value(self, event: Any, time: float) -> float:
        """Evaluate a function of t and y at any time."""
        start = self._before is not None and time == self.step.start
        return number(event(time, self._before if start else self.step.at(np.array([time]))[0]))

    def _even(self, event: Any, count: int) -> tuple[list[float], list[float]]:
        if count not in self._made:
            start, h = self.step.start, self.step.end - self.step.start
            times = list(
                dict.fromkeys([*[start + h * i / count for i in range(count)], self.step.end])
            )
            states = self.step.at(np.array(times))
            if self._before is not None:
                states[0] = self._before
            self._made[count] = times, states
        times, states = self._made[count]
        return times[:], [number(event(t, y)) for t, y in zip(times, states.copy(), strict=True)]


def changes(values: list[float]) -> int:
    """Count the changes of sign."""
    return len([i for i in range(1, len(values)) if sign(values[i]) != sign(values[i - 1])])


def number(value: Any) -> float:
    """Return the value of an event as a float."""
    return value if isinstance(value, float) else np.asarray(value, dtype=float).item()


def _may_dip(times: list[float], values: list[float], i: int) -> bool:
    """Tell whether zero is within reach of the slopes to both sides of an interval.

    Near its minimum a function lies above both of these lines.
    """
    a, b = values[i], values[i + 1]
    side, width = 1.0 if a + b > 0 else -1.0, times[i + 1] - times[i]
    a, b = side * a, side * b
    if not (a >= 0 and b >= 0 and a + b > 0):
        return False
    share = 0.0  # of the interval that the lines need to get down to zero
    for near, far, value in ((i, i - 1, a), (i + 1, i + 2, b)):
        if 0 <= far < len(times):
            fall = (side * values[far] - value) * abs(width / (times[far] - times[near]))
            if not fall > 0:
                return False
            share += value / fall
    return share < 1 and len(times) > 2
