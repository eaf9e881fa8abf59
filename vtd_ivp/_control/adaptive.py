"""Steps whose size follows the error estimate."""

from __future__ import annotations

from contextlib import suppress
from math import inf, nextafter, ulp

from scipy.integrate import OdeSolver

from .._common import Array, Interval, StepFailure
from .._problem.consistency import HigherIndex, NotConsistent, consistent_state
from .._problem.problem import Problem
from .._step.newton import Trouble
from .degree import DegreeControl
from .estimate import assess, hidden_at_start, noise_level
from .settings import Limits, Method
from .stall import LOOK_EVERY, StallWatch, explain
from .step_size import FEW_NUMBERS, StepSizeControl, first_step
from .stepper import Stepper
from .stops import Stop, find_jump

# A step stretches this much to reach a stop.
STRETCH = 1.05
# After an error this large, or a second failure, `fun` is searched for a jump.
SUSPICIOUS_ERROR = 30.0
# Factors that cost fewer iterations are given up for a better degree.
CHEAP_FACTORS = 2.0
# With an estimate this small, something other than accuracy limits the step.
IDLE = 0.03
# After this many failures, the fault may be a state that Newton's method left off the
# constraints, which no shorter step mends.
REPROJECT = 4
# Rounding the end of a very short step must not undo its shrinking.
LEAST_SHRINK = 0.9
SMALLEST_STEP = 1e-280
# A run fails after this many steps in a row that span only a few numbers each.
MAX_CRAWL = 500


class AdaptiveStepper(Stepper):
    """Accepts a step if the jump estimate meets the tolerance."""

    fixed = False

    def __init__(
        self,
        problem: Problem,
        method: Method,
        stops: list[Stop],
        y: Array,
        limits: Limits,
        slope: Array | None = None,
    ) -> None:
        super().__init__(problem, method, stops, y, slope)
        self._limits = limits
        self._control = StepSizeControl()
        self._tune()
        self._watch = StallWatch(problem, method.k, self.t)
        self._crawl, self._noise = 0, noise_level(problem)
        self._degrees = DegreeControl(method.r, method.k) if method.chosen else None
        self._h = max(limits.first_step or self._guess(slope), SMALLEST_STEP)

    def _guess(self, slope: Array | None = None) -> float:
        r = self.equations.tableau.r
        return first_step(self.problem, self.t, self.stop, self.window, self.y, r, slope)

    def _pass_stop(self) -> None:
        super()._pass_stop()
        self._control.restart()
        self._h = min(self._h, self._guess())

    def _advance(self) -> None:
        t, limits, control = self.t, self._limits, self._control
        if self.method.k & 1 and self.stats.steps % LOOK_EVERY == 0 and not self._restarted:
            self._watch.odd_step(t, self._h, self.y, self.error, self.engine.series())
        size, cause, failures = self._h, None, 0
        if size < limits.min_step:
            size = limits.min_step
        while True:
            if size > limits.max_step:
                size = limits.max_step
            end = self._landing(size)
            h = end - t
            if size < FEW_NUMBERS * ulp(t) or size < SMALLEST_STEP:
                if self._at_resolution(size, cause):
                    return
            else:
                self._crawl = 0
            cause = self._solve(h, end)
            if cause is None:
                error, decay = self._estimate()
                if error <= 1 and self._restarted and self.equations.tableau.blind:
                    error = max(error, self._unseen(h, end))
                if error <= 1:
                    break
                self.stats.rejected += 1
                smaller = control.rejected(abs(h), error)
            else:
                self._watch.failed(t, cause, self.engine)
                error, smaller = 0.0, control.failed(abs(h))
            failures += 1
            if (failures > 1 or error > SUSPICIOUS_ERROR) and self._stop_at_jump(end):
                size, failures = min(size, self._h), 0
                continue
            if failures == REPROJECT and self.problem.mass.singular:
                self._reproject()
            if min(size, abs(h)) <= limits.min_step:
                raise StepFailure(
                    f"The step size would fall below `min_step` = {limits.min_step:g} because "
                    f"{self._explain(cause)}, or lower `min_step`."
                )
            size = max(min(smaller, LEAST_SHRINK * size), limits.min_step)
        self.error = error
        self._accept(end)
        self._plan(abs(h), error, decay)
        if end == self.stop:  # a step cut short says little about the next one
            self._h = max(self._h, size)

    def _plan(self, h: float, error: float, decay: float) -> None:
        """Choose the size and the degree of the next step."""
        if self.newton.reuse.factor_cost != self._factor_cost:
            self._tune()
        self._h = self._control.accepted(h, error)
        # A new degree needs new factors, so with costly ones it waits for a new step size.
        cheap = self._factor_cost < CHEAP_FACTORS
        if self._degrees is not None and (cheap or self._h != h):
            r, factor = self._degrees.propose(
                self.table.r, decay, cheap and error < IDLE, self.iterations
            )
            if r != self.table.r:
                self.equations = self._equations(r, self.method.k)
                self.newton.use(self.equations)
                self._tune(factor)
                self._h *= factor

    def _tune(self, factor: float = 1.0) -> None:
        self._factor_cost = self.newton.reuse.factor_cost
        self._control.tune(self.equations.tableau.r, self._factor_cost, factor)

    def _estimate(self) -> tuple[float, float]:
        return assess(self.engine, self.equations.tableau, self._noise)

    def _unseen(self, h: float, end: float) -> float:
        """Estimate what a step with no predecessor misses before its first node."""
        problem, table = self.problem, self.equations.tableau
        step = Interval(self.t, h, end, *self.window)
        if self.t != self._t0:
            # The slope would not do here: it magnifies what Newton left in stiff components.
            return inf if find_jump(problem, step.time(0), step.time(table.blind), self.y) else 0.0
        if problem.mass.identity or problem.tolerance.excess is not None:
            return 0.0
        return hidden_at_start(problem, table, step, self.y, self.engine.series())

    def _landing(self, size: float) -> float:
        """Return the end of a step of about this size that leaves no sliver before a stop."""
        t, limits = self.t, self._limits
        room = abs(self.stop - t)
        if room < 2 * size:
            given = self.stats.steps == 0 and size == limits.first_step
            if room <= size or (room <= min(STRETCH * size, limits.max_step) and not given):
                return self.stop
            if not given and room >= 2 * limits.min_step:
                size = room / 2
        end = t + self._direction * size
        if abs(end - t) > limits.max_step:
            end = nextafter(end, t)
        return end if end != t else nextafter(t, self.stop)

    def _stop_at_jump(self, end: float) -> bool:
        """Look for a jump of `fun` in the failed step, and make it a stop."""
        start, end = self.window.nearest(self.t), self.window.nearest(end)
        jump = find_jump(self.problem, start, end, self.y) if start != end else None
        if jump is None:
            return False
        ahead = self._stops[-1]
        if jump.time == ahead.time:
            self._stops[-1] = ahead._replace(before=jump.before)
        else:
            self._stops.append(jump)
        self._confine()
        if jump.time == self.t:
            self._pass_stop()
        return True

    def _reproject(self) -> None:
        with suppress(NotConsistent, HigherIndex):
            self.y = consistent_state(self.problem, self.window.nearest(self.t), self.y)
        self._build()  # the patterns may have grown
        self._begin()

    def _explain(self, cause: Trouble | None) -> str:
        return explain(self.problem, cause, self.engine.failure)

    def _at_resolution(self, size: float, cause: Trouble | None) -> bool:
        """Deal with a step near the spacing of numbers; return whether it has been made."""
        spacing = abs(nextafter(self.t, self.stop) - self.t)
        if self._limits.max_step < spacing:
            if self.stats.steps == 0 and size == self._limits.max_step:
                return False  # SciPy's solvers make one step before they give up
            raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} Raise `max_step`.")
        self._crawl += 1
        if size >= max(spacing / 2, SMALLEST_STEP) and self._crawl < MAX_CRAWL:
            return False
        solvable = cause in (None, Trouble.DIVERGED) and spacing > SMALLEST_STEP
        if solvable and self._crawl < MAX_CRAWL and self._cross_gap():
            return True
        raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} It shrank because {self._explain(cause)}.")

    def _cross_gap(self) -> bool:
        """Reach the next number by other means, if there are any."""
        return False
