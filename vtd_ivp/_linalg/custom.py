"""The user's own linear solver in the place of LU factors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._common import Array
from .layout import DenseLayout, LinearSolverError, SparseLayout, Storage
from .pattern import Pattern
from .workers import Solve

# A solution that leaves more of the residual would make Newton's increments look small.
LARGEST_RESIDUAL = 0.1
# What a solver raises to report that it failed; anything else is a bug and propagates.
SOLVER_ERRORS = (np.linalg.LinAlgError, RuntimeError, ArithmeticError)


class CustomLayout(Storage):
    """Hands each matrix to `linear_solver`, and checks what its solves return."""

    name = "custom"
    direct = False

    def __init__(self, patterns: Sequence[Pattern], linear_solver: Callable[..., Any]) -> None:
        super().__init__(patterns)
        dense = any(pattern.dense for pattern in patterns)
        self._storage = DenseLayout(patterns) if dense else SparseLayout(patterns)
        self._linear_solver = linear_solver
        self.size = self._storage.size

    def places(self, pattern: Pattern) -> Array:
        return self._storage.places(pattern)

    def work(self) -> tuple[float, float]:
        return self._storage.work()

    def factorize(self, factors: Sequence[Any], values: Sequence[Array]) -> Solve:
        """Leave the rows as they are, since the user's solver may count on symmetry."""
        return self.factor(self.assemble(factors, values))

    def factor(self, storage: Array) -> Solve:
        matrix: Any = self._storage.matrix(storage)
        solves = {False: self._prepare(matrix)}

        def solve(b: Array, transposed: bool = False) -> Array:
            if transposed not in solves:
                solves[True] = self._prepare(matrix.T.tocsc() if issparse(matrix) else matrix.T)
            return solves[transposed](b)

        return solve

    def _prepare(self, matrix: Any) -> Solve:
        solve = _guarded(self._linear_solver, matrix.copy())
        if not callable(solve):
            raise ValueError(
                "`linear_solver` must return a function that solves with the matrix, "
                f"but returned {type(solve).__name__}."
            )
        return lambda b: _checked_solve(solve, matrix, b)


def _guarded(function: Callable[..., Any], argument: Any) -> Any:
    try:
        return function(argument)
    except SOLVER_ERRORS as error:
        raise LinearSolverError(f"`linear_solver` raised {error!r}") from error


def _checked_solve(solve: Callable[..., Any], matrix: Any, b: Array) -> Array:
    size = abs(b).max()
    if size == 0:
        return b
    # Unit size keeps the solver's absolute tolerance from swallowing a small residual.
    b = b / size
    x = _guarded(solve, b.copy())
    if isinstance(x, tuple) and len(x) == 2 and np.ndim(x[0]):
        x, info = x
        if info != 0:
            raise LinearSolverError(f"`linear_solver` returned info = {info}")
    if np.size(x) != len(b):
        raise ValueError(
            f"The function from `linear_solver` must return shape {b.shape}, "
            f"but returned shape {np.shape(x)}."
        )
    x = np.ravel(x)
    if not np.linalg.norm(matrix @ x - b) <= LARGEST_RESIDUAL * np.linalg.norm(b):
        raise LinearSolverError("`linear_solver` returned a vector that does not solve the system")
    return x * size
