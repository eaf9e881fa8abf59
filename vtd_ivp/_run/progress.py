# compiled
"""Explaining steps that fail, and noticing a run that goes on without getting anywhere."""

from __future__ import annotations

from math import inf

import numpy as np
from scipy.integrate import OdeSolver

from .._common import StepFailure, quiet, warn
from .._control.controller import Controller
from .._scales import SLIGHT
from .._settings import ENDLESS
from .._step.newton import Trouble
from .._step.stepper import Stepper

REMEDIES = {
    None: "Check whether the solution blows up here; if not, loosen `rtol` and `atol`",
    Trouble.NOT_FINITE: "Check that `fun` is defined around here, or whether the solution blows up",
    Trouble.JACOBIAN: "Check `jac`, or leave it out",
    Trouble.LINEAR: "Check `jac`, `mass` and `linear_solver` for singular or overflowing matrices",
    Trouble.DIVERGED: "Check `jac`, `jac_sparsity` and whether `fun` jumps or blows up here",
    Trouble.START: "Use k=0, which needs no derivatives",
}
# A run makes no headway if it covers less than this share of the span during this many setbacks,
# spread over no more than ten times as many steps. Those are failures of Newton's method, leaps,
# and steps of a few roundings.
PROGRESS, SETBACKS = 1e-5, 1000
# If they move the state by less than the tolerance, it is chattering on a switch, or creeping on a
# wrong Jacobian. They must then cover this share.
PROGRESS_AT_REST = 1e-2
# A run that only `t_span` can end is hopeless if it would be endless at the pace of so many steps.
PACED = 100_000
RESTART = 10  # steps, which is about what one costs
# An odd k gets a warning after so many steps in which it rings.
RINGING = 100


def explain(stepper: Stepper, cause: Trouble | None, detail: str) -> str:
    """Name a cause and its remedy, without a final full stop."""
    problem = stepper.problem
    if cause is Trouble.JACOBIAN and problem.jacobian.function is None:
        cause = Trouble.NOT_FINITE
    text = "the error estimate stayed above the tolerance" if cause is None else cause.value
    if cause is Trouble.LINEAR and detail:
        text += f" ({detail})"
    remedy = REMEDIES[cause]
    if stepper.layout.name == "krylov" and cause in (Trouble.LINEAR, Trouble.DIVERGED):
        remedy += ". Krylov solves may need a better `preconditioner`"
    if problem.mass.singular and cause is not Trouble.NOT_FINITE:
        remedy += ". A DAE may need another tolerance, or its constraints may lose their solution"
    return f"{text}. {remedy}"


class Progress:
    """Ends a run that gets nowhere, and warns of an odd k that slows one.

    Attributes
    ----------
    open_ended : bool
        Whether the caller, an event or `max_steps` may end the run before `t_bound`.
    healthy : int
        The steps up to the last one of a sound size.
    """

    healthy: int
    _bound: float
    _t0: float
    _set_back_at: float
    _paced_at: float
    _ringing_at: float
    _odd: bool

    def __init__(self, stepper: Stepper, controller: Controller) -> None:
        self._stepper, self._controller, self.open_ended = stepper, controller, True
        self._odd, self._warned = stepper.method.k % 2 == 1 and not controller.fixed, False

    def reset(self, bound: float) -> None:
        """Begin at the stepper's time."""
        self._t0 = self._set_back_at = self._paced_at = self._ringing_at = self._stepper.t
        self._setbacks = self._moving = self._steps = self._paced = self._ringing = self._idle = 0
        self._restarts = 0
        self._bound, self.healthy = bound, self._stepper.state.steps
        self._cause: Trouble | None = Trouble.DIVERGED
        self._verdict: StepFailure | None = None

    def too_small(self, cause: Trouble | None) -> StepFailure:
        """Return the failure of steps that have shrunk to nothing."""
        reason = explain(self._stepper, cause, self._stepper.corrector.failure)
        return StepFailure(f"{OdeSolver.TOO_SMALL_STEP} It shrank because {reason}.")

    def permit(self) -> None:
        """Raise `StepFailure` if the steps so far show that the run will not end."""
        if self._verdict is not None:
            raise self._verdict

    def retried(self, cause: Trouble | None) -> None:
        """Note a try that has not led to a step."""
        self._idle += 1
        if cause is not None or self._idle > SETBACKS:
            self._cause = cause
            self._set_back()
            self.permit()

    def accepted(self, leap: bool) -> None:
        """Note a step."""
        stepper, controller = self._stepper, self._controller
        self._steps, self._paced, self._idle = self._steps + 1, self._paced + 1, 0
        self._restarts += stepper.was_fresh
        if leap or abs(stepper.t - stepper.t_old) < controller.resolution():
            self._set_back()
        else:
            self.healthy = stepper.state.steps
        if self._odd and self._paced % (RINGING // 4) == 0:
            self._look_for_ringing()
        left = abs(self._bound - stepper.t)
        if self.open_ended:
            return
        if left > ENDLESS * controller.max_step > ENDLESS * controller.resolution() and left < inf:
            self._give_up(
                f"`max_step` leaves {left / controller.max_step:.0e} steps to go. Raise it"
            )
        elif self._paced + RESTART * self._restarts >= PACED:
            if left * self._paced > ENDLESS * abs(stepper.t - self._paced_at):
                self._give_up(
                    f"it would take over {ENDLESS:.0e} more steps at its pace. Shorten `t_span`, "
                    "average out what is fast, or give `max_steps` to go on all the same"
                )
            self._paced, self._restarts, self._paced_at = 0, 0, stepper.t

    def _give_up(self, reason: str) -> None:
        self._verdict = StepFailure(f"The run makes no headway because {reason}.")

    def _stuck(self, since: float, share: float) -> bool:
        t = self._stepper.t
        return abs(t - since) < share * max(self._stepper.state.span, abs(t - self._t0))

    def _set_back(self) -> None:
        stepper = self._stepper
        self._setbacks += 1
        self._moving += stepper.polynomial.terms > 0 and stepper.polynomial.term(1) > 1
        if self._setbacks < SETBACKS:
            return
        share = PROGRESS if 2 * self._moving > SETBACKS else PROGRESS_AT_REST
        if self._steps <= 10 * SETBACKS and self._stuck(self._set_back_at, share):
            if stepper.state.steps - self.healthy > SETBACKS / 4:
                self._verdict = self.too_small(None)
            else:
                self._give_up(
                    f"again and again {explain(stepper, self._cause, stepper.corrector.failure)}"
                )
        self._setbacks, self._moving, self._steps, self._set_back_at = 0, 0, 0, stepper.t

    def _look_for_ringing(self) -> None:
        stepper, t, record = self._stepper, self._stepper.t, self._stepper.output().record
        with quiet():
            scale = stepper.polynomial.tolerances()
            last, before = abs(record[[-3, -4], np.argmax(abs(record[-3]) / scale)])
        # A smooth solution's series decays. An undamped stiff mode sits in its last term.
        if self._controller.error <= SLIGHT or last <= before / 2:
            self._ringing, self._ringing_at = 0, t
            return
        self._ringing += RINGING // 4
        k = stepper.method.k
        cause = f"k = {k} is odd and does not damp stiff components. Use the even k = {k - 1}"
        if self._ringing >= RINGING and not self._warned:
            self._warned = True
            warn(f"The steps have stalled near t = {t:.6g} because {cause}.")
        if self._ringing >= SETBACKS:
            if self._stuck(self._ringing_at, PROGRESS):
                self._give_up(cause)
            self._ringing, self._ringing_at = 0, t
