"""The user's preconditioner, and when it has aged."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan
from typing import Any

import numpy as np

from .._common import Array
from .custom import SOLVER_ERRORS
from .layout import LinearSolverError
from .pattern import Product

# It serves any gamma within this factor of its own,
GAMMA_RANGE = 4.0
# until it has taken this many iterations beyond SLOWER times what it took at first.
WASTE, SLOWER = 20.0, 1.5


class Preconditioner:
    """Builds it on demand. All ranks do so together, since they see the same counts."""

    def __init__(self, build: Callable[..., Any], rhs: Any) -> None:
        self._build, self._rhs = build, rhs
        self._solve: Product | None = None
        self._gamma = self._pace = nan  # iterations per digit while it was new
        self._waste = 0.0

    def fit(self, t: float, y: Array, gamma: float) -> Product:
        """Return a function that roughly solves with M - gamma J."""
        suits = 1 / GAMMA_RANGE <= gamma / self._gamma <= GAMMA_RANGE
        if self._solve is None or not suits or self._waste > WASTE:
            self._solve = None  # frees its memory for the next
            self._solve = self._renew(t, y, gamma)
            self._gamma, self._pace, self._waste = gamma, nan, 0.0
        return self._solve

    def _renew(self, t: float, y: Array, gamma: float) -> Product:
        rhs, failure = self._rhs, None
        rhs.stats.nlu += 1
        try:
            solve = self._build(t, rhs.outward(rhs.shown(y)).copy(), gamma)
        except SOLVER_ERRORS as error:
            failure = f"`preconditioner` raised {error!r}"
        if rhs.ranks.any(failure is not None):
            raise LinearSolverError(failure or "`preconditioner` failed on another rank")
        if not rhs.ranks.all(callable(solve)):
            raise ValueError(
                "`preconditioner` must return a function that solves with M - gamma J, "
                f"but returned {type(solve).__name__}."
            )

        def guarded(b: Array) -> Any:
            try:
                return solve(b)
            except SOLVER_ERRORS:  # the next reduction takes it to all ranks
                return np.full_like(b, nan)

        return rhs.on_parts("The result of the function from `preconditioner`", guarded)

    def served(self, iterations: int, digits: float) -> None:
        """Note a solve that has gained so many digits."""
        digits = max(digits, 1.0)
        if self._pace != self._pace:
            self._pace = iterations / digits
        self._waste = max(self._waste + iterations - SLOWER * self._pace * digits, 0.0)

    def failed(self) -> None:
        """Note a solve that has not converged."""
        self._waste = inf
