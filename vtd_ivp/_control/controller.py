# compiled
"""Where steps end, and whether they stand."""

from __future__ import annotations

from math import inf, nextafter

from .._scales import EPS, SLIGHT, SMALLEST, WIDE_STEP
from .._settings import Limits
from .._step.reuse import COSTLY
from .._step.stepper import Stepper
from .degree import DegreeControl
from .estimate import Estimate
from .first_step import first_step
from .step_size import SAFETY, StepSizeControl

# A step that spans no more floating-point numbers is near the resolution of time.
FEW_NUMBERS = 16


def steps_in(ratio: float) -> float:
    """Round up, without making a Python integer."""
    return -(-ratio // 1.0)


class Controller:
    """What the loop over the steps asks, of adaptive steps and of a mesh alike.

    Attributes
    ----------
    size : float
        The size of the next try, before a stop cuts it.
    error : float
        The estimate of the last try that had a solution.
    ceiling : float
        A bound on the size beside `max_step`, for guards to set.
    fixed : bool
        Whether a step cannot be shortened.
    """

    min_step: float
    max_step: float

    def __init__(self, stepper: Stepper, fixed: bool) -> None:
        self._stepper, self.fixed = stepper, fixed
        self.size, self.ceiling, self.error = inf, inf, 0.0

    def reset(self) -> None:
        """Forget all that a run has taught."""

    def start(self, limits: Limits) -> None:
        """Take the limits of a new start."""
        self.min_step, self.max_step, self.ceiling = limits.min_step, limits.max_step, inf

    def guess(self) -> bool:
        """Choose a size after a jump, and tell whether `fun` has been seen to be finite there."""
        return False

    def resolution(self) -> float:
        """Return the size below which a step spans only a few numbers."""
        return max(FEW_NUMBERS * EPS * abs(self._stepper.t), SMALLEST)

    def propose(self, stop: float) -> float:
        """Return the end of the next try."""
        raise NotImplementedError

    def approves(self) -> bool:
        """Tell whether the step that has just been solved is accurate enough."""
        raise NotImplementedError

    def shrink(self, h: float, solved: bool) -> bool:
        """Choose the size of another try after one of size `h`, and tell whether there is any."""
        return False

    def cut(self, h: float, size: float) -> bool:
        """Try this size instead of `h`, and tell whether there is room for a shorter one."""
        return False

    def plan(self, h: float, stopped: bool) -> None:
        """Prepare for the step after an accepted one, which a stop may have cut."""
        raise NotImplementedError


class Adaptive(Controller):
    """Keeps the error estimate within the tolerance, and the step within its limits."""

    _factor_cost: float
    _given: bool
    _halved: bool
    _room: float

    def __init__(self, stepper: Stepper, estimate: Estimate) -> None:
        Controller.__init__(self, stepper, False)
        self.estimate, self._sizes = estimate, StepSizeControl()
        self.reset()

    def reset(self) -> None:
        stepper, method = self._stepper, self._stepper.method
        self._degrees: DegreeControl | None = None
        if method.chosen:
            self._degrees = DegreeControl(stepper.degree, method.k, *stepper.degrees)
        self._sizes.restart()
        self._tune(1.0)
        self.size, self.error = inf, 0.0

    def start(self, limits: Limits) -> None:
        Controller.start(self, limits)
        self._given = limits.first_step is not None
        if limits.first_step is not None:
            self.size = max(limits.first_step, SMALLEST)
        elif not self.size > self.resolution():
            self.size = inf

    def _tune(self, factor: float) -> None:
        self._factor_cost = self._stepper.newton.reuse.factor_cost
        self._sizes.tune(self._stepper.degree, self._factor_cost, factor)

    def _set_degree(self, r: int, factor: float) -> None:
        if r != self._stepper.degree:
            self._stepper.set_degree(r)
            self._tune(factor)

    def guess(self) -> bool:
        if self._given:
            return False
        self._sizes.restart()
        guess, least = first_step(self._stepper), max(self.resolution(), self.min_step)
        self.size = min(self.size, guess if guess > least else least)
        return guess == guess

    def propose(self, stop: float) -> float:
        """Return the end of the next try, which leaves no sliver before the stop."""
        t = self._stepper.t
        self.size = min(max(min(self.size, self.ceiling), self.min_step), self.max_step)
        self._room = abs(stop - t)
        size: float = self.size
        room: float = self._room
        free = 2 * self.min_step < size < self.max_step and not self._given
        if free and self._factor_cost >= COSTLY and WIDE_STEP * room < size:
            # Equal steps up to the stop share their factors, and rounding adds no step.
            size = min(room / max(steps_in(room / size - WIDE_STEP), 1.0), self.max_step)
        self._halved = max(2 * self.min_step, size) < room < 2 * size and not self._given
        if room <= size:
            return stop
        if self._halved:
            size = room / 2
        end: float = t + self._stepper.state.direction * size
        if abs(end - t) > self.max_step:
            end = nextafter(end, t)
        return end if end != t else nextafter(t, stop)

    def approves(self) -> bool:
        self.error = self.estimate.of(self._stepper)
        return self.error <= 1

    def shrink(self, h: float, solved: bool) -> bool:
        smaller = self._sizes.rejected(h, self.error) if solved else self._sizes.failed(h)
        if solved and self._degrees is not None:
            self._set_degree(self._degrees.recover(self._stepper.degree), 1.0)
        return self.cut(h, smaller if smaller > 0 else 0.0)

    def cut(self, h: float, size: float) -> bool:
        room = min(self.size, h) > self.min_step
        # Rounding the end of a very short step must not undo its shrinking.
        self.size, self._given = min(size, SAFETY * self.size), False
        return room

    def _repays(self, h: float) -> bool:
        """Tell whether the new size saves more iterations before the stop than its factors cost."""
        left = self._room - h
        if self._factor_cost < COSTLY or not WIDE_STEP * left < h:
            return True
        saved = left / h - steps_in(left / self.size)
        return saved * (self._stepper.iterations + 1) >= self._factor_cost

    def plan(self, h: float, stopped: bool) -> None:
        stepper, wanted = self._stepper, self.size
        if stepper.newton.reuse.factor_cost != self._factor_cost:
            self._tune(1.0)
        # A small estimate may be all noise, which no shorter step lowers.
        error = self.error if stepper.state.noise is None else self.error**2
        self.size, self._given = self._sizes.accepted(h, error), False
        if h < self.size and not (stopped or self._repays(h)):
            self.size = h
        if self._halved and not stopped:
            self.size = max(self.size, (1 + FEW_NUMBERS * EPS) * h + self.resolution())
        if stopped:  # a step cut short says little about the next one
            self.size = max(self.size, wanted)
        # A new degree needs new factors, so with costly ones it waits for a new step size.
        if self._degrees is None or (self._factor_cost >= COSTLY and self.size == h):
            return
        if stopped or (wanted == self.max_step and self.size >= h):
            r = self._degrees.propose_limited(stepper.degree, self.estimate.lower)
        else:
            idle = self.error < SLIGHT and self._factor_cost < COSTLY
            r = self._degrees.propose(stepper.degree, self.estimate.decay, idle, stepper.iterations)
        self.size *= self._degrees.factor
        self._set_degree(r, self._degrees.factor)
