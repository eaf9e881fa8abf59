"""Explaining steps that fail, and noticing a run that goes on without getting anywhere."""

from __future__ import annotations

import numpy as np

from .._common import Array, StepFailure, quiet, warn
from .._problem.differences import DifferencedJacobian
from .._problem.problem import Problem
from .._step.engine import Engine
from .._step.newton import Trouble

REMEDIES = {
    None: "Check whether the solution blows up here; if not, loosen `rtol` and `atol`",
    Trouble.NOT_FINITE: "Check that `fun` is defined around here, or whether the solution blows up",
    Trouble.JACOBIAN: "Check `jac`, or leave it out",
    Trouble.LINEAR: "Check `jac`, `mass` and `linear_solver` for singular or overflowing matrices",
    Trouble.DIVERGED: "Check `jac`, `jac_sparsity` and whether `fun` jumps or blows up here",
    Trouble.START: "Use k=0, which needs no derivatives",
}
# A run makes no headway if it covers less than this share of the span
PROGRESS = 1e-5
# during this many Newton failures, spread over no more than this many steps,
FAILURES = 1000
FAILING_STEPS = 10_000
# or during this many steps in which an odd k rings. It gets a warning long before.
HOPELESS_RINGING = 5000
RINGING = 100
LOOK_EVERY = 25
# Steps that fail although they move the state by less than the tolerance are chattering on a
# switch, or creeping on a wrong Jacobian. They must cover this share of the span.
PROGRESS_AT_REST = 1e-2
# An estimate above this is what limits the step.
LIMITING = 0.02


def explain(problem: Problem, cause: Trouble | None, detail: str) -> str:
    """Name a cause and its remedy, without a final full stop."""
    if cause is Trouble.JACOBIAN and isinstance(problem.jacobian, DifferencedJacobian):
        cause = Trouble.NOT_FINITE
    text = "the error estimate stayed above the tolerance" if cause is None else cause.value
    if cause is Trouble.LINEAR and detail:
        text += f" ({detail})"
    remedy = REMEDIES[cause]
    if problem.mass.singular and cause is not Trouble.NOT_FINITE:
        remedy += ". A DAE may need another tolerance or, above index 1, `var_index`"
    return f"{text}. {remedy}"


class StallWatch:
    """Ends a run that would take billions of steps, and warns of an odd k that slows one."""

    def __init__(self, problem: Problem, k: int, t: float) -> None:
        self._problem, self._k = problem, k
        self._t0 = self._failing_since = self._ringing_since = t
        self._failures = self._moving = self._steps = self._ringing = 0
        self._warned = False

    def _stuck(self, t: float, since: float, share: float = PROGRESS) -> bool:
        span = max(self._problem.tolerance.time_scale, abs(t - self._t0))
        return abs(t - since) < share * span

    def failed(self, t: float, cause: Trouble, engine: Engine) -> None:
        """Note an attempt that found no solution."""
        self._failures += 1
        self._moving += max(engine.spectrum, default=0) > 1
        if self._failures < FAILURES:
            return
        steps = self._problem.stats.steps
        share = PROGRESS if self._moving > FAILURES / 2 else PROGRESS_AT_REST
        if steps - self._steps <= FAILING_STEPS and self._stuck(t, self._failing_since, share):
            reason = explain(self._problem, cause, engine.failure)
            raise StepFailure(f"The run makes no headway because again and again {reason}.")
        self._failures, self._moving, self._steps, self._failing_since = 0, 0, steps, t

    def odd_step(self, t: float, h: float, y: Array, error: float, series: Array) -> None:
        """Look at a step of a method that does not damp, as is due every `LOOK_EVERY` steps."""
        with quiet():
            scale = self._problem.tolerance.scale(y, y, h, self._problem.arithmetic.tiny)
            last, before = abs(series[[-1, -2], np.argmax(abs(series[-1]) / scale)])
        # A smooth solution's series decays. An undamped stiff mode sits in its last term.
        if error <= LIMITING or last <= before / 2:
            self._ringing, self._ringing_since = 0, t
            return
        self._ringing += LOOK_EVERY
        k = self._k
        cause = f"k = {k} is odd and does not damp stiff components. Use the even k = {k - 1}."
        if self._ringing >= RINGING and not self._warned:
            self._warned = True
            warn(f"The steps have stalled near t = {t:.6g} because {cause}")
        if self._ringing >= HOPELESS_RINGING:
            if self._stuck(t, self._ringing_since):
                raise StepFailure(f"The run makes no headway because {cause}")
            self._ringing, self._ringing_since = 0, t
