"""Whether iterations cost less than factors would, judged from counts and sizes alone."""

from __future__ import annotations

from collections.abc import Sequence
from math import log2
from typing import Any

import numpy as np
from scipy import sparse

from .layout import SMALL_WORK, WORTH_REORDERING
from .ordering import HUB
from .pattern import Pattern

# Rough times in microseconds for one shift, fitted to grids in two and three dimensions. With a
# widest front w, SuperLU takes this per w^3 and per entry of its factors,
PER_CUBE, PER_FILL = 0.004, 0.05
# which are this many per w^2 and per n log2(w),
FILL_PER_SQUARE, FILL_PER_LEVEL = 20.0, 5.0
# and a solve takes this per entry. The kernel's are faster, but not once they outgrow the cache.
SOLVE = 0.003
# One iteration for three shifts, per entry of the matrix and per unknown, in lanes or by GMRES.
ITERATION = {True: (0.002, 0.03), False: (0.01, 0.3)}
SHIFTS = 3
# Factors serve about this many solves, by whether the Jacobian is constant.
SOLVES_PER_FACTORS = {False: 10, True: 25}
# Iterating is tried if SuperLU would take as long as this many iterations per solve.
WORTH_TRYING = 25
# It begins with this share of a factorisation as its credit, and saves up no more than one.
CREDIT = 0.5


def widest_front(patterns: Sequence[Pattern]) -> int:
    """Estimate the largest separator of the matrices' graph, by a bandwidth."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

    width = max(abs(pattern.rows - pattern.columns).max(initial=1) for pattern in patterns)
    if width <= WORTH_REORDERING:
        return int(width)
    graph: Any = sum(sparse.csr_matrix(p.matrix(np.ones(p.size, np.int8))) for p in patterns)
    coupled = np.diff(graph.indptr) > (graph.diagonal() != 0)  # unlike a Dirichlet row
    graph = (graph + graph.T).tocsr()
    degrees = np.diff(graph.indptr)
    usual = degrees <= HUB * degrees.mean()  # the others are eliminated last, and cause no fill
    kept = usual & coupled
    if not kept.any():
        return 1
    if not kept.all():
        graph = graph[kept][:, kept]
    rank = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    rows, columns = graph.nonzero()
    cycles = np.count_nonzero(rows < columns) - len(rank) + 1  # a tree is wide, but has no fill
    return max(min(abs(rank[rows] - rank[columns]).max(initial=0), cycles), 1) + (~usual).sum()


class Budget:
    """The time that iterating has saved so far, in iterations.

    Attributes
    ----------
    promising : bool
        Whether to begin by iterating.
    """

    def __init__(
        self, patterns: Sequence[Pattern], front: float, in_lanes: bool, constant: bool
    ) -> None:
        n = patterns[0].n
        fill = FILL_PER_SQUARE * front**2 + FILL_PER_LEVEL * n * log2(front + 1)
        per_entry, per_unknown = ITERATION[in_lanes]
        iteration = (per_entry * sum(p.size for p in patterns) + per_unknown * n) / SHIFTS
        self._factors = (PER_CUBE * front**3 + PER_FILL * fill) / iteration
        solves = SOLVES_PER_FACTORS[constant]
        self._per_solve = SOLVE * fill / iteration + self._factors / solves
        self.promising = self._per_solve >= WORTH_TRYING and n * front**2 > SMALL_WORK
        self._credit = CREDIT * self._factors

    @property
    def allowed(self) -> float:
        """The iterations that the next solve may take."""
        return self._credit + self._per_solve

    def spend(self, iterations: float) -> None:
        """Note a solve."""
        self._credit = min(self.allowed - iterations, self._factors)

    def fail(self) -> None:
        """Note a solve that has failed. It means more and shorter steps, however cheap it was."""
        self._credit -= CREDIT * self._factors

    @property
    def exhausted(self) -> bool:
        """Whether the direct solver would have been the better choice."""
        return self._credit <= 0
