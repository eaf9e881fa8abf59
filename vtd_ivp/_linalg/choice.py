"""The choice among direct solvers, from counts of operations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _compiled
from .._common import Array
from .layout import BandLayout, Layout, Storage, pivoting_layout
from .ordering import by_counts, minimum_degree
from .pattern import Pattern
from .workers import Solve

# A better order would not repay its search below this many multiplications.
WORTH_ORDERING = 2000
# Diagonal pivots are taken if they leave this share of a band's or a full matrix's operations.
GAIN = 0.5
# The lanes take 68 bytes an entry however few the shifts, so beyond this many SuperLU serves.
MOST_ENTRIES = 2e7
NONE = np.zeros(0, np.intp)


class StaticLayout(Layout):
    """Sparse factors in the kernel's lanes, whose pivots are fixed with the order.

    A matrix on which those pivots fail goes to the layout `pivoting`, and so does NumPy's engine.
    """

    name, stateless = "sparse", True

    def __init__(self, patterns: Sequence[Pattern], fill: Any) -> None:
        super().__init__(patterns)
        self.fill = fill

    @cached_property
    def pivoting(self) -> Storage:
        """The best layout that exchanges rows."""
        return pivoting_layout(self.patterns, self.fill)

    def work(self) -> tuple[float, float]:
        return self.fill.operations + self.fill.entries, self.fill.entries

    def in_lanes(self) -> bool:
        return True

    def systems(self, workers: int | None) -> Any:
        return self.pivoting.systems(workers)

    def solver(self, factors: Sequence[Any], values: Sequence[Array]) -> Solve:
        if np.result_type(*factors, *values).kind == "f":
            lu = _compiled.kernel.RealFactors(self.fill)
            if lu.factor(self.patterns, factors, values):
                return lu.solve
        return self.pivoting.solver(factors, values)


def choose_layout(patterns: Sequence[Pattern], constraints: Array = NONE) -> Layout:
    """Return the layout in which sums of matrices with these patterns factorise fastest.

    `constraints` are rows whose diagonal is zero even if it is stored.
    """
    last = patterns[-1]
    if _compiled.kernel is None or last.dense or patterns[0].dense:
        return pivoting_layout(patterns)
    # A recording's pattern outlives the run, so a `Model` has it analysed once.
    key, (known, fill) = (patterns[0].keys.tobytes(), constraints.tobytes()), last.analysis
    if key != known:
        last.analysis = key, (fill := _analyse(patterns, constraints))
    return pivoting_layout(patterns) if fill is None else StaticLayout(patterns, fill)


def _analyse(patterns: Sequence[Pattern], constraints: Array) -> Any:
    """Return the fill of factors with diagonal pivots, or None if a band or pivoting is better."""
    n = patterns[0].n
    band = BandLayout(patterns, np.arange(n))
    if band.is_full():
        return None
    fill = _compiled.kernel.Fill(patterns, by_counts(patterns), WORTH_ORDERING)
    if fill.operations > WORTH_ORDERING or len(constraints):
        fill = _compiled.kernel.Fill(patterns, minimum_degree(patterns, constraints), MOST_ENTRIES)
    return fill if fill.operations <= GAIN * min(band.work()[0], n**3 / 3) else None
