"""A stronger Newton method, for a step whose size may not change."""

from __future__ import annotations

from math import inf
from typing import Any

from .._common import Array, Interval
from .._engine.corrector import ArrayCorrector
from .._engine.equations import Equations
from .._engine.linear import LinearStage
from .._engine.polynomial import ArrayPolynomial
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .._scales import CBRT_EPS, EPS, MAX_ITERATIONS
from .newton import HOPELESS, STALLED_RATE, Trouble, not_finite

MAX_ATTEMPTS = 100
STRIDE_SHRINK = 0.25


class ExactCorrector(ArrayCorrector):
    """Solves Newton's exact linear system by GMRES, on differences of the load.

    The shifted systems only precondition it, so neither a Jacobian that varies wildly over the
    step nor an inexact one slows Newton's method.
    """

    def _solve(self, residual: Array) -> Array:
        problem, polynomial, table = self._problem, self.polynomial, self._table
        arithmetic, step, stages = self._arithmetic, polynomial.step, table.stages
        reach = abs(polynomial.y) + abs(polynomial.data[:stages]).max(axis=0)
        typical = problem.tolerance.typical(reach)
        probe = problem.state.precision**0.5 * typical.max()

        def product(change: Array) -> Array:
            data = polynomial.data.copy()
            data[:stages] += change * probe
            response = (self._load(step, polynomial.y, data) - self._latest_load) * step.h / probe
            return arithmetic.lower(
                problem.mass.times(table.slopes[:, :stages] @ change) - response
            )

        return self.linear.krylov(product, residual, arithmetic.lower(typical / typical.max()), 0.0)


class Rescue:
    """Full Newton, with continuation in h.

    Growing the step from a short one keeps to the branch of solutions that starts at the
    current state. Only the step of full size is kept.
    """

    def __init__(
        self, problem: Problem, layout: Layout, equations: Equations, tolerance: float
    ) -> None:
        self.polynomial = polynomial = ArrayPolynomial(problem)
        self.corrector = ExactCorrector(
            problem, polynomial, LinearStage(problem, polynomial, layout)
        )
        polynomial.use(equations)
        self.corrector.use(equations)
        self._tolerance, self._noise = tolerance, problem.state.precision**0.5
        self._limit = MAX_ITERATIONS + problem.arithmetic.digits // 2

    def solve(self, step: Interval, y: Array, inherited: tuple[Array, Any]) -> Array | Trouble:
        """Return the unknowns of the step, or why there are none."""
        polynomial = self.polynomial
        polynomial.start(y, False)
        polynomial.inherit(*inherited)
        reached, stride, trouble = 0.0, 1.0, Trouble.DIVERGED
        for _ in range(MAX_ATTEMPTS):
            share = min(reached + stride, 1.0)
            h = step.h * share
            polynomial.begin(step if share == 1 else step._replace(h=h, end=step.t + h))
            polynomial.temper()
            outcome = self._newton(final=share == 1)
            if outcome is None and share == 1:
                return polynomial.data[: polynomial.table.stages]
            if outcome is None:
                polynomial.estimate()
                reached, stride = share, 2 * stride
            else:
                trouble, stride = outcome, (share - reached) * STRIDE_SHRINK
                if stride < max(EPS, CBRT_EPS * reached):
                    break
        return trouble

    def _newton(self, final: bool) -> Trouble | None:
        corrector, before = self.corrector, inf
        for count in range(self._limit):
            if not corrector.linearize((1.0,)):
                return Trouble.JACOBIAN
            if not corrector.factor():
                return Trouble.LINEAR
            if not (rounded := corrector.iterate(count == 0)) < inf:
                return not_finite(rounded)
            size, remainder, relative = corrector.exact
            if size == 0 or (remainder <= self._tolerance and relative < before):
                return None
            left = relative * max(remainder / size, 1)
            if not final and left <= CBRT_EPS:
                return None
            if relative > STALLED_RATE * before and left <= self._noise:
                return None
            if relative > HOPELESS * before:
                break
            before = relative
        return Trouble.DIVERGED
