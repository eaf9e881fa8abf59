"""The Jacobian by grouped differences."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.pattern import Pattern
from .._scheme.arithmetic import Arithmetic
from .jacobian import Jacobian
from .rhs import RightHandSide
from .sparsity import find_pattern
from .tolerance import Tolerance

# A difference has three digits if it is this many roundings of the terms in its equation.
RESOLVED = 1e3
# Each further pass over the differences that were lost in rounding has this much larger steps.
COARSER = 1e4
MAX_PASSES = 6
# A vectorized `fun` gets all groups at once up to this many numbers.
LARGEST_BATCH = 4_000_000
# Relative size of the moves that reveal which entries exist.
PROBE = 1e-4


class DifferencedJacobian(Jacobian):
    """Forward differences, one call of `fun` for each group of columns."""

    # Passes with larger steps, for entries whose differences are lost in rounding.
    passes = 0

    def __init__(
        self, rhs: RightHandSide, pattern: Pattern, tolerance: Tolerance, arithmetic: Arithmetic
    ) -> None:
        super().__init__(rhs)
        self.pattern, self._tolerance, self._arithmetic = pattern, tolerance, arithmetic

    def increments(self, y: Array, change: Array) -> Array:
        """Return the step for each component. The kernel repeats this formula."""
        tolerance, lower = self._tolerance, self._arithmetic.lower
        size, typical = np.maximum(tolerance.moduli(y), abs(change)), tolerance.typical(y)
        size = np.where(size > 0, np.maximum(size, np.minimum(tolerance.atol, typical)), typical)
        floor = np.minimum(self.survival * abs(y).max(), tolerance.atol)
        steps = np.maximum(np.maximum(self.rhs.noise**0.5 * size, floor), self._arithmetic.tiny)
        down = (lower(change).real < 0) != self.backward
        # Never across zero, so that a concentration keeps its sign.
        return np.where(np.where(2 * steps < abs(y), down, lower(y).real < 0), -steps, steps)

    def _entries(self, t: Any, y: Array, change: Array) -> Array:
        self.rhs.stats.njev += 1
        base = self.rhs.uncounted(t, y)
        with quiet():
            steps = self.increments(y, change)
        entries = self._quotients(t, y, base, steps)
        for level in range(1, self.passes + 1):
            entries, steps = self._recover(t, y, base, entries, steps, level)
        return self._arithmetic.lower(entries)

    def _quotients(self, t: Any, y: Array, base: Array, steps: Array) -> Array:
        rhs, pattern = self.rhs, self.pattern
        groups, count = pattern.groups, pattern.group_count
        batch = max(LARGEST_BATCH // rhs.n, 1)
        entries = np.empty(pattern.size, dtype=y.dtype)
        with quiet():
            moved = y + steps
        for first in range(0, count, batch):
            chosen = np.arange(first, min(first + batch, count))
            states = np.where(groups == chosen[:, None], moved, y)
            if rhs.vectorized and rhs.floor is None and not rhs.stats.jit:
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

    def _recover(
        self, t: Any, y: Array, base: Array, entries: Array, steps: Array, level: int
    ) -> tuple[Array, Array]:
        """Replace the entries that these steps left to rounding by those from larger steps."""
        pattern, noise = self.pattern, self.rhs.noise
        with quiet():
            least = noise * COARSER**level * (abs(y).max() or 1)
            larger = np.where(abs(steps) < least, np.where(y.real < 0, -least, least), steps)
        if (larger == steps).all():
            return entries, steps
        coarse = self._quotients(t, y, base, larger)
        with quiet():
            # Both must agree that the difference was lost, or the larger step met a switch or ran
            # up an exponential.
            lost = np.ones(pattern.size, bool)
            for sizes in (
                abs(entries),
                np.fmax(abs(entries), np.where(np.isfinite(coarse), abs(coarse), 0)),
            ):
                terms = abs(base) + pattern.matrix(sizes) @ abs(y)
                lost &= (
                    sizes * abs(steps)[pattern.columns] <= RESOLVED * noise * terms[pattern.rows]
                )
        return np.where(lost & np.isfinite(coarse), coarse, entries), larger

    def guess_pattern(self, t: float, y: Array) -> None:
        """Replace the dense pattern by the entries that exist near this state, if they are few."""
        # Off the given state, whose zeros and symmetries hide entries, and towards zero, where a
        # fraction stays in its range.
        with quiet():
            steps = PROBE * np.random.default_rng(0).uniform(0.5, 1, len(y))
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
