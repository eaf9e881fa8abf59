"""The second and later postprocessing steps.

Step j treats the polynomial as a solution of VTD(r + j - 1, k + 2j - 2) and adds a multiple of
that scheme's node polynomial. The multiple either removes the residual of the next derivative of
the equation at the right end, or the jump of the next derivative at the left end.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array, Interval, quiet, warn
from .._derivatives.sources import Derivatives
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.arithmetic import DOUBLE
from .._scheme.exact import multiplicities
from .._scheme.tableau import node_series

# A correction taken from the equation is harmful if h M^-1 J magnifies it by more than this
# many times the degree: it then consists of stiff components, multiplied by h |J|.
STIFF = 2.0
# A correction below this many roundings of the state does no harm.
HARMLESS = 64
# One that exceeds the second this many times shows that the steps diverge.
DIVERGING = 2.0
PROBE = 1e-7


class Postprocessor:
    """Lifts the collocation polynomial of each step in turn."""

    def __init__(
        self, problem: Problem, derivatives: Derivatives, r: int, k: int, count: int,
        correction: str,
    ) -> None:  # fmt: skip
        self._problem, self._derivatives = problem, derivatives
        self._by_jumps = correction == "jumps"
        self._schemes = [(r + j, k + 2 * j) for j in range(1, count)]
        # High precision is for studying the method as it is.
        self._guarded = problem.arithmetic is DOUBLE
        self._warned = False
        self._ends: list[Array] = []  # per scheme, the coefficient that the next step must meet
        self._h: Any = None

    def __call__(
        self, step: Interval, series: Array, first: Array, last: Array, restarted: bool
    ) -> Array:
        """Return the lifted series of a step from the state `first` to `last`."""
        arithmetic, ends = self._problem.arithmetic, []
        start, sizes, harmed = first[None], [abs(series[-1]).max()], False
        for level, (r, k) in enumerate(self._schemes):
            left, right = multiplicities(k)
            end, order = (0, left) if self._by_jumps else (1, right)
            with quiet():
                taylor = chebyshev.taylor_at(end, series, order + 1)
            if not self._by_jumps:
                taylor[0] = last
                target = self._derivatives.extended(step, 1, taylor[:-1], series)[-1]
            elif restarted:
                while len(start) <= left:
                    start = self._derivatives.extended(step, 0, start)
                target = start[left]
            with quiet():
                if self._by_jumps and not restarted:
                    target = self._ends[level] * (step.h / self._h) ** left
                nodes = node_series(r, k, arithmetic)
                amount = (target - taylor[-1]) / chebyshev.taylor_at(end, nodes, order + 1)[-1]
                sizes.append(abs(amount).max())
            if self._guarded and not harmed:
                harmed = self._harms(step, last, amount, sizes, r, restarted or not self._by_jumps)
            with quiet():
                series = chebyshev.pad(series, r + 2)
                if not harmed:
                    series += np.multiply.outer(nodes, amount)
                ends.append(chebyshev.taylor_at(1, series, left + 1)[-1])
        self._ends, self._h = ends, step.h
        return series

    def _harms(
        self,
        step: Interval,
        y: Array,
        amount: Array,
        sizes: list[Any],
        degree: int,
        from_equation: bool,
    ) -> bool:
        """Tell whether a correction must be left out, and warn if it may do harm."""
        size, state = sizes[-1], abs(y).max()
        if size <= HARMLESS * DOUBLE.eps * state:
            return False
        if (
            not size <= sizes[0]
            or from_equation
            and self._stiffness(step, y, amount / size) > STIFF * degree
        ):
            self._warn(
                step, len(sizes),
                "would magnify errors, most likely those of stiff components by h |A|, so it and "
                "later ones are left out wherever that happens",
            )  # fmt: skip
            return True
        if size > DIVERGING * sizes[1]:
            self._warn(
                step, len(sizes), "grows instead of shrinking, and may make the dense output worse"
            )
        return False

    def _stiffness(self, step: Interval, y: Array, direction: Array) -> float:
        problem = self._problem
        if problem.affine is not None:
            with quiet():
                response = problem.affine.A @ direction
        else:
            move, t = PROBE * (abs(y).max() or 1), step.time(1)
            values = problem.rhs(t, y + move * direction), problem.rhs(t, y)
            with quiet():
                response = (values[0] - values[1]) / move
        return float(abs(step.h) * abs(problem.solve_mass(response)).max())

    def _warn(self, step: Interval, level: int, what: str) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f"At t = {step.end:.6g}, postprocessing step {level} {what}. "
                "Lower `postprocess`, or take smaller steps."
            )
