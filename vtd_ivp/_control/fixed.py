"""Steps on a given mesh."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from math import ulp
from typing import Any

from scipy.integrate import OdeSolver

from .._common import Array, StepFailure
from .._linalg.pattern import PatternGrew
from .._problem.problem import Problem
from .._step.newton import Trouble
from .._step.rescue import Rescue
from .settings import Method
from .stall import explain
from .stepper import Stepper
from .stops import Stop

# A mesh point within this many roundings of a stop is that stop.
SAME_TIME = 8


def uniform_mesh(t0: float, step: float) -> Iterator[float]:
    """Yield the points after `t0`, each with a single rounding."""
    return (t0 + index * step for index in count(1))


class FixedStepper(Stepper):
    """Steps from one mesh point or stop to the next, or fails."""

    fixed = True

    def __init__(
        self, problem: Problem, method: Method, stops: list[Stop], y: Array, mesh: Iterator[Any]
    ) -> None:
        super().__init__(problem, method, stops, y)
        self._mesh, self._next = mesh, next(mesh)

    def _end(self) -> Any:
        stop = self.stop
        close = SAME_TIME * ulp(max(abs(self._t0), abs(stop))) if isinstance(stop, float) else 0
        beyond = self._direction * (self._next - stop)
        if beyond > close:
            return stop
        end = stop if beyond >= -min(close, abs(self._next - self.t) / 4) else self._next
        self._next = next(self._mesh, stop)
        return end

    def _advance(self) -> None:
        end = self._end()
        if end == self.t:
            raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} Raise `fixed_step`.")
        h = end - self.t
        trouble = self._solve(h, end)
        if trouble is not None and trouble is not Trouble.START:
            trouble = self._rescue(h, end)
        if trouble is not None:
            raise StepFailure(
                f"The step to {float(end)!r} on the fixed mesh has no solution, because "
                f"{explain(self.problem, trouble, self.engine.failure)}. Or take smaller steps, "
                "or set `rtol` if `fun` is noisy."
            )
        self.error = self.engine.estimate()
        self._accept(end)

    def _rescue(self, h: Any, end: Any) -> Trouble | None:
        while True:
            rescue = Rescue(self.problem, self.equations, self.newton.goal)
            try:
                result = rescue.solve(self.t, end, self.y, self.engine.inherited(), self.window)
                break
            except PatternGrew:
                self._rebuild()
        if isinstance(result, Trouble):
            self.engine.failure = rescue.failure
            return result
        self.engine.predict(self.t, h, end)
        self.engine.set_unknowns(result)
        return None
