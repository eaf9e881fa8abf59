# compiled
"""The one loop that makes a step, and the one place that restarts a run."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan, nextafter
from typing import Any

from scipy.integrate import OdeSolver

from .._common import Array, StepFailure
from .._control.controller import Controller
from .._control.guard import Guard
from .._dae import starts
from .._dae.short_steps import ShortSteps
from .._events.events import Events
from .._events.rebound import second_leap
from .._events.restart import JUMP, KINK, MOVE, SHIFT, START, Restart
from .._linalg.pattern import LayoutOutgrown
from .._scales import SMALLEST
from .._sensitivity.tangents import Tangents
from .._settings import Limits
from .._step.diagnosis import STREAK, Diagnosis
from .._step.newton import Trouble
from .._step.stepper import Stepper
from .progress import Progress, explain

# After an error this large, or a second failure at one obstacle, `fun` is searched for a break.
SUSPICIOUS_ERROR = 30.0


class Integrator:
    """Makes one accepted step at a time, adaptive or on a mesh.

    `bridge(stepper, end)` finds the state at the next number where steps get shorter than that.
    """

    _obstacle: float  # the end of the last try that has failed
    _streak: int  # the failures since the run last got beyond such an end
    _tries: int  # the failures in this step
    _singular: bool
    _higher: bool

    def __init__(
        self,
        stepper: Stepper,
        controller: Controller,
        events: Events,
        guards: list[Guard],
        diagnosis: Diagnosis | None = None,
        tangents: Tangents | None = None,
        bridge: Callable[[Stepper, float], Array | None] | None = None,
    ) -> None:
        self.stepper, self.controller, self.events = stepper, controller, events
        self._guards, self._diagnosis, self.tangents = guards, diagnosis, tangents
        self._bridge, self.progress = bridge, Progress(stepper, controller)
        self._singular = stepper.problem.mass.singular
        self._higher = stepper.problem.tolerance.excess is not None
        self._short = ShortSteps(stepper, controller) if self._higher else None
        self._trouble: Trouble | None = None

    def begin(self, cause: int, t: float, y: Array, bound: float, limits: Limits) -> None:
        """Start a run, or go on from the values that its caller has assigned."""
        self._bound, self._limits = bound, limits
        self.restart(Restart(cause, y), t)

    def begin_aside(self, y: Array, length: float, time: float) -> None:
        """Start from zero within another run, whose `fun` stays at one `time`."""
        self._bound, self._limits, self._singular, self._short = length, Limits(), False, None
        self.stepper.restart(0.0, y, False)
        self._reset_span(0.0)
        self.stepper.confine(time, time)
        self.controller.guess()

    def restart(self, restart: Restart, t: float) -> None:
        """Go on from a time and state, without the history that the cause makes void."""
        stepper, controller, cause = self.stepper, self.controller, restart.cause
        problem, actions = stepper.problem, self.events.actions
        again: Any = None
        if cause < MOVE:
            self._leave(restart)
        y = far = stepper.polynomial.state() if restart.y is None else restart.y
        if restart.near is not None:  # the switch now lies behind
            stepper.state.backward = False
        if cause >= MOVE:
            self._reset(cause, t, y)
            if self._singular or controller.fixed or self._limits.first_step:
                problem.rhs.require_finite(stepper.interval(t, t).time(0), y)
            if self._singular:
                y = starts.initial_state(stepper, self.events.stops.time, y)
        elif self._singular and (
            cause == JUMP or (cause == KINK and (self._higher or restart.near is not None))
        ):
            # Variables of higher index jump at a mere kink, and a leap ends off the constraints.
            y = starts.restarted_state(stepper, self.events.stops.time, y, restart.slope)
            cause = JUMP
            if restart.cause == JUMP and restart.near is not None and not self._higher:
                again = second_leap(stepper, restart, y, self.events.stops.time)
                restart.before = restart.before if again is None else nan
        if cause < MOVE or self._singular:
            stepper.restart(t, y, cause == KINK)
        if actions is not None and cause >= MOVE:
            actions.arm()
        elif actions is not None and actions.triggers:
            actions.look(True)
        if cause >= MOVE:
            if not (controller.guess() or controller.fixed or self._limits.first_step):
                problem.rhs.require_finite(stepper.nearest(t), y)
        elif cause == JUMP and not (actions is not None and actions.waiting()):
            controller.guess()
        if cause >= MOVE and self._short is not None:
            self._short.reset()
        if self.tangents is not None:
            self.tangents.arrive(restart, far, self.events)
            if self._singular:  # their pattern may have grown
                stepper.restart(t, y, True)
        if again is not None:
            self.events.leap_to(again[0], again[1])

    def _leave(self, restart: Restart) -> None:
        """Take a last look at the old state, and then do what is to change it."""
        events, actions = self.events, self.events.actions
        if self.tangents is not None:
            self.tangents.leave(restart, events)
        if actions is not None and actions.triggers:
            actions.look(False)
        if restart.item is not None or restart.holding:
            events.carry_out(restart)

    def _reset(self, cause: int, t: float, y: Array) -> None:
        stepper, state = self.stepper, self.stepper.state
        if cause == START:
            state.reset()
            stepper.reset()
            self.controller.reset()
            if self._diagnosis is not None:
                self._diagnosis.reset()
        state.direction = 1.0 if self._bound > t else -1.0
        stepper.problem.watch_signs(y)
        self.events.let_go()
        # The last Jacobian is worth a try where only the state has changed.
        usable = (
            cause == MOVE
            and stepper.t == t
            and not (stepper.fresh or stepper.newton.reuse.functional)
        )
        stepper.restart(t, y, False, usable)
        stepper.take_initial_jacobian()
        self._reset_span(t)

    def _reset_span(self, t: float) -> None:
        self.events.reset(self._bound, self._limits.tstops)
        self.controller.start(self._limits)
        self.progress.reset(self._bound)
        self._obstacle, self._streak = t, 0
        self._drift: Any = starts.Drift(self.stepper) if self._singular else None
        for guard in self._guards:
            guard.reset()

    def step(self) -> None:
        """Make one step, or raise `StepFailure` or what the user's functions kept raising."""
        stepper, self._tries, self._trouble = self.stepper, 0, None
        while True:
            try:
                if self._try():
                    return
                self.progress.retried(self._trouble)
            except LayoutOutgrown:
                self.restart(Restart(SHIFT), stepper.t)
            except StepFailure:
                if self._diagnosis is None or not self._diagnosis.review().give_up():
                    stepper.problem.rhs.raise_excused(self.progress.healthy)
                    raise
                # The failures so far were the fault of a guessed pattern.
                self.controller.size = inf
                self.progress.reset(self._bound)
                self.restart(Restart(JUMP), stepper.t)

    def _try(self) -> bool:
        """Do the next thing that is due, and tell whether a step has been accepted."""
        stepper, controller, events = self.stepper, self.controller, self.events
        self.progress.permit()
        if self.tangents is not None:
            self.tangents.open()
        restart = events.due()
        while restart is not None:
            self.restart(restart, stepper.t)
            restart = events.due()
        if events.leap == events.leap:
            controller.error = min(stepper.polynomial.estimate(), 1.0)
            self._accept(events.leap, nan)
            return True
        target = events.target()
        end = controller.propose(target)
        if controller.size < controller.resolution() and not self._resolves():
            return False
        if self._short is not None:
            self._short.permit()
        self._trouble = stepper.attempt(end)
        if self._trouble is not None and controller.fixed and not self._rescue(end):
            return False
        if self._trouble is not None or not controller.approves():
            self._recover(end)
            return False
        share = 1.0
        for guard in self._guards:
            share = guard.check(end) if share == 1 else share
        cut = events.scan(end) if share == 1 else nan
        if 0 < share < 1 and not controller.cut(abs(end - stepper.t), share * abs(end - stepper.t)):
            cut = end  # `min_step` has the last word
        if cut != cut:
            stepper.stats.rejected += 1
            if events.leap != events.leap:
                stepper.polynomial.revert()
            return False
        self._accept(cut, target if cut == end else cut)
        return True

    def _accept(self, end: float, target: float) -> None:
        """Accept a step that was bound by `target`, or with NaN, a leap."""
        stepper = self.stepper
        h, leap = abs(end - stepper.t), target != target
        stepper.accept(end)
        stepper.state.steps += 1
        self.events.accepted()
        if self.tangents is not None:
            self.tangents.accept(leap)
        if not leap:
            self.controller.plan(h, end == target)
            y = (
                None
                if self._short is None
                else self._short.mend(end == target or self.controller.fixed)
            )
            if y is not None:
                self.events.post(Restart(SHIFT, y))
        if self._diagnosis is not None:
            self._diagnosis.accepted()
        self.progress.accepted(leap)

    def _recover(self, end: float) -> None:
        """Prepare another try, in the least costly way that may help."""
        stepper, controller, trouble = self.stepper, self.controller, self._trouble
        again = self._tries > 0 or (self._obstacle - stepper.t) * stepper.state.direction > 0
        self._streak, self._tries = self._streak + 1 if again else 1, self._tries + 1
        self._obstacle = end
        stepper.stats.rejected += trouble is None
        if self._diagnosis is not None and self._diagnosis.mend(trouble, self._streak):
            self.events.post(Restart(SHIFT))
            return
        tangents, holds = self.tangents, self.events.holds
        if holds is not None and tangents is not None and tangents.limiting:
            if not stepper.fresh and holds.choose(tangents.spent()):
                self.events.switch_holds()  # the slope of a tank that has run empty may be infinite
                return
            if self._singular and trouble is None and self.events.approach(holds, end):
                return
        suspicious = again or (trouble is None and controller.error > SUSPICIOUS_ERROR)
        if suspicious and self.events.explain(end, self._singular and trouble is Trouble.DIVERGED):
            self._streak -= 1
            return
        if self._singular and self._streak >= STREAK and self._unstick(end):
            return
        if not controller.shrink(abs(end - stepper.t), trouble is None):
            raise StepFailure(
                f"The step size would fall below `min_step` = {controller.min_step:g} because "
                f"{explain(stepper, trouble, stepper.corrector.failure)}, or lower `min_step`."
            )

    def _unstick(self, end: float) -> bool:
        """Help a DAE in ways that no shorter step does; tell whether this one is then made."""
        drift = self._drift(abs(end - self.stepper.t), self.events.stops.time)
        if drift is not None:
            self.events.leap_to(drift[0], Restart(JUMP, drift[1]))
            self.controller.size = STREAK * abs(drift[0] - self.stepper.t)
            return True
        y = starts.reprojected_state(self.stepper) if self._tries % STREAK == 0 else None
        if y is not None:
            self.events.post(Restart(SHIFT, y))
        return False

    def _rescue(self, end: float) -> bool:
        """Solve a step on a mesh by other means, or return False to have it tried again."""
        stepper, trouble, detail = self.stepper, self._trouble, self.stepper.corrector.failure
        if trouble is not Trouble.START:
            if self._diagnosis is not None and self._diagnosis.mend(trouble, 2 * STREAK):
                self.events.post(Restart(SHIFT))
                return False
            trouble, detail = stepper.rescue(end)
        if trouble is not None:
            raise StepFailure(
                f"The step to {float(stepper.interval(stepper.t, end).end)!r} on the fixed mesh "
                f"has no solution, because {explain(stepper, trouble, detail)}. Or take smaller "
                "steps, or set `rtol` if `fun` is noisy."
            )
        self._trouble = None
        return True

    def _resolves(self) -> bool:
        """Tell whether to try a step near the spacing of numbers, or else arrange for a leap."""
        stepper, controller = self.stepper, self.controller
        end = nextafter(stepper.t, self.events.stops.time)
        spacing = abs(end - stepper.t)
        if controller.max_step < spacing:
            if stepper.state.steps == 0 and controller.size == controller.max_step:
                return True  # SciPy's solvers make one step before they give up
            raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} Raise `max_step`.")
        if controller.size >= max(spacing / 2, SMALLEST):
            return True
        solvable = self._trouble in (None, Trouble.DIVERGED) and spacing > SMALLEST
        y: Any = self._bridge(stepper, end) if solvable and self._bridge is not None else None
        if self.tangents is not None and (y is not None or self.tangents.limiting):
            raise StepFailure("The sensitivities cannot follow a change as fast as the one here.")
        if y is None:
            raise self.progress.too_small(self._trouble)
        self.events.leap_to(end, Restart(SHIFT, y))
        controller.size = 2 * spacing
        return False
