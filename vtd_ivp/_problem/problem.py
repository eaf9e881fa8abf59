"""The parts of a problem, put together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._common import Array, Stats, StepFailure, quiet
from .._linalg.custom import CustomLayout
from .._linalg.layout import Layout, LinearSolverError, choose_layout
from .._linalg.pattern import Pattern
from .._linalg.workers import Solve
from .._scheme.arithmetic import DOUBLE, Arithmetic
from .affine import AffineRHS
from .jacobian import Jacobian
from .mass import Mass
from .rhs import RightHandSide
from .tolerance import Tolerance

# An inexact solve with M is repeated on its residual until that is down to this many roundings.
REFINED = 4


@dataclass(slots=True)
class Problem:
    """M y' = F(t, y), and how its linear systems are to be solved."""

    rhs: RightHandSide
    mass: Mass
    jacobian: Jacobian
    tolerance: Tolerance
    stats: Stats
    affine: AffineRHS | None = None
    linear_solver: Callable[..., Any] | None = None
    workers: int | None = None
    arithmetic: Arithmetic = DOUBLE
    _mass_solver: Solve | None = None

    def layout(self, patterns: Sequence[Pattern] | None = None) -> Layout:
        """Lay out storage for the shifted matrices, or for matrices with other patterns."""
        patterns = patterns or (self.mass.pattern, self.jacobian.pattern)
        if self.linear_solver is None:
            return choose_layout(patterns)
        return CustomLayout(patterns, self.linear_solver)

    def solve_mass(self, vector: Array) -> Array:
        """Solve with a regular, constant mass matrix, which is factorised once."""
        mass, arithmetic = self.mass, self.arithmetic
        if mass.identity:
            return vector
        try:
            with quiet():
                if self._mass_solver is None:
                    self._mass_solver = self.layout([mass.pattern]).solver([1.0], [mass.values])
                    self.stats.nlu += 1
                solution = arithmetic.correction(self._mass_solver, vector)
                if self.linear_solver is None and arithmetic is DOUBLE:
                    return solution
                return self._refine(self._mass_solver, vector, solution)
        except LinearSolverError as error:
            raise StepFailure(
                f"A solve with the mass matrix failed: {error}. Use k=0, which needs none."
            ) from error

    def _refine(self, solve: Solve, vector: Array, solution: Array) -> Array:
        before = abs(solution).max()
        while before > REFINED * self.arithmetic.eps * abs(solution).max():
            update = self.arithmetic.correction(solve, vector - self.mass.times(solution))
            if not abs(update).max() < before / 2:
                break
            solution, before = solution + update, abs(update).max()
        return solution
