"""Noticing further postprocessing steps that make the dense output worse."""

from __future__ import annotations

from .._common import Array, Interval, quiet, warn
from .._problem.problem import Problem
from .._scales import EPS, MANY_ULPS, SQRT_EPS
from .._scheme import chebyshev

# A correction taken from the equation is harmful if h M^-1 J magnifies it by more than this
# many times the degree: it then consists of stiff components, multiplied by h |J|.
STIFF = 2.0
# A correction that exceeds the second this many times shows that the steps diverge.
DIVERGING = 2.0


class Safeguard:
    """Compares each correction with the first two, which measure the errors of U and its lift.

    It keeps their largest values so far, since in a single step either may vanish by chance.
    """

    def __init__(self, problem: Problem, first_nodes: Array) -> None:
        self._problem = problem
        self._first_height = chebyshev.height(first_nodes)
        self._first = self._second = 0.0
        self._warned = False

    def begin(self, step: Interval, series: Array, y: Array) -> None:
        """Turn to a step with this collocation polynomial and final state."""
        self._step, self._y = step, y
        before, last = abs(series[-2:]).max(axis=1).tolist()
        self._first = max(self._first, last * self._first_height)
        # The next coefficient of the series, had it one.
        self._second = max(self._second, last * last / before if last < before else last)

    def harms(self, level: int, nodes: Array, amount: Array, from_equation: bool) -> bool:
        """Tell whether a correction must be left out, and warn if it may do harm."""
        size = float(abs(amount).max()) * chebyshev.height(nodes)
        if size <= MANY_ULPS * EPS * float(abs(self._y).max()):
            return False
        if not size <= self._first or (
            from_equation and self._stiffness(amount) > STIFF * len(nodes)
        ):
            self._warn(
                level,
                "would magnify errors, most likely those of stiff components by h |A|, so it and "
                "later ones are left out wherever that happens",
            )
            return True
        if level == 2:
            self._second = max(self._second, size)
        elif size > DIVERGING * self._second:
            self._warn(level, "grows instead of shrinking, and may make the dense output worse")
        return False

    def _stiffness(self, amount: Array) -> float:
        problem, y, t = self._problem, self._y, self._step.time(1)
        with quiet():
            direction, move = amount / abs(amount).max(), SQRT_EPS * (abs(y).max() or 1)
            moved = y + move * direction
        if problem.affine is None:
            values = problem.rhs(t, moved), problem.rhs(t, y)
        with quiet():
            if problem.affine is None:
                response = (values[0] - values[1]) / move
            else:
                response = problem.affine_product(direction)
        return abs(self._step.h) * float(abs(problem.solve_mass(response)).max())

    def _warn(self, level: int, what: str) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f"At t = {self._step.end:.6g}, postprocessing step {level} {what}. "
                "Lower `postprocess`, or take smaller steps."
            )
