"""Explaining steps that fail, and noticing a run that goes on without getting anywhere."""

from __future__ import annotations

from typing import Any

from .._common import StepFailure, warn
from .._problem.problem import Problem
from .._step.newton import Trouble

REMEDIES = {
    None: "Check whether the solution blows up here; if not, loosen `rtol` and `atol`",
    Trouble.NOT_FINITE: "Check that `fun` is defined at and just beyond this point",
    Trouble.JACOBIAN: "Check `jac`, and that `fun` is defined on both sides of this state",
    Trouble.LINEAR: "Check `jac`, `mass` and `linear_solver` for singular or overflowing matrices",
    Trouble.DIVERGED: "Check `jac`, `jac_sparsity` and whether `fun` jumps or blows up here",
    Trouble.START: "Use k=0, which needs no derivatives",
}
# A run is stuck if this many Newton failures, on a good share of its steps,
FAILURES = 1000
FAILING_SHARE = 0.2
# take it no further than this share of the span.
PROGRESS = 1e-5


def explain(problem: Problem, cause: Trouble | None, detail: str) -> str:
    """Name a cause and its remedy, without a final full stop."""
    text = "the error estimate stayed above the tolerance" if cause is None else cause.value
    if cause is Trouble.LINEAR and detail:
        text += f" ({detail})"
    remedy = REMEDIES[cause]
    if problem.mass.singular and cause is not Trouble.NOT_FINITE:
        remedy += ". For a DAE of index above 1, check `var_index`"
    return f"{text}. {remedy}"


class StallWatch:
    """Ends a run that would take billions of steps, and warns of an odd k that slows one."""

    def __init__(self, problem: Problem, k: int, t: float) -> None:
        self._problem, self._k = problem, k
        self._t0 = self._t = t
        self._failures = self._steps = 0

    def failed(self, t: float, cause: Trouble | None, detail: str) -> None:
        """Note a failed attempt."""
        if cause is None:
            return
        self._failures += 1
        if self._failures < FAILURES:
            return
        problem = self._problem
        steps, span = problem.stats.steps, max(problem.tolerance.time_scale, abs(t - self._t0))
        if FAILURES > FAILING_SHARE * (steps - self._steps) and abs(t - self._t) < PROGRESS * span:
            raise StepFailure(
                f"The run makes no headway because again and again {explain(problem, cause, detail)}."
            )
        self._failures, self._steps, self._t = 0, steps, t

    def odd_step(self, stepper: Any) -> None:
        """Note an accepted step of a method that does not damp."""
