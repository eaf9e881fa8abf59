"""The derivatives of `fun` along the tangents."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import EPS, Array, quiet
from .._problem.problem import Problem
from .._trace import recording
from .columns import Columns

# Central differences change no parameter or component by more than this share of its size,
SPREAD = 6e-6
# and some by at least this share of the largest.
LEAST_SPREAD = 1e-9
# If the two sides differ by this share, a switch may lie on one of them.
LOPSIDED = 0.01


class Directions:
    """From the recording where that has finite ones, and else by differences.

    Attributes
    ----------
    noise : ndarray or None
        For each tangent, the share of the state that rounding has last left in differences.
    """

    def __init__(self, problem: Problem, columns: Columns) -> None:
        self._problem, self._columns = problem, columns
        rhs = problem.rhs
        self._plain = rhs.like(lambda t, y: columns.fun(t, y.reshape(rhs.shape), columns.trial))
        self.noise: Array | None = None

    def recorded(self) -> Any:
        """Return what `recording.tangent` makes, if there is such a thing."""
        trace = self._problem.rhs.trace
        return trace and trace.made(recording.tangent, self._columns.by_p > 0)

    def call(self, t: float, y: Array, column: int, step: float) -> Array:
        """Call `fun` plainly, with the parameters moved along a column."""
        self._columns.trial = self._columns.moved(column, step)
        return self._plain(t, y)

    def at(self, t: float, y: Array, tangents: Array) -> Array:
        """Return the right-hand sides of the tangents."""
        trace, columns = self._problem.rhs.trace, self._columns
        if trace is not None:
            trace.visit(t, y)
        made = self.recorded()
        if made is not None:
            entries = trace.run(made.program, t, y)
            if entries[-1] == 1 and np.isfinite(entries).all():
                size = made.pattern.size
                result = (made.pattern.matrix(entries[:size]) @ tangents.T).T
                result[made.columns, made.rows] += entries[size:-1] * columns.sizes[made.columns]
                return result
        base, steps = self.call(t, y, 0, 0.0), self.steps(y, tangents)
        self.noise = max(self._problem.state.precision, EPS) / steps
        return np.array(
            [
                self._differenced(t, y, base, *each)
                for each in zip(range(len(steps)), tangents, steps, strict=True)
            ]
        )

    def steps(self, y: Array, tangents: Array) -> Array:
        """Return how far to go along each tangent."""
        spread = max(SPREAD, self._problem.state.precision ** (1 / 3))
        with quiet():
            typical = self._problem.tolerance.typical(y)
            own = spread / np.maximum((abs(tangents) / typical).max(axis=1), 1)
            return np.maximum(
                own, LEAST_SPREAD / np.maximum(abs(tangents).max(axis=1) / typical.max(), 1)
            )

    def _differenced(
        self, t: float, y: Array, base: Array, column: int, tangent: Array, step: float
    ) -> Array:
        def change(share: int) -> Array:
            return self.call(t, y + share * step * tangent, column, share * step) - base

        up, down = change(1), change(-1)
        with quiet():
            even = abs(up + down) <= LOPSIDED * abs(up - down) + 10 * EPS * abs(base)
            central = (up - down) / (2 * step)
        if even.all():
            return central
        far_up, far_down = change(2), change(-2)
        with quiet():
            bend_up, bend_down = abs(far_up - 2 * up), abs(far_down - 2 * down)
            backward = (bend_down < LOPSIDED * bend_up) | np.isnan(bend_up)
            one_sided = np.where(backward, far_down - 4 * down, 4 * up - far_up) / (2 * step)
        return np.where(even, central, one_sided)
