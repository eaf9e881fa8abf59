"""Stops that a recording foresees."""

from __future__ import annotations

from collections.abc import Sequence

from .._jit import recording
from .._jit.jit import Jit
from .._stepper.stepper import Stepper
from .._tape.timetable import Timetable
from .stops import Stops

# `fun` is continuous at a stop if it changes there by less than this many tolerances per step.
CONTINUOUS = 1e-3


class Schedule(Stops):
    """Keeps the next switch in time among the stops."""

    def __init__(self, stepper: Stepper, bound: float, tstops: Sequence[float], jit: Jit) -> None:
        Stops.__init__(self, stepper, bound, tstops)
        self._jit, self._version = jit, -1
        self._timetable: Timetable | None = None
        self.refresh()

    def refresh(self) -> bool:
        """Look ahead from the current state, and tell whether a switch has just been passed."""
        stepper, passed = self._stepper, False
        while True:
            start = stepper.nearest(stepper.t)
            timetable = self._current(start)
            change = None if timetable is None else timetable.next_change(start, self.time)
            if change is None:
                return passed
            reaches = (change.after - self.time) * self.direction >= 0
            if (change.before - start) * self.direction > 0 or reaches:
                self.add(self.time if reaches else change.time, change.before, change.after, True)
                return passed
            self._after, passed = change.after, True
            self._confine()

    def _current(self, start: float) -> Timetable | None:
        """Return the timetable of the paths known by now. One that is given up still helps."""
        jit, stepper = self._jit, self._stepper
        if jit.active and jit.recording.branched:
            jit.visit(start, stepper.problem.rhs.shown(stepper.polynomial.state()))
        if jit.active and jit.version != self._version and jit.recording.switched:
            self._version, made = jit.version, jit.made(recording.watches)
            span, thorough = stepper.problem.tolerance.time_scale, stepper.problem.thorough
            self._timetable = made and Timetable(
                made[0], made[1], jit.p, self.direction, span, thorough
            )
        return self._timetable

    def advance(self) -> bool:
        """See `Stops`."""
        stepper, probe = self._stepper, self._stepper.probe
        before = stepper.nearest(stepper.t)
        smooth = Stops.advance(self)
        self.refresh()
        if not smooth or stepper.jumped or stepper.problem.tolerance.excess is not None:
            return False
        probe.weigh()
        probe.sample(0, before, 0.0)
        probe.sample(1, stepper.nearest(stepper.t), 0.0)
        return probe.distance(0, 1, 1, 0.0) <= CONTINUOUS

    def closer(self, end: float) -> bool:
        """See `Stops`."""
        stepper, time = self._stepper, self.time
        if self._timetable is None:
            return False
        if self._timetable.follow_knots(stepper.nearest(stepper.t), stepper.nearest(end)):
            self.refresh()
        return self.time != time and (end - self.time) * self.direction > 0
