# compiled
"""Steps that damp a mode which should grow.

Near an unstable equilibrium nothing moves, so the error estimate allows any step. But an L-stable
step that is too long for a growing mode damps it like a stiff one, and the run would stay there
for ever. Lindberg calls this the dangerous property of stiff methods (BIT 14, 1974).
"""

from __future__ import annotations

from math import inf

from .._budget import SHARE, Budget
from .._step.costs import PYTHON_OVERHEAD
from .._step.stepper import Stepper
from .controller import Controller
from .guard import Guard
from .modes import RITZ_VALUES, growing_modes
from .step_size import SAFETY

# A mode counts if it should grow by this exponent in the step.
GROWTH = 0.1
# There is a look in each of so many parts of the span, within an allowance of microseconds.
PARTS = 8
ALLOWANCE = 1000.0
# The engine's own test takes this long per n^2, up to this size.
SCREEN, LARGEST_SCREENED = 0.02, 128
# The state rests if a step that is no shorter than the last has an estimate below this.
RESTING = 0.01
# The limit is reviewed after this many steps, and given up when the mode should have grown by
# this exponent, at no less than GROWTH / REVIEW in a step: it is then not there to grow.
REVIEW = 8
UNEXCITED = 100.0


class Growth(Guard):
    """Keeps the steps short enough for the modes that grow."""

    _checked: float
    _screen: float

    def __init__(self, stepper: Stepper, controller: Controller) -> None:
        self._stepper, self._controller, self._budget = stepper, controller, Budget(ALLOWANCE)
        self._signless: bool = stepper.problem.jacobian.pattern.opaque
        self._screen = SCREEN * min(stepper.problem.size, LARGEST_SCREENED) ** 2

    def reset(self) -> None:
        self._checked, self._steps, self._work = self._stepper.t, 0, 0.0
        self._rate = self._exponent = 0.0  # of the mode that limits the steps
        self._cleared, self._moving = 0.0, 0  # the step, and the components, that had none
        self._budget.refill()

    def check(self, end: float) -> float:
        stepper, reuse = self._stepper, self._stepper.newton.reuse
        h, stages, part = abs(end - stepper.t), stepper.degree + 1, stepper.state.span / PARTS
        self._budget.earn(stepper.cost())
        self._work += stepper.cost()
        if self._rate:
            return self._follow(end, h)
        longer = h > (1 - RESTING) * abs(stepper.t - stepper.t_old)
        resting = longer and self._controller.error < RESTING
        # A look beyond the allowance must be earned, and without factors it costs many solves.
        costly = reuse.costs.iterative or self._price() > ALLOWANCE + SHARE * self._work
        if costly and not resting:
            return 1.0
        if abs(end - self._checked) >= part:
            if resting and self._price() < ALLOWANCE * PARTS / 2:
                self._budget.refill()
            if self._budget.credit <= 0:
                return 1.0
            # A Jacobian from the middle of a long step says little about its end.
            stale = not (reuse.constant or (reuse.fresh and h < 2 * part))
            wanted = resting or SHARE * self._work > reuse.costs.jacobian + reuse.costs.factor
            self._checked, self._work = end, 0.0 if wanted else self._work
            if stale and wanted and not stepper.corrector.calm(-inf, stages) and not self._renew():
                return 1.0
        elif not (reuse.fresh and self._budget.credit >= ALLOWANCE):
            return 1.0
        return self._inspect(h, stages)

    def _price(self) -> float:
        costs = self._stepper.newton.reuse.costs
        return 2 * (PYTHON_OVERHEAD + costs.factor + RITZ_VALUES * costs.solve)

    def _renew(self) -> bool:
        self._budget.credit -= self._stepper.newton.reuse.costs.jacobian
        return self._stepper.newton.renew((1.0,))

    def _inspect(self, h: float, reach: float) -> float:
        """Limit the steps if a growing mode has h |lambda| beyond `reach`."""
        stepper, fastest = self._stepper, 0.0
        stages = stepper.degree + 1
        growth = GROWTH * reach / stages
        self._budget.credit -= self._screen
        if not stepper.corrector.calm(-inf if self._signless else growth, reach):
            fastest = self._fastest(reach, growth)
        if fastest == 0:
            self._exponent = 0.0
        if fastest == 0 or self._exponent > UNEXCITED:
            self._rate, self._controller.ceiling = 0.0, inf
            return 1.0
        # A mode is resolved up to h |lambda| = r + 1.
        self._controller.ceiling = SAFETY * stages * h / fastest
        return SAFETY * stages / fastest if fastest > stages else 1.0

    def _fastest(self, reach: float, growth: float) -> float:
        stepper = self._stepper
        h, entries = stepper.polynomial.h, stepper.corrector.linearization()[2]
        moving = (stepper.polynomial.series() != 0).sum(axis=0) > 0
        if abs(h) <= self._cleared and moving.sum() == self._moving:
            return 0.0
        self._budget.credit -= self._price()
        z = growing_modes(stepper.problem, stepper.layout, entries, h, stepper.degree + 1.0, moving)
        fastest = 0.0
        for mode in z:
            if mode.real > growth and abs(mode) > max(reach, fastest):
                fastest, self._rate = abs(mode), mode.real / abs(h)
        if stepper.newton.reuse.constant and not (fastest or stepper.problem.rhs.ranks.shared):
            self._cleared, self._moving = (1 + RESTING) * abs(h), moving.sum()
        return fastest

    def _follow(self, end: float, h: float) -> float:
        self._exponent += max(self._rate * h, GROWTH / REVIEW)
        self._steps, self._checked = self._steps + 1, end
        reuse = self._stepper.newton.reuse
        if self._steps % REVIEW or not (reuse.constant or reuse.fresh or self._renew()):
            return 1.0
        # Steps this short would resolve the mode anyway, and a longer one gets its own check.
        return self._inspect(h, RESTING * (self._stepper.degree + 1))
