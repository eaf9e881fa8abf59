"""Newton's linear system for a singular mass matrix that varies.

Where the null space of M turns, freezing M is an error that no short step makes small: it lets
part of each derivative into the algebraic equations. So each node gets its own matrix.
"""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._scales import WIDE_STEP
from .linear import LinearStage


class TurningStage(LinearStage):
    """Solves with M at each node, and with the response of M to the state."""

    def solve(self, residual: Array, share: float, floor: float) -> Array:
        problem, polynomial = self._problem, self._polynomial
        table, step = polynomial.table, polynomial.step
        times = [step.time(x) for x in table.nodes]
        states, slopes = polynomial.data + polynomial.y, table.slopes @ polynomial.data
        masses = [problem.mass.at(t, y) for t, y in zip(times, states, strict=True)]
        jacobian = problem.jacobian.pattern.product(self.samples[-1])
        typical = problem.tolerance.typical(abs(states).max(axis=0))

        def product(change: Array) -> Array:
            image = -step.h * np.array([jacobian(row) for row in change])
            probe = problem.state.precision**0.5 / abs(change / typical).max()
            for i, (mass, slope) in enumerate(zip(masses, table.slopes @ change, strict=True)):
                moved = problem.mass.at(times[i], states[i] + probe * change[i])
                image[i] += mass @ slope + (moved - mass) @ slopes[i] / probe
            return image

        unit = polynomial.scale / np.max(polynomial.scale)
        return self.krylov(product, residual, unit, WIDE_STEP)
