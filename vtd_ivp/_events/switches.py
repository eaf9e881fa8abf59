# compiled
"""Where the state passes a switch of a recording. Finding that takes no call of `fun`.

The steps end at each such switch, also at a window like ``1 < y < 1.001`` into which no node falls.
But a limiter or a fine staircase has thousands that do no harm, so those get a budget.
"""

from __future__ import annotations

from .._budget import SHARE, Budget
from .._scales import EPS, NEGLIGIBLE
from .._step.stepper import Stepper
from .._trace import recording
from .._trace.trace import Trace
from .bounds import Bounds
from .locator import ROUGHLY
from .search import Source, search

# Steps may end at this many switches that seem harmless, and at one more for each so many steps.
ALLOWANCE, STEPS_PER_SWITCH = 6.0, 4.0
# A defect is more than that of a smooth step from this many times its last term per node.
DEFECT = 4.0


class Switches(Source):
    """Halves a step's polynomial by the recording's signature. With `every`, none is passed over.

    Attributes
    ----------
    jump : bool
        Whether `fun` jumps by more than a tolerance per step at the switch that was found.
    """

    jump: bool
    _precision: float

    def __init__(self, stepper: Stepper, trace: Trace, every: bool) -> None:
        self._stepper, self._trace, self._every = stepper, trace, every
        self._machine, self._budget = trace.archive.engine.Machine(), Budget(ALLOWANCE)
        self._precision = max(NEGLIGIBLE * stepper.problem.tolerance.tightest, EPS)
        self._bounds: Bounds | None = None
        self._version = -1

    def reset(self) -> None:
        """Begin a run."""
        self._budget.refill()

    def _exist(self) -> bool:
        """Take up the paths that are known by now, and tell whether they have such switches."""
        trace = self._trace
        if self._version != trace.version:
            self._version, switched = trace.version, trace.recording.switched
            made = trace.made(recording.signature) if switched else None
            self._machine.load(made and made.program, trace.p)
            self._bounds = made and Bounds(made, trace.p)
        return self._bounds is not None

    def _signature(self, time: float) -> bytes:
        stepper = self._stepper
        y = stepper.polynomial.at((time - stepper.t) / stepper.polynomial.h)
        return self._machine(stepper.nearest(time), stepper.problem.rhs.shown(y)).tobytes()

    def changed(self, time: float) -> bool:
        return self._signature(time) != self._first

    def settled(self, low: float, high: float) -> bool:
        assert self._bounds is not None
        return self._bounds.settled(low, high, self._stepper.earliest, self._stepper.latest)

    def placed(self, low: float, high: float) -> bool:
        return abs(high - low) <= self._width * abs(self._stepper.polynomial.h)

    def _find(self, start: float, end: float, roughly: bool = False) -> bool:
        self._first = self._signature(start)
        self._width: float = abs((end - start) / self._stepper.polynomial.h) if roughly else 0.0
        self._width = max(ROUGHLY * self._width, self._precision)
        return search(self, start, end)

    def _begin(self, end: float) -> None:
        assert self._bounds is not None
        self._bounds.begin(self._stepper.t, end, self._stepper.polynomial.series())

    def predicted(self, end: float, expected: bool) -> bool:
        """Search the predicted step, and tell whether it has a switch to end at."""
        polynomial = self._stepper.polynomial
        if not self._exist():
            return False
        polynomial.estimate()
        polynomial.revert()
        self._begin(end)
        if not self._find(self._stepper.t, end):
            return False
        self._classify()
        return self.jump or expected or self._every or self._budget.spend(1.0)

    def solved(self, end: float) -> bool:
        """Search a step that meets its estimate, and tell whether it has a switch to end at."""
        start = self._stepper.t
        self._budget.earn(1 / (SHARE * STEPS_PER_SWITCH))
        if self._budget.credit <= 0 or not self._exist():
            return False
        self._begin(end)
        if not self._find(start, end):
            return False
        if self.low == start and not self._every and not self._find(self.high, end):
            return False
        # The estimate sees to a harmless switch this early, as to a flicker from rounding.
        early = start + ROUGHLY * (end - start)
        while not self._matters(end):
            if (early - self.high) * (end - start) <= 0:
                return self._budget.spend(1.0)
            if not self._find(early, end):
                return False
        return True

    def _matters(self, end: float) -> bool:
        """Tell whether the step must end at the switch that has been found."""
        stepper, low, high = self._stepper, self.low, self.high
        stepper.probe.weigh()
        self._classify()
        share = ((self.low if self._find(high, end, True) else end) - high) / stepper.polynomial.h
        self.low, self.high = low, high
        if not (self._every or self.jump):
            defect = stepper.corrector.defect((high - stepper.t) / stepper.polynomial.h + share / 2)
            if defect <= max(usual_defect(stepper), 1.0) or defect * share <= NEGLIGIBLE:
                return False
        assert self._bounds is not None
        self._budget.refill()
        self._bounds.budget.refill()
        return True

    def _classify(self) -> None:
        """Find whether `fun` leaves its course within the bracket."""
        stepper, probe = self._stepper, self._stepper.probe
        for slot in range(3):
            time = self.high if slot == 0 else self.low - (slot - 1) * (self.high - self.low)
            probe.sample(slot, stepper.nearest(time), (time - stepper.t) / stepper.polynomial.h)
        self.jump = probe.distance(0, 1, 2, -1.0) > 1


def usual_defect(stepper: Stepper) -> float:
    """Return the defect between the nodes that a smooth solution may have in this step."""
    return DEFECT * (stepper.degree + 1) * stepper.polynomial.term(stepper.degree + 1)
