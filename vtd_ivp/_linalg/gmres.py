"""Flexible GMRES, one shifted system after the other.

SciPy's has no seam for the reductions, stops by the 2-norm, and needs a linear preconditioner.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy.linalg import solve_triangular

from .._common import Array
from .._ranks import Ranks
from .._scales import EPS, MANY_ULPS
from .layout import LinearSolverError
from .pattern import Pattern, Product

RESTART = 30
# A cycle must bring the 2-norm of the residual down to this share.
STAGNANT = 0.9
# A vector is made orthogonal once more if so little of it is left.
CANCELLED = 0.1
NOT_FINITE = "a product or the preconditioner is not finite"


def by_parts(function: Product, vector: Array) -> Array:
    """Apply a real function to a vector that may be complex."""
    if vector.dtype.kind != "c":
        return function(vector)
    result = np.empty_like(vector)
    result.real, result.imag = function(vector.real.copy()), function(vector.imag.copy())
    return result


class Gmres:
    """Solves ``(shift M - h J) x = b`` for each shift, from real products alone.

    Attributes
    ----------
    preconditioner : callable or None
        One real function for all shifts. Without it, each has its diagonal as far as it is known.
    """

    preconditioner: Product | None = None

    def __init__(self, patterns: Sequence[Pattern], identity: bool, ranks: Ranks) -> None:
        self._patterns, self._identity, self._ranks = patterns, identity, ranks

    def factor(self, shifts: Array, h: float, mass: Array, jacobian: Array) -> None:
        """Take the matrices."""
        first, second = self._patterns
        self._shifts = [shift if shift.imag else shift.real for shift in shifts]
        self._h, self._jacobian = h, second.product(jacobian)
        self._mass = None if self._identity else first.product(mass)
        inertia, own = first.matrix(mass).diagonal(), second.matrix(jacobian).diagonal()
        # An estimate would only blur the spectrum, but an algebraic equation has nothing else.
        self._diagonals = inertia, own * (inertia == 0) if second.opaque else own

    def start(self, right_sides: Array, weights: Array) -> None:
        """Begin with one right side for each shift, and the weight of each row's residual."""
        self._weights, self._solutions = weights, np.zeros_like(right_sides)
        self._residuals = [
            (b if shift.imag else b.real) * weights
            for shift, b in zip(self._shifts, right_sides, strict=True)
        ]

    def advance(self, targets: Array, most: int) -> int:
        """Iterate until no weighted residual exceeds its target, and return the longest count.

        That is above `most` if it has given up.
        """
        return max(self._solve(index, target, most) for index, target in enumerate(targets))

    def solutions(self) -> Array:
        """Return a row for each shift."""
        return self._solutions

    def _largest(self, vector: Array) -> float:
        return float(self._ranks.max(abs(vector).max()))

    def _norm(self, vector: Array) -> float:
        return float(self._ranks.sum(np.vdot(vector, vector).real)) ** 0.5

    def _solve(self, index: int, target: float, most: int) -> int:
        self._shift, count = self._shifts[index], 0
        if self.preconditioner is None:
            diagonal = self._shift * self._diagonals[0] - self._h * self._diagonals[1]
            self._inverse = 1 / (np.where(diagonal == 0, 1, diagonal) * self._weights)
        while not (size := self._largest(self._residuals[index])) <= target:
            if not size < inf:
                raise LinearSolverError(NOT_FINITE)
            if count > most:
                break
            change, left, made = self._cycle(self._residuals[index] / size, target / size)
            self._solutions[index] += size * change
            self._residuals[index], count = size * left, count + made
        return count

    def _precondition(self, vectors: Array) -> Array:
        if self.preconditioner is None:
            return vectors * self._inverse
        return by_parts(self.preconditioner, vectors / self._weights)

    def _image(self, vector: Array) -> Array:
        image = by_parts(self._jacobian, vector)
        image *= -self._h
        image += self._shift * (vector if self._mass is None else by_parts(self._mass, vector))
        image *= self._weights
        return image

    def _cycle(self, residual: Array, target: float) -> tuple[Array, Array, int]:
        """Return a change of the solution, the residual that it leaves, and the iterations."""
        shape, dtype = (RESTART + 1, len(residual)), residual.dtype
        basis = np.empty(shape, dtype)  # rows that are never reached take no memory
        directions = None if self.preconditioner is None else np.empty(shape, dtype)
        triangle, turns = np.zeros((RESTART, RESTART), dtype), np.eye(RESTART + 1, dtype=dtype)
        norm = self._norm(residual)
        basis[0], peak, done = residual / norm, 1.0, False
        for j in range(RESTART):
            direction = self._precondition(basis[j])
            if directions is not None:
                directions[j] = direction
            column = turns[: j + 2, : j + 2] @ self._extend(basis, j, self._image(direction))
            top, below = column[j:]
            length = np.hypot(abs(top), abs(below))
            if not length > MANY_ULPS * EPS * abs(column).max():
                raise LinearSolverError("the matrix or the preconditioner is singular")
            turn = np.array([[np.conj(top), np.conj(below)], [-below, top]]) / length
            turns[j : j + 2] = turn @ turns[j : j + 2]
            triangle[:j, j], triangle[j, j] = column[:j], length
            share = turns[j + 1, 0]  # of the 2-norm that is left
            if abs(share) * peak <= target or j == RESTART - 1:
                residual = (norm * share * turns[j + 1, : j + 2].conj()) @ basis[: j + 2]
                size = self._largest(residual)
                if done := size <= target:
                    break
                peak = size / abs(share)
        if not (done or abs(share) < STAGNANT):
            raise LinearSolverError("the Krylov iteration has stalled")
        amounts = solve_triangular(triangle[: j + 1, : j + 1], norm * turns[: j + 1, 0])
        if directions is None:
            return self._precondition(amounts @ basis[: j + 1]), residual, j + 1
        return amounts @ directions[: j + 1], residual, j + 1

    def _extend(self, basis: Array, j: int, vector: Array) -> Array:
        """Add the part of a vector that is new to the basis, and return its coordinates."""
        known, column = basis[: j + 1], np.zeros(j + 2, vector.dtype)
        for _ in range(2):
            parts = self._ranks.sum((known @ vector.conj()).conj())
            vector -= parts @ known
            column[:-1] += parts
            column[-1] = norm = self._norm(vector)
            if not norm < CANCELLED * np.linalg.norm(parts):
                break
        if not np.isfinite(column).all():
            raise LinearSolverError(NOT_FINITE)
        if norm <= MANY_ULPS * EPS * abs(column).max():
            column[-1], norm = 0, inf
        np.multiply(vector, 1 / norm, out=basis[j + 1])
        return column
