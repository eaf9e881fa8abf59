# compiled
"""The user's events: steps in which `solve_ivp` can see them all, or else their roots."""

from __future__ import annotations

from math import inf, nan, ulp
from typing import Any

import numpy as np

from .._common import Array
from .._scales import DIFFERENCE_ERROR
from .._step.stepper import Stepper
from .._trace import recording
from .._trace.companions import Companion
from .._trace.trace import Trace
from .bounds import Bounds
from .samples import Grid, changes
from .search import Function, sign


class Observer:
    """Looks at each accepted step.

    Attributes
    ----------
    terminated : bool
        Whether it has ended the run.
    """

    terminated: bool

    def ends(self, stepper: Stepper, before: Array | None, bound: float) -> list[float]:
        """Return the ends of the pieces in which to hand the last step out, the nearest last.

        `before` is the state that was handed out last, if the step does not start from that.
        """
        raise NotImplementedError


class Pieces(Observer):
    """For `solve_ivp`, which compares the signs of its events only at the ends of pieces.

    So none may change its sign twice in a piece. Nor may one be zero at an end, which would be
    reported from both sides.
    """

    def __init__(self, events: list[Any], once: list[bool]) -> None:
        self._events, self._once, self.terminated = events, once, False

    def ends(self, stepper: Stepper, before: Array | None, bound: float) -> list[float]:
        grid, cuts, end = Grid(stepper, stepper.output(), before), set(), stepper.t
        for event, once in zip(self._events, self._once, strict=True):
            times, values = grid.sample(event)
            for i in range(2, len(times) if changes(values) > 1 else 0):
                if sign(values[i]) != sign(values[i - 1]) != 0 and changes(values[:i]):
                    cuts.add(times[i - 1])
            later = stepper.t + stepper.state.direction * 2 * ulp(stepper.t)
            inside = (bound - later) * stepper.state.direction > 0
            if values[-1] == 0 and inside and not once:
                beyond = grid.value(event, later)
                # A component that has arrived at zero may seem to leave it, by rounding.
                if beyond * values[-2] < 0 or (beyond != 0 and stepper.problem.rhs.floor is None):
                    end = later
        return [end, *sorted(cuts, reverse=stepper.state.direction > 0)]


class Root(Function):
    """The zeros of a function of t and y, on one step after the other.

    With a recording, bounds on it find those too that no sample hints at.

    Attributes
    ----------
    called : bool
        Whether the function has been run without a recording that shows it to be pure.
    """

    _grid: Grid

    def __init__(self, function: Companion, t: float, y: Array) -> None:
        self.function, self._version, self.called = function, -1, False
        self._trace: Trace | None = function.trace(t, y) if len(y) else None
        self._bounds: Bounds | None = None

    def __call__(self, t: float, y: Array) -> float:
        return self.evaluate(t, y)

    def evaluate(self, t: float, y: Array) -> float:
        """Call the function, or run its recording."""
        trace, values = self._trace, None
        if trace is not None and trace.compiled:
            values = trace.values(t, y.view(float))
        self.called = self.called or (values is None and not (trace is not None and trace.active))
        value = self.function(t, y) if values is None else values
        try:
            return value if isinstance(value, float) else np.asarray(value, float).item()
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.function.name} must return one real number, but returned {value!r:.80}."
            ) from None

    def value(self, time: float) -> float:
        return self._grid.value(self, time)

    def settled(self, low: float, high: float) -> bool:
        return self._bounds is None or self._bounds.settled(low, high, -inf, inf)

    def crossings(self, grid: Grid, since: float) -> list[tuple[float, int, int]]:
        """Return the times in a step at which the sign changes, with the signs before and after.

        The search begins at `since`, unless that is NaN.
        """
        step, trace, self._grid = grid.step, self._trace, grid
        if trace is not None and trace.version != self._version:
            self._version, made = trace.version, trace.made(recording.signs)
            self._bounds = made and Bounds(made, trace.p)
        if self._bounds is not None:
            self._bounds.begin(step.start, step.end, step.dense[:-2])
            if self._bounds.proven(step.start, step.end, -inf, inf) and not grid.jumped():
                return []
        times, values = grid.sample(self)
        if since == since:
            kept = [
                i for i in range(len(times)) if (times[i] - since) * (step.end - step.start) > 0
            ]
            times = [since] + [times[i] for i in kept]
            values = [self.value(since)] + [values[i] for i in kept]
        found: list[tuple[float, int, int]] = []
        for i in range(len(times) - 1):
            start, first = times[i], values[i]
            if self._bounds is None and sign(first) == sign(values[i + 1]):
                continue
            while (
                start != times[i + 1]
                and len(found) < len(times) ** 2
                and self.find(start, times[i + 1], first)
            ):
                start = self.high
                if first == 0:  # just after an exact zero, the sign is mere rounding
                    start += DIFFERENCE_ERROR * (times[i + 1] - start)
                last = self.value(start)
                jumped = self.low == step.start and grid.jumped()
                found.append((self.low if first == 0 or jumped else start, sign(first), sign(last)))
                first = last
        if found and self._bounds is not None:
            self._bounds.budget.refill()
        return found


class Roots(Observer):
    """Collects the roots of events as `solve_ivp` would, but each once, and none is missed.

    Attributes
    ----------
    times, states : list of list
        For each event, what has been found.
    """

    def __init__(self, roots: list[Root], events: list[Any]) -> None:
        self.roots, self.terminated, self._begun = roots, False, False
        self._directions = [getattr(event, "direction", 0) for event in events]
        self._most = [getattr(event, "terminal", None) or inf for event in events]
        self.may_stop: bool = min(self._most, default=inf) < inf
        self._at_zero = [False] * len(roots)  # whether its arrival there has been reported
        self.times: list[list[float]] = [[] for _ in roots]
        self.states: list[list[Array]] = [[] for _ in roots]

    def ends(self, stepper: Stepper, before: Array | None, bound: float) -> list[float]:
        grid, found = Grid(stepper, stepper.output(), before), []
        for index in range(len(self.roots)):
            root: Root = self.roots[index]
            crossings, direction = root.crossings(grid, nan), self._directions[index]
            stepper.state.exposed = stepper.state.exposed or root.called
            if not crossings:  # a zero that has lasted is left by another crossing
                self._at_zero[index] = False
                if not self._begun and root.value(stepper.t_old) == 0:
                    found.append((stepper.t_old, index))
            for time, old, new in crossings:
                counts = (new - old) * direction >= 0 and not (old == 0 and self._at_zero[index])
                self._at_zero[index] = counts and new == 0
                if counts:
                    found.append((time, index))
        self._begun = True
        for time, index in sorted(found, reverse=stepper.state.direction < 0):
            self.times[index].append(time)
            self.states[index].append(grid.step.at(np.array([time]))[0])
            if len(self.times[index]) >= self._most[index]:
                self.terminated = True
                return [time]
        return [stepper.t]
