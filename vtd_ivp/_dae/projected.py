"""The error estimate for problems of index 3.

The velocities have a lenient tolerance, since their errors across the constraints fall slowly with
h and are gone after the next step. But their errors along the constraints stay, and move the
positions ever after. That part is held to the plain tolerance.
"""

from __future__ import annotations

from math import nan

import numpy as np

from .._common import Array, quiet
from .._control.estimate import Estimate
from .._engine.interface import Polynomial
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._step.stepper import Stepper


class FreeMotion(Polynomial):
    """The norms of a step's velocities along the constraints, as far as `Estimate` reads them."""

    def __init__(self, problem: Problem) -> None:
        self._velocities = problem.tolerance.excess == 1
        self._free = self._velocities & ~problem.mass.algebraic
        self._norms: dict[int, float] = {}
        # Where the last try ended, its slope there, and that of the step before it.
        self._end, self._end_slope, self._slope = nan, np.empty(0), np.empty(0)

    def read(self, stepper: Stepper) -> None:
        """Take up the step that has just been estimated."""
        polynomial, problem = stepper.polynomial, stepper.problem
        self._stepper, self._series, self._norms = stepper, polynomial.series(), {}
        self.terms, self.h = polynomial.terms, polynomial.h
        first, last = polynomial.state(), self._series.sum(axis=0)
        noise = stepper.newton.noise()
        self._scale = problem.tolerance.scale(first, last, problem.arithmetic.tiny)
        self._scale += 0 if noise is None else noise
        if stepper.t == self._end:
            self._slope = self._end_slope
        left, right = (chebyshev.taylor_at(x, self._series, 2)[1] for x in (0, 1))
        self._end, self._end_slope = stepper.tried, right / self.h
        self.bend = 0.0 if stepper.fresh else self._norm(left - self.h * self._slope)

    def _norm(self, change: Array) -> float:
        # The step's own equations take away what points across the constraints.
        kept = self._stepper.corrector.response(change * self._velocities)
        return float(np.max(abs(kept) / self._scale, initial=0, where=self._free))

    def term(self, degree: int) -> float:
        if degree not in self._norms:
            self._norms[degree] = self._norm(self._series[degree])
        return self._norms[degree]

    def estimate(self) -> float:
        return self.term(self.terms) * self._stepper.table.error_constant


class ProjectedEstimate(Estimate):
    """The larger of the usual estimate and that of the free motion."""

    def __init__(self, problem: Problem) -> None:
        Estimate.__init__(self)
        self._motion = FreeMotion(problem)

    def of(self, stepper: Stepper) -> float:
        error = Estimate.of(self, stepper)
        if not (error <= 1 and stepper.layout.direct):  # an inexact solve is no projection
            return error
        with quiet():
            self._motion.read(stepper)
            return self.joined(error, self._motion, stepper.fresh)
