"""The second and later postprocessing steps.

Step j treats the polynomial as a solution of VTD(r + j - 1, k + 2j - 2) and adds a multiple of
that scheme's node polynomial. The multiple either removes the residual of the next derivative of
the equation at the right end, or the jump of the next derivative at the left end.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array, Interval, quiet
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.arithmetic import DOUBLE
from .._scheme.exact import multiplicities
from .._scheme.tableau import node_series
from .._trace.derivatives import Derivatives
from .safeguard import Safeguard


class Postprocessor:
    """Lifts the collocation polynomial of each step in turn."""

    def __init__(
        self,
        problem: Problem,
        derivatives: Derivatives,
        r: int,
        k: int,
        count: int,
        correction: str,
    ) -> None:
        self._arithmetic, self._derivatives = problem.arithmetic, derivatives
        self._by_jumps = correction == "jumps"
        self._schemes = [(r + j, k + 2 * j) for j in range(1, count)]
        # High precision is for studying the method as it is.
        self._guard = (
            Safeguard(problem, node_series(r, k)) if problem.arithmetic is DOUBLE else None
        )
        self._ends: list[Array] = []  # per scheme, the coefficient that the next step must meet
        self._h: Any = None

    def __call__(
        self, step: Interval, series: Array, first: Array, last: Array, restarted: bool
    ) -> Array:
        """Return the lifted series of a step from the state `first` to `last`."""
        start, ends, harmed = first[None], [], False
        from_equation = restarted or not self._by_jumps
        if self._guard:
            self._guard.begin(step, series, last)
        for level, (r, k) in enumerate(self._schemes):
            left, right = multiplicities(k)
            end, order = (0, left) if self._by_jumps else (1, right)
            with quiet():
                taylor = chebyshev.taylor_at(end, series, order + 1)
                if not from_equation:
                    target = self._ends[level] * (step.h / self._h) ** left
            if not self._by_jumps:
                taylor[0] = last
                target = self._derivatives.extended(step, 1, taylor[:-1], series)[-1]
            elif restarted:
                while len(start) <= left:
                    start = self._derivatives.extended(step, 0, start)
                target = start[left]
            nodes = node_series(r, k, self._arithmetic)
            with quiet():
                amount = (target - taylor[-1]) / chebyshev.taylor_at(end, nodes, order + 1)[-1]
            if self._guard and not harmed:
                harmed = self._guard.harms(level + 2, nodes, amount, from_equation)
            with quiet():
                series = chebyshev.pad(series, r + 2)
                if not harmed:
                    series += np.multiply.outer(nodes, amount)
                ends.append(chebyshev.taylor_at(1, series, left + 1)[-1])
        self._ends, self._h = ends, step.h
        return series
