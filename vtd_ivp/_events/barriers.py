# compiled
"""Steps that carry a component across a zero which the equations would not let it pass.

A rate such as ``s / (K + s)`` dies only within K of zero and looks the same on both sides, so no
node may notice. But put back to zero, the component is pulled no further. That is tested once for
each component, when it first changes its sign.
"""

from __future__ import annotations

import numpy as np

from .._budget import Budget
from .._common import Array, quiet
from .._control.guard import Guard
from .._engine.constants import PULL
from .._scales import FINEST, NOTICEABLE
from .._step.stepper import Stepper
from .events import SHORT_OF, Events
from .restart import SHIFT, Restart
from .search import first_zero

# Components may pull each other across in a chain. One of more links is taken to go on.
LINKS = 3
# The tests may take so many calls. Beyond them the state is one of signs, and they end.
ALLOWANCE = 30.0


class Barriers(Guard):
    """Rejects steps through a barrier at zero."""

    def __init__(self, stepper: Stepper, events: Events) -> None:
        self._stepper, self._events, self._budget = stepper, events, Budget(ALLOWANCE)

    def reset(self) -> None:
        self._budget.refill()

    def check(self, end: float) -> float:
        stepper = self._stepper
        self._budget.earn(stepper.newton.iterations * (stepper.degree + 1))
        if not stepper.polynomial.crossed():
            return 1.0
        if self._budget.credit <= 0:
            stepper.state.sides[self._past_zero(1.0)] = 0
        for x in stepper.table.nodes.tolist():
            for _ in range(LINKS):
                freed = stepper.probe.release(x)
                if freed < 0:
                    break
                self._budget.credit -= 1
                share = self._stop_short(x) if freed == 0 else 1.0
                if share < 1:
                    self._budget.refill()
                    return share
            else:
                stepper.state.sides[self._past_zero(x)] = 0
        return 1.0

    def _past_zero(self, x: float) -> Array:
        stepper, sides = self._stepper, self._stepper.state.sides
        with quiet():
            nearest = np.maximum(
                sides * stepper.polynomial.at(x), sides * stepper.polynomial.at(1.0)
            )
            return nearest < -NOTICEABLE * stepper.problem.tolerance.atol

    def _barred(self, x: float) -> Array:
        """Return the components that the probe could not release, if that stands a closer look.

        It takes `fun` at zero itself, where a removable singularity shows as NaN and no barrier.
        """
        stepper, barred, sides = self._stepper, self._past_zero(x), self._stepper.state.sides
        problem, polynomial = stepper.problem, stepper.polynomial
        y, there = polynomial.state(), polynomial.at(x)
        with quiet():
            load = problem.rhs(stepper.nearest(stepper.t + x * polynomial.h), there * ~barred)
            free = sides * y < -NOTICEABLE * problem.tolerance.atol
            if not problem.rhs.ranks.all(np.isfinite(load).all()):
                free |= barred
            elif not (
                problem.mass.identity or problem.rhs.ranks.all(problem.mass.alone[barred].all())
            ):
                # The probe has only estimated the slopes.
                free |= -sides * problem.solve_mass(load) * polynomial.h > PULL * abs(there - y)
        sides[free & barred] = 0
        return barred & ~free

    def _stop_short(self, x: float) -> float:
        stepper, barred = self._stepper, self._barred(x)
        ranks, sides = stepper.problem.rhs.ranks, stepper.state.sides
        if not ranks.any(barred.any()):
            return 1.0
        with quiet():
            y, band = stepper.polynomial.state(), NOTICEABLE * stepper.problem.tolerance.atol
            there = barred & (abs(y) <= band)
            if ranks.any(there.any()):
                # Not to zero itself, where it could stay although that has become unstable.
                y[there] = (sides * np.minimum(FINEST * band, abs(y)))[there]
                self._events.post(Restart(SHIFT, y))
                return 0.5
            first = 1.0
            for column in (stepper.polynomial.series()[:, barred] * sides[barred]).T:
                first = min(first, first_zero(column, 0.0))
            return SHORT_OF**4 * -ranks.max(-first)
