"""The parts of a problem, put together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, Interval, StepFailure, quiet
from .._linalg.choice import choose_layout
from .._linalg.layout import Layout, LinearSolverError
from .._linalg.pattern import Pattern
from .._linalg.workers import Solve
from .._scales import FEW_ULPS
from .._scheme.arithmetic import DOUBLE, Arithmetic
from .._stats import Stats
from .affine import AffineRHS
from .jacobian import Jacobian
from .mass import Mass
from .rhs import RightHandSide
from .state import RunState
from .tolerance import Tolerance

ZERO, ONE = np.array(0.0), np.array(1.0)  # which ufuncs take faster than floats


class Problem(NamedTuple):
    """M y' = F(t, y), and how its linear systems are to be solved."""

    rhs: RightHandSide
    mass: Mass
    jacobian: Jacobian
    tolerance: Tolerance
    state: RunState
    stats: Stats
    size: int  # the number of components, or the most that any rank has
    affine: AffineRHS | None = None
    arrange: Callable[[Sequence[Pattern]], Layout] = choose_layout
    workers: int | None = None
    arithmetic: Arithmetic = DOUBLE
    # In high precision, policy counts its time in the steps of this mesh, since floats might not
    # tell the points apart.
    mesh: Array | None = None

    def interval(self, t: float, end: float, earliest: float, latest: float) -> Interval:
        """Return a step in working numbers. Policy knows it by these floats."""
        if self.mesh is None:
            return Interval(t, end - t, end, earliest, latest)
        start, stop = self.mesh[int(t)], self.mesh[int(end)]
        return Interval(start, stop - start, stop, min(start, stop), max(start, stop))

    def affine_product(self, vectors: Array) -> Array:
        """Multiply each row of `vectors` by the matrix of an affine problem."""
        assert self.affine is not None
        return self.rhs.inward((self.affine.A @ self.rhs.outward(vectors).T).T)

    def layout(self, patterns: Sequence[Pattern] | None = None) -> Layout:
        """Lay out storage for the shifted matrices, or for matrices with other patterns."""
        return self.arrange(patterns or (self.mass.pattern, self.jacobian.pattern))

    def watch_signs(self, y: Array) -> None:
        """Take the signs of a new state for those that the components have always had."""
        rhs, mass, sides = self.rhs, self.mass, self.state.sides
        if rhs.dtype.kind != "f" or rhs.split:
            return
        np.copysign(ONE, y + ZERO, sides)  # the sum turns -0.0 into 0.0
        if not mass.identity:
            # Only for these can the slope be read off the equations.
            solvable = not mass.singular and mass.function is None
            sides[(mass.diagonal == 0) | ~(solvable | mass.alone)] = 0
        if rhs.floor is not None:
            sides[rhs.floor.declared] = 0

    def solve_mass(self, vector: Array) -> Array:
        """Solve with a regular, constant mass matrix, which is factorised once."""
        mass, arithmetic = self.mass, self.arithmetic
        if mass.identity:
            return vector
        try:
            with quiet():
                if mass.solver is None:
                    layout = self.layout([mass.pattern])
                    exact = layout.direct and arithmetic is DOUBLE
                    mass.solver = layout.solver([1.0], [mass.values]), exact
                    self.stats.nlu += 1
                solve, exact = mass.solver
                solution = arithmetic.correction(solve, vector)
                return solution if exact else self._refine(solve, vector, solution)
        except LinearSolverError as error:
            raise StepFailure(
                f"A solve with the mass matrix failed: {error}. Use k=0, which needs none."
            ) from error

    def _refine(self, solve: Solve, vector: Array, solution: Array) -> Array:
        def size(values: Array) -> Any:
            return self.rhs.ranks.max(abs(values).max())

        before = size(solution)
        # An inexact solve is repeated on its residual until that is down to rounding.
        while before > FEW_ULPS * self.arithmetic.eps * size(solution):
            update = self.arithmetic.correction(solve, vector - self.mass.times(solution))
            if not size(update) < before / 2:
                break
            solution, before = solution + update, size(update)
        return solution
