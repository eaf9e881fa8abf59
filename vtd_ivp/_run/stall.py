"""Explaining steps that fail, and noticing a run that goes on without getting anywhere."""

from __future__ import annotations

import numpy as np

from .._common import StepFailure, quiet, warn
from .._newton.newton import Trouble
from .._problem.problem import Problem
from .._stepper.stepper import Stepper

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
    if cause is Trouble.JACOBIAN and problem.jacobian.function is None:
        cause = Trouble.NOT_FINITE
    text = "the error estimate stayed above the tolerance" if cause is None else cause.value
    if cause is Trouble.LINEAR and detail:
        text += f" ({detail})"
    remedy = REMEDIES[cause]
    if problem.stats.linear_algebra == "krylov" and cause in (Trouble.LINEAR, Trouble.DIVERGED):
        remedy += ". Krylov solves may need a better `preconditioner`"
    if problem.mass.singular and cause is not Trouble.NOT_FINITE:
        remedy += ". A DAE may need another tolerance, or its constraints may lose their solution"
    return f"{text}. {remedy}"


class StallWatch:
    """Ends a run that would take billions of steps, and warns of an odd k that slows one."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._t0 = self._failing_since = self._ringing_since = stepper.t
        self._failures = self._moving = self._steps = self._ringing = 0
        self._warned = False

    def explain(self, cause: Trouble | None) -> str:
        """Name a cause and its remedy, without a final full stop."""
        return explain(self._stepper.problem, cause, self._stepper.corrector.failure)

    def _stuck(self, since: float, share: float) -> bool:
        t = self._stepper.t
        return abs(t - since) < share * max(
            self._stepper.problem.tolerance.time_scale, abs(t - self._t0)
        )

    def failed(self, cause: Trouble | None) -> None:
        """Note an attempt that found no solution, unless `cause` is None."""
        if cause is None:
            return
        stepper, steps = self._stepper, self._stepper.stats.steps
        self._failures += 1
        self._moving += stepper.polynomial.terms > 0 and stepper.polynomial.term(1) > 1
        if self._failures < FAILURES:
            return
        share = PROGRESS if 2 * self._moving > FAILURES else PROGRESS_AT_REST
        if steps - self._steps <= FAILING_STEPS and self._stuck(self._failing_since, share):
            raise StepFailure(
                f"The run makes no headway because again and again {self.explain(cause)}."
            )
        self._failures, self._moving, self._steps, self._failing_since = 0, 0, steps, stepper.t

    def odd_step(self, error: float) -> None:
        """Note an accepted step of a method that does not damp."""
        stepper, t = self._stepper, self._stepper.t
        if stepper.stats.steps % LOOK_EVERY != LOOK_EVERY - 1:
            return
        record, problem = stepper.output().record, stepper.problem
        with quiet():
            scale = problem.tolerance.scale(
                record[-2], record[-1], t - stepper.t_old, problem.arithmetic.tiny
            )
            last, before = abs(record[[-3, -4], np.argmax(abs(record[-3]) / scale)])
        # A smooth solution's series decays. An undamped stiff mode sits in its last term.
        if error <= LIMITING or last <= before / 2:
            self._ringing, self._ringing_since = 0, t
            return
        self._ringing += LOOK_EVERY
        k = stepper.method.k
        cause = f"k = {k} is odd and does not damp stiff components. Use the even k = {k - 1}."
        if self._ringing >= RINGING and not self._warned:
            self._warned = True
            warn(f"The steps have stalled near t = {t:.6g} because {cause}")
        if self._ringing >= HOPELESS_RINGING:
            if self._stuck(self._ringing_since, PROGRESS):
                raise StepFailure(f"The run makes no headway because {cause}")
            self._ringing, self._ringing_since = 0, t
