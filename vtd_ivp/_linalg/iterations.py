"""How far the shifted systems are iterated.

A residual that has fallen, or a preconditioned one, says little about the error where the matrix
is ill-conditioned or the preconditioner poor. But unless a mode grows, the error is at most the
true residual over ``shift * M``. That bound, in tolerances, is what must become small beside the
solution, so that Newton's increments mean what they seem to.
"""

from __future__ import annotations

from math import inf, log10
from typing import TYPE_CHECKING

import numpy as np

from .._common import Array, StepFailure
from .._scales import SLIGHT, SMALLEST
from .blas import mix
from .layout import LinearSolverError
from .pattern import LayoutOutgrown

if TYPE_CHECKING:
    from .krylov import KrylovLayout

# The bound must fall to this share of the solution, or to a slight one of the tolerance,
SHARE = 0.01
# and in any case to this share of itself, or a slow drift would never be solved for.
LEAST_FALL = 0.1
MOST_ITERATIONS = 400
# Shorter steps will not help after so many failures in a row.
MOST_FAILURES = 25
# Algebraic equations have no such bound, unless they only prescribe values. The error is taken for
# this many times their residual over the size of their row, or for more if a solve shows that.
ALGEBRAIC_GAIN = 1e4
# A smaller tolerance belongs to a component at zero with `atol` = 0, and is no guide.
VANISHING = SMALLEST**0.5


class KrylovSystems:
    """The counterpart of `ShiftedSystems`."""

    def __init__(self, layout: KrylovLayout) -> None:
        self._layout, self._plan, self._iteration = layout, layout.plan, layout.iteration()
        self._gain, self._failures = 1.0, 0

    def factor(
        self, shifts: Array, h: float, mass: Array, jacobian: Array, start: tuple[float, Array]
    ) -> None:
        self._moduli, self._h, self._jacobian, self._plan.point = abs(shifts), h, jacobian, start
        pattern, others = self._layout.patterns
        if self._plan.mass.singular and not self._plan.mass.only_prescribes(others, jacobian):
            self._gain = max(self._gain, ALGEBRAIC_GAIN)
        self._inertia = None if self._plan.mass.identity else pattern.matrix(abs(mass))
        self._gamma = h / np.exp(np.log(self._moduli).mean())
        try:
            self._iteration.factor(shifts, h, mass, jacobian)
        except LinearSolverError as error:
            self._failed(error)
            raise

    def solve(self, right_sides: Array, scale: Array, backward: Array) -> Array:
        try:
            return self._solve(right_sides, scale, backward)
        except LinearSolverError as error:
            self._failed(error)
            raise

    def _failed(self, error: LinearSolverError) -> None:
        budget, preconditioner = self._layout.budget, self._plan.preconditioner
        if preconditioner is not None:
            preconditioner.failed()
        if budget is not None:
            budget.fail()
            if budget.exhausted:
                self._layout.abandon()
                raise LayoutOutgrown from None
        self._failures += 1
        if self._failures > MOST_FAILURES:
            raise StepFailure(
                f"The Krylov solves fail however short the step: {error}. Check `preconditioner`, "
                '`jac` and `mass`, or pass `linear_solver="direct"`.'
            )

    def _row_weights(self, scale: Array) -> Array:
        if self._inertia is None:
            return 1 / scale
        rows = self._inertia @ scale
        if not rows.all():
            stiffness = self._layout.patterns[1].matrix(abs(self._jacobian)) @ scale
            rows = np.where(rows > 0, rows, abs(self._h) * stiffness)
        return 1 / np.where(rows > 0, rows, scale)

    def _solve(self, right_sides: Array, scale: Array, backward: Array) -> Array:
        plan, iteration, budget = self._plan, self._iteration, self._layout.budget
        ranks, preconditioner = plan.ranks, plan.preconditioner
        if scale.min() < VANISHING:
            scale = np.where(scale < VANISHING, max(scale.max(), VANISHING**0.5), scale)
        weights = self._row_weights(scale)

        def norm(rows: Array, weights: Array) -> float:
            return float(ranks.max((abs(mix(backward, rows).real).max(axis=0) * weights).max()))

        first = norm(right_sides / self._moduli[:, None], weights)
        if not 0 < first < inf:
            return right_sides * first
        if preconditioner is not None:
            iteration.preconditioner = preconditioner.fit(*plan.point, self._gamma)
        most = MOST_ITERATIONS if budget is None else int(min(budget.allowed, MOST_ITERATIONS))
        per_bound, count = self._moduli / abs(backward).max(axis=0), 0
        bound = min(max(SHARE * first, SLIGHT / self._gain), LEAST_FALL * first)
        iteration.start(right_sides, weights)
        while True:
            made = iteration.advance(bound * per_bound, most - count)
            count, plan.stats.linear_iterations = count + made, plan.stats.linear_iterations + made
            if count > most:
                raise LinearSolverError(f"the Krylov solver took more than {most} iterations")
            solutions = iteration.solutions()
            size = norm(solutions, 1 / scale)
            self._gain = max(self._gain, size / first)
            enough = max(SHARE * size, SLIGHT) / self._gain
            if not bound > 2 * enough:
                break
            bound = enough
        if preconditioner is not None:
            preconditioner.served(count, log10(first / bound))
        if budget is not None:
            budget.spend(count)
        self._failures = 0
        return solutions
