"""The Jacobian by grouped differences."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.pattern import Pattern
from .._scales import RESOLVED, SPARE_NUMBERS, WIDE_STEP
from .._scheme.arithmetic import Arithmetic
from .jacobian import Jacobian
from .rhs import RightHandSide
from .sparsity import find_pattern
from .tolerance import Tolerance

# Where differences are lost in rounding, up to so many increments are tried, each RESOLVED times
# the last. An entry takes the first that the next one bears out to this share.
MAX_LEVELS = 9
AGREEMENT = 0.05


def _outward(steps: Array, y: Array) -> Array:
    return np.where(y.real < 0, -abs(steps), abs(steps))


class DifferencedJacobian(Jacobian):
    """Forward differences, one call of `fun` for each group of columns."""

    def __init__(
        self, rhs: RightHandSide, pattern: Pattern, tolerance: Tolerance, arithmetic: Arithmetic
    ) -> None:
        super().__init__(rhs)
        self.pattern, self._tolerance, self._arithmetic = pattern, tolerance, arithmetic

    def increments(self, y: Array, change: Array, base: Array) -> Array:
        """Return the step for each component. The kernel repeats this formula."""
        tolerance, lower = self._tolerance, self._arithmetic.lower
        size, typical = np.maximum(tolerance.moduli(y), abs(change)), tolerance.typical(y)
        if not size.all() and self.rhs.atol is not None:
            # As in CVODE, what is zero is taken to move as far in its `atol` as the fastest does.
            atol = np.where(np.isfinite(self.rhs.atol), self.rhs.atol, 0)
            moves = np.where(atol > 0, abs(self.rhs.state.h * base) / atol, 0)
            typical = np.where(
                size > 0, typical, np.fmax(typical, np.fmin(atol * moves.max(), abs(y).max()))
            )
        size = np.where(size > 0, np.maximum(size, np.minimum(tolerance.atol, typical)), typical)
        floor = np.minimum(self.survival * abs(y).max(), tolerance.atol)
        steps = np.maximum(
            np.maximum(self.rhs.state.precision**0.5 * size, floor), self._arithmetic.tiny
        )
        down = (
            np.where(change == 0, lower(base), lower(change)).real < 0
        ) != self.rhs.state.backward
        # Never across zero, so that a concentration keeps its sign.
        return np.where(np.where(2 * steps < abs(y), down, lower(y).real < 0), -steps, steps)

    def _entries(self, t: Any, y: Array, change: Array) -> Array:
        self.rhs.stats.njev += 1
        base = self.rhs.uncounted(t, y)
        with quiet():
            steps = self.increments(y, change, base)
        entries = self._quotients(t, y, base, steps)
        if self.rhs.state.levels:
            entries = self._recover(t, y, base, entries, steps)
        return self._arithmetic.lower(entries)

    def _quotients(self, t: Any, y: Array, base: Array, steps: Array) -> Array:
        rhs, pattern = self.rhs, self.pattern
        groups, count = pattern.groups, pattern.group_count
        batch = max(SPARE_NUMBERS // rhs.n, 1)
        entries = np.empty(pattern.size, dtype=y.dtype)
        with quiet():
            moved = y + steps
        for first in range(0, count, batch):
            chosen = np.arange(first, min(first + batch, count))
            states = np.where(groups == chosen[:, None], moved, y)
            if rhs.vectorized and rhs.floor is None and not rhs.recorded:
                results = rhs.columns(t, states)
            else:
                results = np.array([rhs.uncounted(t, state) for state in states])
            with quiet():
                self._scatter(entries, results - base, first, moved - y)
        return entries

    def _scatter(self, entries: Array, differences: Array, first: int, steps: Array) -> None:
        pattern = self.pattern
        if pattern.dense:
            part = slice(first, first + len(differences))
            pattern.matrix(entries)[:, part] = differences.T / steps[part]
            return
        group = pattern.groups[pattern.columns] - first
        mine = np.flatnonzero((group >= 0) & (group < len(differences)))
        entries[mine] = differences[group[mine], pattern.rows[mine]] / steps[pattern.columns[mine]]

    def _recover(self, t: Any, y: Array, base: Array, entries: Array, steps: Array) -> Array:
        """Replace the entries that these steps have left to rounding by those from larger ones."""
        finer, doubtful = entries, np.ones(len(entries), bool)
        for _ in range(self.rhs.state.levels):
            with quiet():
                small = 2 * RESOLVED * abs(steps) < abs(y)
                steps = RESOLVED * np.where(small, steps, _outward(steps, y))
            coarser = self._quotients(t, y, base, steps)
            with quiet():
                agreed = doubtful & (abs(coarser - finer) < AGREEMENT * abs(finer))
            entries, finer, doubtful = np.where(agreed, finer, entries), coarser, doubtful & ~agreed
        return entries

    def guess_pattern(self, t: float, y: Array) -> None:
        """Replace the dense pattern by the entries that exist near this state, if they are few."""
        # Off the given state, whose zeros and symmetries hide entries, and towards zero, where a
        # fraction stays in its range.
        with quiet():
            steps = WIDE_STEP * np.random.default_rng(0).uniform(0.5, 1, len(y))
            steps *= self._tolerance.typical(y)
            steps = np.where((abs(y) > 2 * steps) & (y.real > 0), -steps, steps)
            state, moved = y + steps, y + 2 * steps
        self.pattern = find_pattern(self.rhs, t, state, moved)
        self.guessed = not self.pattern.dense

    def widen(self, pattern: Pattern) -> bool:
        """Add entries to a guessed pattern, and tell whether any was new."""
        known = self.pattern
        wider = known.joined(pattern)
        if wider.size > known.size:
            self.pattern, self.guessed = wider, not wider.dense
        return self.pattern is not known
