"""Explaining steps that fail, and noticing a run that goes on without getting anywhere."""

from __future__ import annotations

import numpy as np

from .._common import Array, StepFailure, quiet, warn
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
# An odd k has stalled if this many looks in a row find ringing that limits the step.
LOOKS = 4
LOOK_EVERY = 25
LIMITING = 0.02
# After this many the run ends, if it has not made the progress above.
HOPELESS_LOOKS = 200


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
        self._t0 = self._t = self._ringing_since = t
        self._failures = self._steps = self._ringing = 0
        self._warned = False

    def failed(self, t: float, cause: Trouble | None, detail: str) -> None:
        """Note a failed attempt."""
        if cause is None:
            return
        self._failures += 1
        if self._failures < FAILURES:
            return
        problem = self._problem
        steps = problem.stats.steps
        if FAILURES > FAILING_SHARE * (steps - self._steps) and self._stuck(t, self._t):
            raise StepFailure(
                f"The run makes no headway because again and again {explain(problem, cause, detail)}."
            )
        self._failures, self._steps, self._t = 0, steps, t

    def odd_step(self, t: float, h: float, y: Array, error: float, series: Array) -> None:
        """Look at a step of a method that does not damp, as is due every `LOOK_EVERY` steps."""
        with quiet():
            scale = self._problem.tolerance.scale(y, y, h, self._problem.arithmetic.tiny)
            worst = np.argmax(abs(series[-1]) / scale)
        # A smooth solution's series decays. An undamped stiff mode sits in its last term.
        ringing = error > LIMITING and abs(series[-1, worst]) > abs(series[-2, worst]) / 2
        self._ringing = self._ringing + 1 if ringing else 0
        cause = f"k = {self._k} is odd and does not damp stiff components. Use the even k = {self._k - 1}."
        if self._ringing % HOPELESS_LOOKS == 1:
            self._ringing_since = t
        elif (
            self._ringing
            and self._ringing % HOPELESS_LOOKS == 0
            and self._stuck(t, self._ringing_since)
        ):
            raise StepFailure(f"The run makes no headway because {cause}")
        if self._ringing == LOOKS and not self._warned:
            self._warned = True
            warn(f"The steps have stalled near t = {t:.6g} because {cause}")

    def _stuck(self, t: float, since: float) -> bool:
        return abs(t - since) < PROGRESS * max(
            self._problem.tolerance.time_scale, abs(t - self._t0)
        )
