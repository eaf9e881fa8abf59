"""Steps that pass over a narrow feature, in a run that has met one before.

Between two conduction periods of a rectifier nothing warns of the next one. But the run has seen
a feature begin and end: at breaks in `fun`, or where `fun` began and ceased to depend on the time.
Once the quiet after it has lasted longer than the feature did, the defect is sampled between the
nodes.
"""

from __future__ import annotations

from math import nan

from .._restarts.breaks import Breaks
from .._stepper.stepper import Stepper
from .guard import Guard

# Samples are this many to the width of the last feature, since the next may be narrower,
PER_WIDTH = 24.0
# but no more than this many to the time since then, or to the longest quiet so far.
PER_QUIET = 128.0
# A pulse between jumps has no flanks to give it away, and gets at least this many.
PER_PULSE = 2.0
# Sampling ends when the quiet has lasted this many times as long as what came before.
LONGEST = 1000.0
# Gaps between features, and edges that went unnoticed, raise that width by no more than this.
WIDER = 3.0
# Defects count from this many times the last coefficient per node, once they add up to this error.
DEFECT = 4.0
HARM = 0.1
# Whether `fun` depends on the time is tested in so many steps after a failure has hinted at it, and
# while it does, whenever the step has grown this much. A feature may also pass without a failure,
# so there is a test after this many steps, and after twice as many, and so on.
TESTS = 4
GROWN = 1.5
FIRST_TEST = 4
# It is tested over this share of the step, and does if that amounts to so many tolerances per step.
SLIVER = 1e-3
DRIVEN = 3.0


class Bursts(Guard):
    """Ends a step inside a feature that its nodes have missed, so that the estimate sees it."""

    def __init__(self, stepper: Stepper, breaks: Breaks) -> None:
        self._stepper, self._breaks = stepper, breaks
        self._edge, self._suspect = stepper.t, nan
        self._width = self._longest = self._driven_step = 0.0
        self._checks, self._due = 0, FIRST_TEST
        self._tests, self._driven, self._sharp = 0, False, False

    def check(self, end: float) -> float:
        """See `Guard`."""
        t, h = self._stepper.t, end - self._stepper.t
        if 0 < (self._suspect - t) / h < 1 - SLIVER:
            return (self._suspect - t) / h
        self._listen()
        self._checks += 1
        if self._checks == self._due:
            self._tests, self._due = max(self._tests, 1), 2 * self._due
        self._driven_step = min(self._driven_step, abs(h))
        if self._tests or (self._driven and abs(h) > GROWN * self._driven_step):
            self._driven_step, self._tests = abs(h), max(self._tests - 1, 0)
            if self._is_driven(t, h) != self._driven:
                self._driven, self._tests = not self._driven, 0
                self._note_edge(t, False)
                if self._driven and self._width:  # this feature may end before the first node
                    return self._patrol(t, h)
        if self._driven or not 0 < self._width < (end - self._edge) * abs(h) / h:
            return 1.0
        return self._patrol(t, h)

    def _listen(self) -> None:
        """Take note of what the searches after failed steps have seen."""
        breaks = self._breaks
        while breaks.passed:
            time, jump = breaks.passed.pop(0)
            self._driven = False
            self._note_edge(time, jump)
        if breaks.driven:
            breaks.driven, self._tests = False, 1 if self._driven else TESTS

    def _is_driven(self, t: float, h: float) -> bool:
        stepper = self._stepper
        stepper.probe.weigh()
        stepper.probe.sample(0, stepper.nearest(t), 0.0)
        stepper.probe.sample(1, stepper.nearest(t + SLIVER * h), 0.0)
        return not stepper.probe.distance(0, 1, 1, 0.0) <= SLIVER * DRIVEN

    def _note_edge(self, time: float, sharp: bool) -> None:
        if time != self._edge:
            gap, self._edge, self._sharp = abs(time - self._edge), time, sharp
            self._width = min(gap, WIDER * self._width) if self._width else gap
            self._longest = max(self._longest, gap)

    def _patrol(self, t: float, h: float) -> float:
        stages, x, harm = self._stepper.degree + 1, 0.0, 0.0
        usual = DEFECT * stages * self._stepper.polynomial.term(stages)
        while True:
            quiet = max(abs(t + x * h - self._edge), self._longest)
            gap = max(self._width / PER_WIDTH, quiet / PER_QUIET)
            gap = (min(gap, self._width / PER_PULSE) if self._sharp else gap) / abs(h)
            x += gap
            if (
                x >= 1
                or gap * stages >= 1
                or quiet > LONGEST * (self._width if self._sharp else self._longest)
            ):
                return 1.0
            defect = self._stepper.corrector.defect(x)
            harm += 0.0 if defect <= usual else gap * defect
            if not harm <= HARM:
                self._suspect = t + x * h
                self._longest = max(self._longest, abs(self._suspect - self._edge))
                return x
