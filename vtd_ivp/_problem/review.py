"""Checking a Jacobian by differences against `fun`, for entries that it lacks."""

from __future__ import annotations

import numpy as np

from .._common import Array, quiet
from .._linalg.pattern import Pattern
from .._scales import EPS, MANY_ULPS, WIDE_STEP
from .differences import AGREEMENT, MAX_LEVELS, DifferencedJacobian
from .problem import Problem
from .sparsity import find_pattern

# A guessed pattern is given up after it has been widened this often, or before the run would
# fail, if the dense one has at most this many equations.
WIDENINGS = 8
LARGEST_DENSE = 1500


class Review:
    """Mends a guessed pattern, or differences that are lost in rounding."""

    def __init__(self, problem: Problem) -> None:
        self._problem, jacobian = problem, problem.jacobian
        self._jacobian = jacobian if isinstance(jacobian, DifferencedJacobian) else None
        self._fruitless = self._skips = self._widenings = 0

    def inspect(self, t: float, y: Array, entries: Array | None = None) -> bool:
        """Look at the Jacobian of this state, and tell whether later ones will be better."""
        jacobian, rhs = self._jacobian, self._problem.rhs
        if jacobian is None or jacobian.exact or not np.isfinite(y).all():
            return False
        entries = jacobian.values(t, y, 0 * y) if entries is None else entries
        base = rhs.uncounted(t, y)
        for move in self._moves(y):
            response = rhs.uncounted(t, y + move)
            if self._mismatch(y, move, base, response, entries):
                break
        else:
            return False
        # What follows costs more, so it is done ever more rarely while it finds nothing.
        self._skips -= 1
        if self._skips >= 0:
            return False
        if jacobian.guessed:
            self._widenings += 1
            if self._widenings > WIDENINGS and self.give_up():
                return True
            if jacobian.widen(find_pattern(rhs, t, y, y + self._moves(y)[0])):
                return True
        state, known = self._problem.state, self._problem.state.levels
        for state.levels in range(max(known + 1, 2), min(known + 3, MAX_LEVELS) + 1):
            if not self._mismatch(y, move, base, response, jacobian.values(t, y, 0 * y)):
                return True
        state.levels, self._fruitless = known, self._fruitless + 1
        self._skips = 2**self._fruitless - 2
        return False

    def _moves(self, y: Array) -> list[Array]:
        """Return a move of all components, and one of those that it would drown."""
        with quiet():
            move = WIDE_STEP * self._problem.tolerance.typical(y)
            move *= np.random.default_rng(self._fruitless).uniform(0.5, 1, len(y))
            move = np.where((2 * move < abs(y)) == (y.real < 0), move, -move)
            small = abs(move) < AGREEMENT * abs(move).max()
        return [move, move * small] if small.any() else [move]

    def give_up(self) -> bool:
        """Replace a guessed pattern by the dense one, and tell whether there was one to replace."""
        jacobian, n = self._jacobian, self._problem.rhs.n
        return (
            jacobian is not None
            and jacobian.guessed
            and n <= LARGEST_DENSE
            and jacobian.widen(Pattern(n))
        )

    def _mismatch(
        self, y: Array, move: Array, base: Array, response: Array, entries: Array
    ) -> bool:
        matrix = self._problem.jacobian.pattern.matrix(entries)
        with quiet():
            sizes, miss = abs(matrix), abs(response - base - matrix @ move)
            noise = MANY_ULPS * EPS * (abs(base) + sizes @ abs(y))
            return not (miss <= AGREEMENT * (sizes @ abs(move)) + noise).all()
