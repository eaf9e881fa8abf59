# compiled
"""Holding `nonnegative` components at zero and letting them go; `Floor` says what that means."""

from __future__ import annotations

import numpy as np

from .._common import Array, StepFailure, quiet
from .._problem.floor import Floor
from .._scales import EPS, MANY_ULPS, NOTICEABLE, SQRT_EPS
from .._scheme import chebyshev
from .._step.stepper import Stepper
from .search import first_zero


class Holds:
    """Finds where on a step's polynomial a component arrives at zero or leaves it.

    Attributes
    ----------
    chosen : ndarray
        The components that do so at the place that was found.
    """

    def __init__(self, stepper: Stepper, floor: Floor) -> None:
        self._stepper, self._floor = stepper, floor
        self.chosen = self._switched = np.zeros_like(self._floor.held)
        self._holding, self._time = False, 0.0

    def reset(self) -> None:
        """Let all go."""
        self.chosen = self._floor.held.copy()
        if self._holding:
            self.switch(np.zeros(len(self.chosen)))
        self._switched = np.zeros_like(self.chosen)

    def find(self, fixed: bool) -> float:
        """Return the first fraction of the step at which any does, or more than 1.

        On a `fixed` mesh only the start counts, and there each has one turn.
        """
        stepper = self._stepper
        if not (self._holding or stepper.polynomial.dips()):
            return 2.0
        with quiet():
            places = self._places()
        # What happens this early in a step happens at its start.
        places[(places < SQRT_EPS) | (stepper.t + places * stepper.polynomial.h == stepper.t)] = 0
        if fixed:
            places[(places > 0) | (self._switched & (self._time == stepper.t))] = 2
        self.chosen = places == places.min()
        return places.min()

    def choose(self, components: Array) -> bool:
        """Choose those that can be held, and tell whether there are any."""
        floor = self._floor
        self.chosen = (
            components & floor.declared & ~(floor.held | self._stepper.problem.mass.algebraic)
        )
        return bool(self.chosen.any())

    def undecided(self) -> bool:
        """Tell whether one of the chosen has been switched at this time before."""
        return self._time == self._stepper.t and bool((self.chosen & self._switched).any())

    def _places(self) -> Array:
        stepper, floor = self._stepper, self._floor
        tolerance, y = stepper.problem.tolerance, stepper.polynomial.state()
        series = stepper.polynomial.series()
        band = NOTICEABLE * tolerance.atol
        slack = NOTICEABLE * stepper.polynomial.tolerances()
        places, reach = np.full(len(y), 2.0), abs(series[1:]).sum(axis=0)
        for i in np.flatnonzero(floor.held | (floor.declared & (series[0] - reach < -slack))):
            if floor.held[i]:
                at, values = chebyshev.turning_points(series[:, i])
                noise = abs(series[-1, i]) + MANY_ULPS * EPS * abs(y[i])
                rising = values - np.minimum.accumulate(values) > band[i] + 2 * noise
                if rising.any():
                    lowest = np.argmin(values[: np.argmax(rising)])
                    places[i] = at[lowest] if y[i] - values[lowest] > band[i] else 0
            else:
                x = first_zero(series[:, i], -slack[i])
                never_above = (
                    y[i] <= band[i] and x <= 1 and stepper.polynomial.at(x / 2)[i] <= band[i]
                )
                places[i] = 0 if never_above else x
        return places

    def switch(self, y: Array) -> Array:
        """Hold or let go the chosen components, and return the state to go on from."""
        mass, chosen, t = self._stepper.problem.mass, self.chosen, self._stepper.t
        if mass.singular and (chosen & mass.algebraic).any():
            raise StepFailure(
                f"The algebraic equations take component {np.argmax(chosen & mass.algebraic)} "
                "below zero, which `nonnegative` forbids. Check them, or leave that component out."
            )
        self._floor.held ^= chosen
        self._switched, self._time = chosen | (self._switched & (self._time == t)), t
        self._holding = bool(self._floor.held.any())
        mass.refresh()
        return np.where(chosen, 0.0, y)

    def hide(self, arriving: bool) -> None:
        """Show the held components as zero in the output of the step that has been accepted."""
        if self._holding or arriving:
            step, held = self._stepper.output(), self._floor.held
            for rows in (step.record, step.dense):
                rows[:, held] = 0
                rows[-1, self.chosen & arriving] = 0
