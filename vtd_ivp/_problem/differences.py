"""The Jacobian by grouped differences."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.pattern import Pattern, PatternGrew
from .._scheme.arithmetic import Arithmetic
from .jacobian import Jacobian
from .rhs import RightHandSide
from .sparsity import find_pattern
from .tolerance import Tolerance

# An algebraic equation may add a small variable to the largest one. An increment survives that
# with three digits if it is this many roundings of the largest.
SURVIVING_ROUNDINGS = 1e3
# A directional derivative this far from the pattern's Jacobian calls for a new search.
MISMATCH = 0.01
# A vectorized `fun` gets all groups at once up to this many numbers.
LARGEST_BATCH = 4_000_000


class DifferencedJacobian(Jacobian):
    """Forward differences, one call of `fun` for each group of columns."""

    def __init__(
        self,
        rhs: RightHandSide,
        pattern: Pattern,
        tolerance: Tolerance,
        algebraic: bool,
        arithmetic: Arithmetic,
    ) -> None:
        self.pattern = pattern
        self._rhs, self._tolerance, self._arithmetic = rhs, tolerance, arithmetic
        self.relative = arithmetic.eps**0.5
        self.survival = SURVIVING_ROUNDINGS * arithmetic.eps if algebraic else 0.0
        self.inward = self._guessed = False
        self._complaints = 0

    def increments(self, y: Array, change: Array) -> Array:
        """Return the step for each component. The kernel repeats this formula."""
        tolerance = self._tolerance
        size, typical = np.maximum(abs(y), abs(change)), tolerance.typical(y)
        size = np.where(size > 0, np.maximum(size, np.minimum(tolerance.atol, typical)), typical)
        floor = np.full(len(y), self.survival * abs(y).max())
        floor = np.where(tolerance.atol > 0, np.minimum(floor, tolerance.atol), floor)
        steps = np.maximum(np.maximum(self.relative * size, floor), self._arithmetic.tiny)
        # Away from zero, so that a concentration keeps its sign.
        if self.inward:
            steps = np.where(2 * steps < abs(y), -steps, steps)
        return np.where(self._arithmetic.lower(y).real < 0, -steps, steps)

    def values(self, t: Any, y: Array, change: Array) -> Array:
        """See `Jacobian`."""
        rhs, pattern = self._rhs, self.pattern
        rhs.stats.njev += 1
        base = rhs.uncounted(t, y)
        with quiet():
            moved = y + self.increments(y, change)
        groups, count = pattern.groups, pattern.group_count
        batch = max(LARGEST_BATCH // rhs.n, 1)
        entries = np.empty(pattern.size, dtype=y.dtype)
        for first in range(0, count, batch):
            chosen = np.arange(first, min(first + batch, count))
            states = np.where(groups == chosen[:, None], moved, y)
            if rhs.vectorized:
                results = rhs.columns(t, states.T.copy()).T
            else:
                results = np.array([rhs.uncounted(t, state) for state in states])
            with quiet():
                self._scatter(entries, results - base, first, moved - y)
        return self._arithmetic.lower(entries)

    def _scatter(self, entries: Array, differences: Array, first: int, steps: Array) -> None:
        pattern = self.pattern
        if pattern.dense:
            part = slice(first, first + len(differences))
            pattern.matrix(entries)[:, part] = differences.T / steps[part]
            return
        group = pattern.groups[pattern.columns] - first
        mine = np.flatnonzero((group >= 0) & (group < len(differences)))
        entries[mine] = differences[group[mine], pattern.rows[mine]] / steps[pattern.columns[mine]]

    def search_pattern(self, t: float, y: Array) -> None:
        """Replace the dense pattern by the entries that exist near this state, if they are few."""
        self.pattern = find_pattern(self._rhs, t, y, self._tolerance.typical(y))
        self._guessed = not self.pattern.dense

    def review(self, t: Any, y: Array) -> None:
        """See `Jacobian`."""
        # The differences may have straddled a switch in `fun`, so the next go the other way.
        self.inward = not self.inward
        self._complaints += 1
        # Only at powers of two, which bounds the cost when the pattern is not to blame.
        if not self._guessed or self._complaints & (self._complaints - 1):
            return
        rest = np.zeros_like(y)
        matrix = self.pattern.matrix(self.values(t, y, rest))
        with quiet():
            move = self.increments(y, rest) * np.random.default_rng(1).uniform(0.5, 1, len(y))
        base, moved = self._rhs.uncounted(t, y), self._rhs.uncounted(t, y + move)
        with quiet():
            noise = SURVIVING_ROUNDINGS * self._arithmetic.eps * abs(base)
            allowed = MISMATCH * (abs(matrix) @ abs(move)) + noise
            if (abs(moved - base - matrix @ move) <= allowed).all():
                return
        known = self.pattern.size
        self._widen(find_pattern(self._rhs, t, y, self._tolerance.typical(y)))
        self._guessed = not self.pattern.dense
        if self.pattern.size > known:
            raise PatternGrew
