"""Steps that damp a mode which should grow.

Near an unstable equilibrium nothing moves, so the error estimate allows any step. But a step that
is too long for a growing mode damps it like a stiff one, and the run would stay there for ever.
"""

from __future__ import annotations

from math import inf

from .._control.controller import Controller
from .._stepper.stepper import Stepper
from .guard import Guard
from .modes import RITZ_VALUES, growing_modes

# A mode counts if it should grow by this exponent in the step.
GROWTH = 0.1
# It is resolved up to h |lambda| = r + 1, and the steps are then kept to this share of that.
RESOLVED = 0.75
# Checks may take this share of the time, and this many microseconds beyond it.
SHARE = 0.05
ALLOWANCE = 1000.0
# Within that allowance there is one for each of so many parts of the span.
PARTS = 8
# A step with an estimate below this gets a Jacobian from its end whatever that costs, and its
# check if that takes less than this many microseconds.
RESTING, CHEAP = 0.01, 3000.0
# Rough times in microseconds: of the engine's own test per n^3, and of finding the modes.
SCREEN = 0.0006
MODES = 100.0
# The limit is reviewed after this many steps, and given up when the mode should have grown by
# this exponent, or after this many steps: it is then not there to grow.
REVIEW = 8
UNEXCITED = 100.0
PATIENCE = 5000
END = (1.0,)


class Growth(Guard):
    """Keeps the steps short enough for the modes that grow."""

    def __init__(self, stepper: Stepper, controller: Controller) -> None:
        self._stepper, self._controller = stepper, controller
        self._part = stepper.problem.tolerance.time_scale / PARTS
        self._screen = SCREEN * min(stepper.problem.size, 24) ** 3
        self._checked, self._credit = stepper.t, 0.0
        self._rate = self._exponent = 0.0  # of the mode that limits the steps
        self._steps = 0

    def check(self, end: float) -> float:
        """See `Guard`."""
        stepper, reuse = self._stepper, self._stepper.newton.reuse
        h, stages = abs(end - stepper.t), stepper.degree + 1
        self._credit += SHARE * stepper.newton.iterations * reuse.costs.iteration(stages)
        if self._rate:
            return self._follow(end, h)
        resting = self._controller.error < RESTING
        affordable = self._credit > -ALLOWANCE or (resting and self._price() < CHEAP)
        due = affordable and abs(end - self._checked) >= self._part
        if not (due or (reuse.fresh and self._credit > self._screen)):
            return 1.0
        if due:
            self._checked = end
            # A Jacobian from the middle of a long step says little about its end.
            stale = not (reuse.constant or (reuse.fresh and h < 2 * self._part))
            wanted = resting or self._credit > reuse.costs.jacobian
            if stale and wanted and not stepper.corrector.calm(-inf, stages) and not self._renew():
                return 1.0
        return self._inspect(h, stages)

    def _price(self) -> float:
        costs = self._stepper.newton.reuse.costs
        return MODES + 2 * (costs.factor + RITZ_VALUES * costs.solve)

    def _renew(self) -> bool:
        stepper = self._stepper
        self._credit -= stepper.newton.reuse.costs.jacobian
        return stepper.newton.renew(END)

    def _inspect(self, h: float, reach: float) -> float:
        """Limit the steps if a growing mode has h |lambda| beyond `reach`."""
        stages = self._stepper.degree + 1
        self._credit -= self._screen
        fastest = 0.0
        if not self._calm(GROWTH * reach / stages, reach):
            self._credit -= self._price()
            fastest = self._fastest(reach, GROWTH * reach / stages)
        if fastest == 0:
            self._exponent, self._steps = 0.0, 0
        if fastest == 0 or self._exponent > UNEXCITED or self._steps > PATIENCE:
            self._rate, self._controller.ceiling = 0.0, inf
            return 1.0
        self._controller.ceiling = RESOLVED * stages * h / fastest
        return RESOLVED * stages / fastest if fastest > stages else 1.0

    def _calm(self, growth: float, reach: float) -> bool:
        stepper = self._stepper
        if not stepper.newton.reuse.costs.iterative:
            return stepper.corrector.calm(growth, reach)
        # Without factors the modes cost many solves, which only a state at rest is worth.
        signless = stepper.problem.jacobian.pattern.opaque
        moving = self._controller.error >= RESTING
        return moving or stepper.corrector.calm(-inf if signless else growth, reach)

    def _fastest(self, reach: float, growth: float) -> float:
        stepper = self._stepper
        h, entries = stepper.polynomial.h, stepper.corrector.linearization()[2]
        moving = (stepper.polynomial.series() != 0).sum(axis=0) > 0
        z = growing_modes(stepper.problem, stepper.layout, entries, h, stepper.degree + 1.0, moving)
        fastest = 0.0
        for mode in z:
            if mode.real > growth and abs(mode) > max(reach, fastest):
                fastest, self._rate = abs(mode), mode.real / abs(h)
        return fastest

    def _follow(self, end: float, h: float) -> float:
        self._exponent, self._steps, self._checked = (
            self._exponent + self._rate * h,
            self._steps + 1,
            end,
        )
        if self._steps % REVIEW:
            return 1.0
        reuse = self._stepper.newton.reuse
        if not (reuse.constant or reuse.fresh or self._renew()):
            return 1.0
        # Steps this short would resolve the mode anyway, and a longer one gets its own check.
        return self._inspect(h, 0.01 * (self._stepper.degree + 1))
