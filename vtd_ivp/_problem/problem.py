"""The parts of a problem, put together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common import Array, Interval, StepFailure, quiet
from .._linalg.layout import Layout, LinearSolverError, choose_layout
from .._linalg.pattern import Pattern
from .._linalg.workers import Solve
from .._scheme.arithmetic import DOUBLE, Arithmetic
from .._stats import Stats
from .affine import AffineRHS
from .jacobian import Jacobian
from .mass import Mass
from .rhs import RightHandSide
from .tolerance import Tolerance

# An inexact solve with M is repeated on its residual until that is down to this many roundings.
REFINED = 4
ZERO, ONE = np.array(0.0), np.array(1.0)  # which ufuncs take faster than floats


@dataclass(slots=True)
class Problem:
    """M y' = F(t, y), and how its linear systems are to be solved."""

    rhs: RightHandSide
    mass: Mass
    jacobian: Jacobian
    tolerance: Tolerance
    stats: Stats
    affine: AffineRHS | None = None
    arrange: Callable[[Sequence[Pattern]], Layout] = choose_layout
    workers: int | None = None
    arithmetic: Arithmetic = DOUBLE
    # Whether sensitivities are carried along, for which every switch and every Jacobian counts.
    thorough: bool = False
    # The number of components, or the most that any rank has.
    size: int = 0
    # The sign that each component has always had, or 0 if it is known to change.
    sides: Array = field(init=False)
    _mass_solver: Solve | None = None
    _exact_solver: bool = True

    def __post_init__(self) -> None:
        self.sides, self.size = np.zeros(self.rhs.n), self.rhs.n

    def interval(self, t: float, end: float, earliest: float, latest: float) -> Interval:
        """Return a step in working numbers. Policy knows it by these floats."""
        return Interval(t, end - t, end, earliest, latest)

    def affine_product(self, vectors: Array) -> Array:
        """Multiply each row of `vectors` by the matrix of an affine problem."""
        assert self.affine is not None
        return self.rhs.inward((self.affine.A @ self.rhs.outward(vectors).T).T)

    def layout(self, patterns: Sequence[Pattern] | None = None) -> Layout:
        """Lay out storage for the shifted matrices, or for matrices with other patterns."""
        return self.arrange(patterns or (self.mass.pattern, self.jacobian.pattern))

    def watch_signs(self, y: Array) -> None:
        """Take the signs of a new state for those that the components have always had."""
        if self.rhs.dtype.kind != "f" or self.rhs.split:
            return
        np.copysign(ONE, y + ZERO, self.sides)  # the sum turns -0.0 into 0.0
        mass = self.mass
        if not mass.identity:
            # Only for these can the slope be read off the equations.
            solvable = not mass.singular and mass.function is None
            self.sides[(mass.diagonal == 0) | ~(solvable | mass.alone)] = 0
        if self.rhs.floor is not None:
            self.sides[self.rhs.floor.declared] = 0

    def systems(self, layout: Layout) -> Any:
        """Return a solver for the shifted systems."""
        return layout.systems(self.workers)

    def solve_mass(self, vector: Array) -> Array:
        """Solve with a regular, constant mass matrix, which is factorised once."""
        mass, arithmetic = self.mass, self.arithmetic
        if mass.identity:
            return vector
        try:
            with quiet():
                if self._mass_solver is None:
                    layout = self.layout([mass.pattern])
                    self._mass_solver = layout.solver([1.0], [mass.values])
                    self._exact_solver = layout.direct and arithmetic is DOUBLE
                    self.stats.nlu += 1
                solution = arithmetic.correction(self._mass_solver, vector)
                if self._exact_solver:
                    return solution
                return self._refine(self._mass_solver, vector, solution)
        except LinearSolverError as error:
            raise StepFailure(
                f"A solve with the mass matrix failed: {error}. Use k=0, which needs none."
            ) from error

    def _refine(self, solve: Solve, vector: Array, solution: Array) -> Array:
        def size(values: Array) -> Any:
            return self.rhs.ranks.max(abs(values).max())

        before = size(solution)
        while before > REFINED * self.arithmetic.eps * size(solution):
            update = self.arithmetic.correction(solve, vector - self.mass.times(solution))
            if not size(update) < before / 2:
                break
            solution, before = solution + update, size(update)
        return solution
