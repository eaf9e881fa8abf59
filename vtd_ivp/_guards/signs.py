"""Steps that carry a component across a zero which the equations would not let it pass.

A rate such as ``s / (K + s)`` dies only within K of zero and looks the same on both sides, so no
node may notice. But put back to zero, the component is pulled no further. That is tested once for
each component, when it first changes its sign.
"""

from __future__ import annotations

import numpy as np

from .._common import Array, quiet
from .._engine.constants import NEAR_ZERO, PAST_ZERO, PULL
from .._scheme import chebyshev
from .._stepper.stepper import Stepper
from .guard import Guard

# Components may pull each other across in a chain. One of more links is taken to go on.
LINKS = 3
# The next try ends at this share of the way to zero, or is this much shorter if it starts there.
SHORT_OF = 0.98
FROM_ZERO = 0.5
# Tests end once their calls exceed this many, and this share of all: the state is one of signs.
FREE_TESTS = 30
TEST_SHARE = 0.05


class Signs(Guard):
    """Rejects steps through a barrier at zero."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._tests = stepper, 0

    def check(self, end: float) -> float:
        """See `Guard`."""
        stepper = self._stepper
        if not stepper.polynomial.crossed():
            return 1.0
        if self._tests > FREE_TESTS + TEST_SHARE * stepper.stats.nfev:
            self._free(1.0)
        for x in stepper.table.nodes.tolist():
            for _ in range(LINKS):
                freed = stepper.probe.release(x)
                if freed < 0:
                    break
                self._tests += 1
                share = self._stop_short(x) if freed == 0 else 1.0
                if share < 1:
                    return share
            else:
                self._free(x)
        return 1.0

    def _past_zero(self, x: float) -> Array:
        problem, polynomial = self._stepper.problem, self._stepper.polynomial
        with quiet():
            bound = -PAST_ZERO * problem.tolerance.atol
        return (
            np.maximum(problem.sides * polynomial.at(x), problem.sides * polynomial.at(1.0)) < bound
        )

    def _free(self, x: float) -> None:
        self._stepper.problem.sides[self._past_zero(x)] = 0

    def _barred(self, x: float) -> Array:
        """Return the components that the probe could not release, if that stands a closer look."""
        stepper, barred = self._stepper, self._past_zero(x)
        problem, polynomial = stepper.problem, stepper.polynomial
        with quiet():
            free = barred & (
                problem.sides * polynomial.state() < -PAST_ZERO * problem.tolerance.atol
            )
        mass = problem.mass
        if not (mass.identity or problem.rhs.ranks.all(mass.alone[barred].all())):
            # The probe has only estimated the slopes.
            time = stepper.nearest(stepper.t + x * polynomial.h)
            slope = problem.solve_mass(problem.rhs(time, np.where(barred, 0.0, polynomial.at(x))))
            with quiet():
                pull = -problem.sides * slope * polynomial.h
                free |= barred & ~(pull <= PULL * abs(polynomial.at(x) - polynomial.state()))
        problem.sides[free] = 0
        return barred & ~free

    def _stop_short(self, x: float) -> float:
        stepper, barred = self._stepper, self._barred(x)
        ranks = stepper.problem.rhs.ranks
        if not ranks.any(barred.any()):
            return 1.0
        with quiet():
            sides, band = stepper.problem.sides, PAST_ZERO * stepper.problem.tolerance.atol
            y = stepper.polynomial.state()
            there = barred & (abs(y) <= band)
            if ranks.any(there.any()):
                # Not to zero itself, where it could stay although that has become unstable.
                y[there] = (sides * np.minimum(NEAR_ZERO * band, abs(y)))[there]
                stepper.restart(y, False)
                return FROM_ZERO
            series = stepper.polynomial.series()[:, barred] * sides[barred]
            roots = [chebyshev.first_root(column) for column in series.T]
            return SHORT_OF * -ranks.max(-min(roots, default=1.0))
