"""Events as `solve_ivp` has them, but searched for on each step's polynomial."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._common import EPS, Array
from .._output import crossings
from .._stepper.stepper import Stepper


def read_events(events: Any) -> list[Callable[..., Any]]:
    """Check the option `events`."""
    functions = [events] if callable(events) else events
    if not (isinstance(functions, list | tuple) and all(map(callable, functions))):
        raise ValueError(f"`events` must be a function or a list of them, but is {events!r:.80}.")
    for function in functions:
        terminal = getattr(function, "terminal", None)
        if terminal is not None and not (terminal >= 0 and int(terminal) == terminal):
            raise ValueError(
                f"The attribute `terminal` of an event must be a boolean or a positive integer, "
                f"but is {terminal!r}."
            )
    return list(functions)


class Events:
    """Collects the roots of one run.

    Attributes
    ----------
    times, states : list of list
        For each event, what has been found.
    """

    def __init__(
        self, functions: list[Callable[..., Any]], args: tuple[Any, ...], y0: Array
    ) -> None:
        self._functions, self._args, self._last = functions, args, y0
        self._directions = [getattr(function, "direction", 0) for function in functions]
        self._most = [getattr(function, "terminal", None) or inf for function in functions]
        self.times: list[list[float]] = [[] for _ in functions]
        self.states: list[list[Array]] = [[] for _ in functions]

    def search(self, stepper: Stepper) -> float | None:
        """Note the roots in the last step, and return the time of one that ends the run."""
        step, count = stepper.output(), crossings.sample_count(stepper.polynomial)
        jumped = stepper.was_fresh and stepper.stats.steps > 1
        samples = crossings.sample(
            self._functions, self._args, step, count, self._last if jumped else None
        )
        self._last = step.outward(step.dense[-1])
        roots = [
            (time, index)
            for index, (times, values) in enumerate(samples)
            for time in self._roots(index, step, times, values)
        ]
        for time, index in sorted(roots, reverse=step.end < step.start):
            if self.times[index][-1:] != [time]:  # a zero at a sample is seen from both sides
                self.times[index].append(time)
                self.states[index].append(step.at(np.array([time]))[0])
                if len(self.times[index]) >= self._most[index]:
                    return time
        return None

    def _roots(self, index: int, step: Any, times: list[float], values: list[float]) -> list[float]:
        direction, function = self._directions[index], self._functions[index]
        roots: list[float] = []
        for i in range(len(times) - 1):
            a, b = values[i], values[i + 1]
            rises, falls = a <= 0 <= b and direction >= 0, a >= 0 >= b and direction <= 0
            if not (rises or falls) or (a == b and self.times[index] + roots):
                continue
            known = {times[i]: a, times[i + 1]: b}

            def value(t: float, known: dict[float, float] = known) -> float:
                if t in known:
                    return known[t]
                return np.asarray(function(t, step.at(np.array([t]))[0], *self._args)).item()

            width = abs(times[i + 1] - times[i])
            roots.append(
                brentq(
                    value,
                    times[i],
                    times[i + 1],
                    xtol=4 * EPS * width + 5e-324,
                    rtol=4 * EPS,
                    maxiter=500,
                )
            )
        return roots
