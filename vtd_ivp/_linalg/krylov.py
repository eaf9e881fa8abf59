"""The choice between factors and iterations, and the layout that stands for the latter."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from .. import _compiled
from .._common import Array
from .budget import Budget, widest_front
from .choice import choose_layout
from .gmres import Gmres
from .iterations import MOST_ITERATIONS, KrylovSystems
from .layout import Layout, LinearSolverError
from .pattern import Pattern
from .preconditioner import Preconditioner
from .workers import Solve

# A system outside Newton's method is solved to this share of its residual.
SINGLE = 1e-9
# For the costs of a step: the iterations that a solve is expected to take.
USUAL_ITERATIONS = 10
# On smaller systems GMRES is hardly ever restarted, and so cannot fail where BiCGStab may.
LANES_FROM = 64
# Factors that take no more multiplications for each entry cost as much as a few iterated solves.
FEW_OPERATIONS = 100
# A larger grid that is wide enough for iterations seldom takes so few, and ordering it in vain
# cost a twentieth of a run.
COUNTED = 4000


class Plan:
    """Lays out a problem's matrices. Unless iterations are `required`, it chooses.

    Attributes
    ----------
    point : (float, ndarray)
        The latest time and state, for the preconditioner.
    """

    def __init__(
        self,
        mass: Any,
        jacobian: Any,
        size: int,
        required: bool,
        preconditioner: Preconditioner | None,
        point: tuple[float, Array],
    ) -> None:
        self.mass, self.stats, self.ranks = mass, mass.rhs.stats, mass.rhs.ranks
        self.size, self.point = size, point
        self._constant = jacobian.constant
        self._fronts: dict[tuple[Pattern, ...], float] = {}
        self._first = jacobian.pattern, jacobian.initial  # whose zeros may be stored
        self.required, self.abandoned = required, False
        self.preconditioner = preconditioner

    def __call__(self, patterns: Sequence[Pattern]) -> Layout:
        """Return the layout for sums of matrices with these patterns."""
        if self.required:
            return KrylovLayout(patterns, self, None)
        if self.abandoned or any(p.dense for p in patterns):
            return choose_layout(patterns)
        key = tuple(patterns)
        if key not in self._fronts:
            self._fronts[key] = float(widest_front(patterns))
        budget = Budget(patterns, self._fronts[key], _compiled.kernel is not None, self._constant)
        if not budget.promising or self._few_operations(patterns):
            return choose_layout(patterns)
        bounded = not self.mass.singular or self._bounded(patterns[-1])
        return KrylovLayout(patterns, self, budget) if bounded else choose_layout(patterns)

    def _bounded(self, pattern: Pattern) -> bool:
        """Tell whether a residual bounds the error in spite of algebraic equations."""
        first, entries = self._first
        return self.mass.only_prescribes(pattern, entries if pattern is first else None)

    def _few_operations(self, patterns: Sequence[Pattern]) -> bool:
        """Count them where that takes little, since the width of a graph may overstate them."""
        if patterns[0].n > COUNTED and not self.mass.rhs.recorded:
            return False
        layout = choose_layout(patterns)
        most = FEW_OPERATIONS * sum(pattern.size for pattern in patterns)
        return layout.in_lanes() and layout.work()[0] <= most


class KrylovLayout(Layout):
    """Stores no factors."""

    name = "krylov"
    direct = False

    def __init__(self, patterns: Sequence[Pattern], plan: Plan, budget: Budget | None) -> None:
        super().__init__(patterns)
        self.plan, self.budget = plan, budget
        self._pair = patterns[0], patterns[-1]

    def work(self) -> tuple[float, float]:
        entries = self.plan.size if self.plan.ranks.shared else sum(p.size for p in self.patterns)
        return entries, USUAL_ITERATIONS * entries

    def abandon(self) -> None:
        """Leave the rest of the run to the direct solver."""
        self.abandoned = self.plan.abandoned = True

    @cached_property
    def _joined(self) -> Pattern:
        return self._pair[0].joined(self._pair[1]).joined(Pattern.identity(self.n))

    def iteration(self) -> Any:
        """Return an iteration for the shifted systems, with the methods of `Gmres`."""
        plan, kernel = self.plan, _compiled.kernel
        known = self.n >= LANES_FROM and not any(p.opaque or p.dense for p in self.patterns)
        # Incomplete factors without pivoting need a diagonal, which a constraint may lack.
        own = plan.preconditioner is None and not plan.ranks.shared
        if kernel is not None and known and own and self._has_diagonal():
            return kernel.LaneKrylov(self._joined, *self._pair)
        return Gmres(self._pair, plan.mass.identity, plan.ranks)

    def _has_diagonal(self) -> bool:
        pattern, mass = self._pair[1], self.plan.mass
        if not mass.singular:
            return True
        own = np.zeros(self.n, bool)
        own[pattern.rows[pattern.rows == pattern.columns]] = True
        return bool((own | (mass.diagonal != 0)).all())

    def systems(self, workers: int | None) -> KrylovSystems:
        return KrylovSystems(self)

    def solver(self, factors: Sequence[Any], values: Sequence[Array]) -> Solve:
        plan, iteration = self.plan, self.iteration()
        shift, h = factors[0], -factors[1] if len(factors) > 1 else 0.0
        iteration.factor(np.array([shift], complex), h, values[0], values[-1])
        if plan.preconditioner is not None and h:
            iteration.preconditioner = plan.preconditioner.fit(*plan.point, h / shift)
        parts = zip(self.patterns, factors, values, strict=True)
        rows = sum(abs(factor) * p.row_sums(abs(entries)) for p, factor, entries in parts)
        if not plan.ranks.all(np.all(rows)):
            raise LinearSolverError("the matrix is singular")
        direct: list[Solve] = []
        most = 2 * MOST_ITERATIONS  # since no shorter step would help

        def solve(b: Array) -> Array:
            size = plan.ranks.max(abs(b / rows).max())
            if direct or not 0 < size < inf:
                return direct[0](b) if direct else b * size
            iteration.start(b[None].astype(complex), 1 / (size * rows))
            count = iteration.advance(np.array([SINGLE]), most)
            plan.stats.linear_iterations += count
            if count <= most:
                return iteration.solutions()[0].real.copy()
            if self.budget is None or h:
                raise LinearSolverError("the Krylov solver did not converge")
            direct.append(choose_layout(self.patterns).solver(factors, values))
            return direct[0](b)

        return solve
