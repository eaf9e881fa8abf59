"""The slope of the solution beside a jump, and the algebraic equations of tangents there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common import Array, StepFailure, quiet
from .._dae.consistency import NotConsistent, Projector
from .._scales import WIDE_STEP
from .._step.stepper import Stepper
from .directions import Directions
from .maps import Carried, Map

# The algebraic equations are linearised a WIDE_STEP away from a switch, so that no difference
# reaches across it. Each of these rounds on them gains about as many digits.
ROUNDS = 3
# Jumps that are closer than this share of the run so far coincide.
TOGETHER = 1e-10


class Side(NamedTuple):
    """A point just before or just after a jump."""

    t: float
    y: Array


def failure(reason: str) -> StepFailure:
    """Return that of a run whose state could go on."""
    return StepFailure(f"The sensitivities cannot be carried on from here, because {reason}.")


class Slopes:
    """Solves ``M y' = F`` at single points.

    Attributes
    ----------
    h : float
        The size of the last step that was no mere leap, with its sign, or 0.
    start : float
        The time at which the run has begun.
    aside : tuple
        A small move of time and state in the direction in which they have just passed a switch.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._problem = stepper, stepper.problem
        self.h, self.start = 0.0, 0.0
        self.aside: tuple[float, Array | float] = (0.0, 0.0)

    def here(self) -> Side:
        """Return the current point."""
        stepper = self._stepper
        return Side(stepper.nearest(stepper.t), stepper.polynomial.state())

    def together(self) -> float:
        """Return the time within which jumps coincide."""
        return TOGETHER * (abs(self._stepper.t - self.start) + abs(self.h))

    def beside(self, point: Side, side: int) -> Side:
        """Return a point that is clear of the switch at this one."""
        t, y = point.t + side * self.aside[0], point.y + side * self.aside[1]
        return Side(self._stepper.nearest(t) if side > 0 and t != point.t else t, y)

    def projector(self, point: Side, side: int) -> Projector:
        """Linearise the algebraic equations on one side of a point."""
        try:
            return Projector(self._problem, *self.beside(point, side), 0 * point.y)
        except NotConsistent:
            raise failure("the algebraic equations are singular") from None

    def effective(self, load: Array, y: Array) -> Array:
        """Return values of `fun` without what would take a component below zero."""
        floor = self._problem.rhs.floor
        if floor is None:
            return load
        return np.where((floor.held | (floor.declared & (y <= 0))) & (load < 0), 0.0, load)

    def load(self, point: Side) -> Array:
        """Return F."""
        rhs = self._problem.rhs
        return self.effective(rhs(point.t, rhs.shown(point.y)), point.y)

    def solver(self, point: Side) -> Projector | None:
        """Return what `moves` needs at a point."""
        return self.projector(point, 1) if self._problem.mass.singular else None

    def moves(self, load: Array, solver: Projector | None) -> Array:
        """Return some x with M x = load."""
        return (solver or self._problem).solve_mass(load)

    def at(self, point: Side, side: int) -> Array:
        """Return y' just after a point, or with a negative `side`, just before."""
        problem, load = self._problem, self.load(point)
        if not problem.mass.singular:
            return problem.solve_mass(load)
        state = problem.state
        step = side * WIDE_STEP * (self.h or WIDE_STEP * state.span * state.direction)
        projector = self.projector(point, side)
        slope = projector.solve_mass(load)
        for _ in range(ROUNDS):
            one, two = (problem.rhs(point.t + k * step, point.y + k * step * slope) for k in (1, 2))
            slope = slope + projector.onto((4 * one - two - 3 * load) / (2 * step))
        return slope

    def on_step(self, point: Side) -> Array:
        """Return y' at a point of the last step.

        The equations give it best, unless they are stiff or switch just there. The step's
        polynomial tells when they are off.
        """
        stepper, step = self._stepper, self._stepper.output()
        exact = self.at(point, -1)
        rough = step.slope((point.t - step.start) / (step.end - step.start))
        with quiet():
            scale = self._problem.tolerance.scale(point.y, step.dense[-2])
            error = 2 * (stepper.degree + 1) ** 2 * scale / abs(step.end - step.start)
            return np.where(abs(exact - rough) <= error, exact, rough)


class Settle(Map):
    """Moves tangents along the null space of M until they meet the algebraic equations."""

    def __init__(self, slopes: Slopes, directions: Directions) -> None:
        self._point, self._directions = slopes.here(), directions
        self._slopes, self._beside = slopes, slopes.beside(self._point, 1)

    def forward(self, carried: Carried) -> None:
        projector = self._slopes.projector(self._beside, 0)
        for _ in range(ROUNDS):
            loads = self._directions.at(*self._point, carried.y, carried.p) + carried.inflow
            carried.y += [*map(projector.onto, loads)]

    def backward(self, carried: Carried) -> None:
        by_y, by_p = self._directions.linearized(*self._point)
        projector = self._slopes.projector(self._beside, 0)
        for _ in range(ROUNDS):
            loads = projector.onto_transposed(carried.y)
            carried.y += by_y.T @ loads
            carried.p += by_p.T @ loads
            carried.inflow += loads
