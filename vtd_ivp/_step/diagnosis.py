# compiled
"""Looking for the cause of failed steps in our own picture of `fun`: its Jacobian and its noise.

This is the one model of round-off. The noise of `fun` is measured where steps keep failing, and
`Newton` passes it through each step's linear system to find what it does to each component. It is
measured again every few steps, and forgotten as soon as it no longer matters.
"""

from __future__ import annotations

from .._budget import Budget
from .._common import quiet, warn
from .._engine.constants import NOISE_ALLOWED
from .._problem.differences import DifferencedJacobian
from .._problem.noise import SAMPLES, inner_noise, outer_noise
from .._problem.review import Review
from .._scales import COARSE, EPS, NOTICEABLE
from .costs import PYTHON_OVERHEAD
from .newton import Trouble
from .stepper import Stepper

# A look is taken after twice this many failures at one obstacle, and after twice as many again, and
# so on. A DAE gets the first after half of them. A recorded ODE gets it after twice as many, since
# its failures cost little beside a look.
STREAK = 4
# Noise is measured again after so many steps. It may also keep steps short without a failure, so
# a long run measures now and then.
LASTING, LONG_RUN = 4, 2048


class Roundoff:
    """Keeps the noise in the run's state up to date."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.reset()

    def reset(self) -> None:
        """Begin a run."""
        self._measured, self._warned = 0, False

    def accepted(self) -> None:
        """Note a step."""
        state = self._stepper.state
        since: int = state.steps - self._measured
        if since >= LONG_RUN or (since >= LASTING and state.noise is not None):
            self.measure()

    def measure(self) -> bool:
        """Measure at the state, and tell whether noise matters that has not done so before."""
        stepper, problem, state = self._stepper, self._stepper.problem, self._stepper.state
        y, known = stepper.polynomial.state(), state.noise is not None
        last = stepper.latest if state.direction > 0 else stepper.earliest
        inner, relative = inner_noise(problem, stepper.nearest(stepper.t), y)
        samples = outer_noise(problem, stepper.nearest(stepper.t), last, y), inner
        coarser = relative > COARSE and state.precision == EPS
        state.set_noise(samples, relative if relative > COARSE else EPS)
        noise, self._measured = stepper.newton.noise(), state.steps
        if noise is None:  # without factors it cannot be judged
            state.set_noise(samples if known else None, state.precision)
            return coarser
        with quiet():
            scale = problem.tolerance.scale(y, y, problem.arithmetic.tiny)
            scale = scale * problem.tolerance.leniency(state.span, stepper.polynomial.h)
            size = problem.rhs.ranks.max((noise / scale).max())
        matters = size > NOTICEABLE * min(stepper.newton.tolerance, 1 / NOISE_ALLOWED)
        if not matters:
            state.set_noise(None, state.precision)
        stepper.polynomial.allow(noise if matters else None)
        if size > 1 and relative > max(COARSE, problem.tolerance.tightest) and not self._warned:
            self._warned = True
            warn(
                f"`fun` has rounding errors of about {relative:.0e}, as from single precision, "
                "so the result cannot be as accurate as `rtol` asks."
            )
        return coarser or (matters and not known)

    def measure_wider(self) -> bool:
        """Try a longer line, since no lost differences give away the steps of a rounded sum."""
        state = self._stepper.state
        if state.levels or state.noise is not None or not self._stepper.problem.jacobian.exact:
            return False
        state.levels = 1
        state.levels = int(self.measure())
        return state.levels > 0


class Diagnosis:
    """Decides when failures are worth a look."""

    def __init__(self, stepper: Stepper, roundoff: Roundoff | None) -> None:
        self._stepper, self._roundoff = stepper, roundoff
        self._budget = Budget(1.0)
        self._higher: bool = stepper.problem.tolerance.excess is not None
        singular, cheap = stepper.problem.mass.singular, stepper.problem.rhs.cheap
        self._first: int = STREAK * (1 if singular else 4 if cheap else 2)
        self.reset()

    def reset(self) -> None:
        """Begin a run."""
        self._review: Review | None = None
        self._paid = False
        if self._roundoff is not None:
            self._roundoff.reset()

    def review(self) -> Review:
        """Return the review of the problem's Jacobian."""
        if self._review is None:
            self._review = Review(self._stepper.problem)
        return self._review

    def accepted(self) -> None:
        """Note a step."""
        if self._roundoff is not None:
            self._roundoff.accepted()

    def mend(self, trouble: Trouble | None, streak: int) -> bool:
        """Note a failure, and tell whether the same step may now succeed."""
        # A higher index magnifies the noise as the steps shrink, and the rounding of the time
        # looks like jumps, so neither can wait.
        stepper = self._stepper
        urgent = self._higher and trouble is Trouble.DIVERGED
        late = abs(stepper.polynomial.h) < COARSE * abs(stepper.t) and stepper.state.noise is None
        due = self._is_due(streak) or urgent or late
        if trouble is not None and self._improve_jacobian(due or trouble is Trouble.LINEAR):
            return True
        solved = trouble is None or trouble is Trouble.DIVERGED
        if not (due and solved) or self._roundoff is None:
            return False
        return self._roundoff.measure() or (streak >= STREAK and self._roundoff.measure_wider())

    def _is_due(self, streak: int) -> bool:
        # Scattered failures pay for a look in advance, with as much as they have wasted.
        price = 2 * SAMPLES * self._stepper.newton.reuse.costs.call + SAMPLES * PYTHON_OVERHEAD
        if not self._paid:
            self._budget.refill()
            self._paid = self._budget.spend(price)
        self._budget.earn(STREAK * self._stepper.cost())
        return (streak >= self._first and streak & (streak - 1) == 0) or self._budget.spend(price)

    def _improve_jacobian(self, due: bool) -> bool:
        stepper, jacobian = self._stepper, self._stepper.problem.jacobian
        if (
            stepper.newton.reuse.functional
            or jacobian.exact
            or not isinstance(jacobian, DifferencedJacobian)
        ):
            return False
        # Differences may have straddled a switch, so the next go the other way.
        stepper.state.backward = not stepper.state.backward
        if stepper.fresh:  # the step may start on one, so the Jacobian there is not kept
            stepper.corrector.move_on(False)
        if not (due or jacobian.guessed):
            return False
        if stepper.newton.reuse.fresh:
            t, y, entries = stepper.corrector.linearization()
            return self.review().inspect(t, y, entries)
        return self.review().inspect(stepper.nearest(stepper.t), stepper.polynomial.state())
