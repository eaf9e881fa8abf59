# compiled
"""Steps that pass over a narrow feature, in a run that has met one before.

Between two conduction periods of a rectifier nothing warns of the next one. But the run has seen
a feature begin and end: at breaks in `fun`, or where `fun` began and ceased to depend on the time.
Once the quiet after it has lasted longer than the feature did, the defect is sampled between the
nodes, as in Enright's defect control (SIAM J. Numer. Anal. 26, 1989).
"""

from __future__ import annotations

from math import nan

from .._budget import Budget
from .._control.guard import Guard
from .._scales import NEGLIGIBLE, NOTICEABLE
from .._step.costs import CALL
from .._step.stepper import Stepper
from .locator import SIGNIFICANT
from .switches import usual_defect

# Samples are this many to the width of the last feature, since the next may be narrower, but no
# more than this many to the longest quiet. A pulse between jumps gets at least two.
PER_WIDTH, PER_QUIET = 24.0, 128.0
# They may take this many microseconds without finding anything.
ALLOWANCE = 8000.0
# Whether `fun` depends on the time is tested when the steps have changed by this factor. Nor may
# the width of the features grow faster.
CHANGE = 2.0


class Pulses(Guard):
    """Ends a step inside a feature that its nodes have missed, so that the estimate sees it."""

    _edge: float

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._budget = stepper, Budget(ALLOWANCE)

    def reset(self) -> None:
        self._edge, self._suspect = self._stepper.t, nan
        self._width = self._longest = self._tested = 0.0
        self._timed, self._hinted, self._driven, self._sharp = True, False, False, False
        self._budget.refill()

    def hint(self) -> None:
        """Note that `fun` has been seen to depend on the time."""
        self._timed = self._hinted = True

    def note_edge(self, time: float, jump: bool, ending: bool = True) -> None:
        """Note where a feature begins, or may be `ending`."""
        if time != self._edge:
            gap, self._edge, self._sharp = abs(time - self._edge), time, jump
            if ending:
                self._width = min(gap, CHANGE * self._width) if self._width else gap
            self._longest = max(self._longest, gap)

    def check(self, end: float) -> float:
        t, h = self._stepper.t, end - self._stepper.t
        if 0 < (self._suspect - t) / h < 1 - NEGLIGIBLE:
            return (self._suspect - t) / h
        same = self._tested / CHANGE < abs(h) < self._tested * CHANGE
        idle = self._driven and usual_defect(self._stepper) < NEGLIGIBLE
        if self._timed and (self._hinted or idle or not same):
            near = h * min(self._tested / abs(h) or 1.0, 1.0)  # a long step may reach the next one
            self._tested, self._hinted = abs(h), False
            if self._is_driven(t, near) != self._driven:
                self._driven = not self._driven
                self.note_edge(t, False, not self._driven)
                if self._driven and self._width:  # this feature may end before the first node
                    return self._patrol(t, h)
        if self._driven or not 0 < self._width < abs(end - self._edge):
            return 1.0
        return self._patrol(t, h)

    def _is_driven(self, t: float, h: float) -> bool:
        stepper = self._stepper
        stepper.probe.weigh()
        stepper.probe.sample(0, stepper.nearest(t), 0.0)
        stepper.probe.sample(1, stepper.nearest(t + h / 2), 0.0)
        change = stepper.probe.distance(0, 1, 1, 0.0)
        self._timed = change != 0 or self._driven or self._width > 0
        return not change <= (NOTICEABLE if self._driven else SIGNIFICANT) / 2

    def _patrol(self, t: float, h: float) -> float:
        stepper, x, harm = self._stepper, 0.0, 0.0
        costs, stages, usual = stepper.newton.reuse.costs, stepper.degree + 1, usual_defect(stepper)
        price = max(costs.call + stages * costs.solve, 2 * CALL)
        self._budget.earn(stepper.cost())
        while True:
            lull = max(abs(t + x * h - self._edge), self._longest)
            gap = max(self._width / PER_WIDTH, lull / PER_QUIET)
            gap = (min(gap, self._width / 2) if self._sharp else gap) / abs(h)
            x += gap
            if x >= 1 or gap * stages >= 1 or not self._budget.spend(price):
                return 1.0
            defect = stepper.corrector.defect(x)
            harm += 0.0 if defect <= usual else gap * defect
            if not harm <= NOTICEABLE:
                self._suspect = t + x * h
                self._longest = max(self._longest, abs(self._suspect - self._edge))
                self._budget.refill()
                return x
