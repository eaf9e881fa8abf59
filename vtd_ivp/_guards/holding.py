"""Holding `nonnegative` components at zero and letting them go; `Floor` says what that means."""

from __future__ import annotations

import numpy as np

from .._common import EPS, Array, StepFailure, quiet
from .._engine.constants import PAST_ZERO
from .._scheme import chebyshev
from .._stepper.stepper import Stepper
from .guard import Guard

# A component that has arrived, or is to go, within this share of a step does so at its start.
AT_ONCE = 1e-9
# A step is this much shorter if a component seems to need both holding and letting go.
UNDECIDED = 0.5
ROUNDINGS = 100


class Holding(Guard):
    """Ends steps where a component arrives at zero or leaves it, as far as the mesh allows."""

    def __init__(self, stepper: Stepper, fixed: bool) -> None:
        floor = stepper.problem.rhs.floor
        assert floor is not None
        self._stepper, self._floor, self._fixed = stepper, floor, fixed
        self._holding = bool(floor.held.any())
        # The components that have been switched at this time.
        self._time, self._switched = stepper.t, np.zeros_like(floor.held)

    def check(self, end: float) -> float:
        """See `Guard`."""
        if not (self._holding or self._stepper.polynomial.crossed()):
            return 1.0
        with quiet():
            now, share = self._changes(end)
        if self._time != self._stepper.t:
            self._time, self._switched = self._stepper.t, np.zeros_like(now)
        if self._fixed:
            now, share = now & ~self._switched, 1.0
        if not now.any():
            return share
        undecided = (now & self._switched).any()
        self._switch(now)
        return UNDECIDED if undecided else 0.0

    def _changes(self, end: float) -> tuple[Array, float]:
        """Return the components to switch at the start, and where the next one is due."""
        stepper, floor = self._stepper, self._floor
        tolerance, y = stepper.problem.tolerance, stepper.polynomial.state()
        series = stepper.polynomial.series()
        band = PAST_ZERO * tolerance.atol
        slack = PAST_ZERO * tolerance.scale(y, series.sum(axis=0), end - stepper.t, 0.0)
        reach = abs(series[1:]).sum(axis=0)
        now, shares = np.zeros_like(floor.held), [1.0]
        for i in np.flatnonzero(floor.held | (floor.declared & (series[0] - reach < -slack))):
            values = chebyshev.grid(len(series)) @ series[:, i]
            if floor.held[i]:
                noise = abs(series[-1, i]) + ROUNDINGS * EPS * abs(y[i])
                rising = values - np.minimum.accumulate(values) > band[i] + 2 * noise
                if not rising.any():
                    continue
                lowest = int(np.argmin(values[: np.argmax(rising)]))
                slope = -chebyshev.differentiate(series[:, i])
                x = chebyshev.first_root(slope, max(lowest - 1, 0))
                there = (
                    y[i] - values[lowest] <= band[i]
                    and chebyshev.at(x, series[:, i]) >= y[i] - band[i]
                )
            else:
                if not (values < -slack[i]).any():
                    continue
                above = np.flatnonzero(values[: np.argmax(values < -slack[i])] > band[i])
                x = chebyshev.first_root(series[:, i], above[-1]) if above.size else 0.0
                there = not above.size
            now[i] = there or x < AT_ONCE or stepper.t + x * (end - stepper.t) == stepper.t
            if not now[i]:
                shares.append(x)
        return now, min(shares)

    def _switch(self, chosen: Array) -> None:
        stepper, floor = self._stepper, self._floor
        mass = stepper.problem.mass
        if mass.singular and (chosen & mass.algebraic).any():
            raise StepFailure(
                f"The algebraic equations take component {np.argmax(chosen & mass.algebraic)} "
                "below zero, which `nonnegative` forbids. Check them, or leave that component out."
            )
        floor.held ^= chosen
        self._switched |= chosen
        self._holding = bool(floor.held.any())
        mass.refresh()
        stepper.restart(np.where(chosen, 0.0, stepper.polynomial.state()), False)
        stepper.jumped = False
        stepper.rebuild()
        stepper.amendments[:] = [hide_held] if self._holding else []


def hide_held(stepper: Stepper) -> None:
    """Show the held components as zero in the output of a step."""
    floor, step = stepper.problem.rhs.floor, stepper.output()
    assert floor is not None
    step.record[:, floor.held] = step.dense[:, floor.held] = 0
