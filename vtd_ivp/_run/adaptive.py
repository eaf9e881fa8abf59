"""Steps whose size follows the error estimate."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nextafter

from scipy.integrate import OdeSolver

from .._common import Array, StepFailure
from .._control.controller import Controller
from .._guards.guard import Guard
from .._newton.newton import Trouble
from .._restarts.algebraic import reproject
from .._restarts.breaks import Breaks
from .._restarts.stops import Stops
from .._settings import SMALLEST_STEP
from .._stepper.stepper import Stepper
from .integrator import Integrator
from .stall import StallWatch

# After an error this large, or a second failure on the way, `fun` is searched for a break.
SUSPICIOUS_ERROR = 30.0
# After each so many failures of a DAE, its constraints are solved by stronger means.
REPROJECT = 4
# The Jacobian is reviewed after 3, 12, 48, ... setbacks. One that nonlinearity or the step size
# may well explain counts for little.
FIRST_REVIEW, REVIEW_SPACING = 3.0, 4.0
EXPLICABLE = 0.1
# A run fails after this many steps in a row that span only a few numbers each.
MAX_CRAWL = 500


class AdaptiveIntegrator(Integrator):
    """Tries steps until one stands.

    `bridge(stepper, end)` finds the state at the next number where steps get shorter than that.
    """

    def __init__(
        self,
        stepper: Stepper,
        stops: Stops,
        controller: Controller,
        breaks: Breaks,
        guards: list[Guard],
        bridge: Callable[[Stepper, float], Array | None] | None,
    ) -> None:
        Integrator.__init__(self, stepper, stops)
        self.controller, self._guards, self._bridge = controller, guards, bridge
        self._breaks, self._watch = breaks, StallWatch(stepper)
        self._failed_end, self._setbacks, self._next_review = stepper.t, 0.0, FIRST_REVIEW
        self._failures = self._crawl = 0
        self._odd = stepper.method.k % 2 == 1

    def advance(self) -> None:
        """See `Integrator`."""
        stepper, controller, breaks = self.stepper, self.controller, self._breaks
        self._failures, self._trouble = 0, None
        t = stepper.t
        breaks.cross()
        breaks.anticipate()
        while stepper.t == t:
            stop = breaks.aim if breaks.aim == breaks.aim else self.stops.time
            end = controller.propose(stop)
            if controller.size < controller.resolution() and self._at_resolution():
                break
            self._trouble = stepper.attempt(end)
            if self._trouble is not None or not controller.approves():
                self._recover(end)
            elif self._guards_approve(end):
                self._finish(end, end == stop)
        self.error = controller.error

    def _guards_approve(self, end: float) -> bool:
        h = abs(end - self.stepper.t)
        for guard in self._guards:
            share = guard.check(end)
            if share < 1:
                self.stepper.stats.rejected += 1
                self.stepper.polynomial.revert()
                return share > 0 and not self.controller.cut(h, share * h)
        return True

    def _finish(self, end: float, stopped: bool) -> None:
        h = abs(end - self.stepper.t)
        self.accept(end, stopped)
        self.controller.plan(h, stopped)
        if h >= self.controller.resolution():
            self._crawl, self._healthy = 0, self.stepper.stats.steps + 1
        if self._odd:
            self._watch.odd_step(self.controller.error)

    def _recover(self, end: float) -> None:
        """Prepare another try, in the least costly way that may help."""
        stepper, controller, trouble = self.stepper, self.controller, self._trouble
        t = stepper.t
        again = self._failures > 0 or (self._failed_end - t) * self.stops.direction > 0
        self._failures, self._failed_end = self._failures + 1, end
        if trouble is None:
            stepper.stats.rejected += 1
        else:
            self._watch.failed(trouble)
        if self._review_due(trouble is None) and self.improve_jacobian():
            return
        if (
            again or (trouble is None and controller.error > SUSPICIOUS_ERROR)
        ) and self._breaks.search(end):
            self._watch.failed(Trouble.DIVERGED if stepper.t != t else None)
            return
        if self._failures % REPROJECT == 0 and stepper.problem.mass.singular:
            if reproject(stepper, end):
                controller.size = inf
            controller.estimate.reprojected()
        if stepper.t == t and not controller.shrink(abs(end - t), trouble is None):
            raise StepFailure(
                f"The step size would fall below `min_step` = {controller.min_step:g} because "
                f"{self._watch.explain(trouble)}, or lower `min_step`."
            )

    def _review_due(self, solved: bool) -> bool:
        jacobian = self.stepper.problem.jacobian
        if self.stepper.newton.reuse.plain or jacobian.exact:
            return False
        self._setbacks += 1.0 if not solved and self.stepper.newton.close else EXPLICABLE
        if not solved:
            # Differences may have straddled a switch, so the next go the other way.
            jacobian.backward = not jacobian.backward
            if self.stepper.fresh:  # it may start on one, so the Jacobian there is not kept
                self.stepper.corrector.move_on(False)
            if jacobian.guessed or self._trouble is Trouble.LINEAR:
                return True
        if self._setbacks < self._next_review:
            return False
        self._next_review *= REVIEW_SPACING
        return True

    def start_over(self) -> None:
        """See `Integrator`."""
        self._watch, self._crawl = StallWatch(self.stepper), 0
        self.controller.size, self.stepper.jumped = inf, True

    def _at_resolution(self) -> bool:
        """Deal with a step near the spacing of numbers; return whether it has been made."""
        stepper, controller = self.stepper, self.controller
        end = nextafter(stepper.t, self.stops.time)
        spacing = abs(end - stepper.t)
        if controller.max_step < spacing:
            if stepper.stats.steps == 0 and controller.size == controller.max_step:
                return False  # SciPy's solvers make one step before they give up
            raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} Raise `max_step`.")
        self._crawl += 1
        if self._crawl < MAX_CRAWL:
            if controller.size >= max(spacing / 2, SMALLEST_STEP):
                return False
            solvable = self._trouble in (None, Trouble.DIVERGED) and spacing > SMALLEST_STEP
            y = self._bridge(stepper, end) if solvable and self._bridge is not None else None
            if y is not None:
                stepper.bridge(end, y)
                stepper.rebuild()
                controller.size = 2 * spacing
                return True
        reason = self._watch.explain(self._trouble)
        raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} It shrank because {reason}.")
