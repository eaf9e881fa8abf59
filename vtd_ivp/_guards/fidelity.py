"""Steps on a recording that has changed meanwhile, or that plain calls do not bear out."""

from __future__ import annotations

from .._common import Array
from .._jit.archive import Outdated
from .._jit.jacobian import RecordedJacobian
from .._jit.jit import DISAGREES, Jit
from .._record.refusal import Refusal
from .._restarts.resume import resume
from .._restarts.schedule import Schedule
from .._stepper.stepper import Stepper
from .guard import Guard

# The first step is compared and then ever fewer, by this factor; so is the last one. Among the
# restarts ever fewer have the steps on both sides compared.
RARER = 16
NEVER = 2**60


class Fidelity(Guard):
    """Has a step tried again on the new terms, and ends a run whose past is in doubt."""

    def __init__(self, stepper: Stepper, stops: Schedule, jit: Jit) -> None:
        self._stepper, self._stops, self._jit = stepper, stops, jit
        self._version, self._active = jit.version, jit.active
        self._watchful, self._emulated = jit.watchful, not jit.compiled
        self._relied_on = jit.compiled or stepper.problem.thorough  # for more than its stops
        self._steps = self._restarts = 0
        # A recording that has served before needs only the last step compared.
        self._due_step = self._due_restart = NEVER if jit.archive.reused else 1
        self._trusted = stepper.t  # the end of the last step that was compared

    def check(self, end: float) -> float:
        """See `Guard`."""
        if not self._active:
            return 1.0
        if self._emulated and self._jit.recording.branched:  # no node has looked for new paths
            self._jit.visit(self._stepper.nearest(end), self._reached())
        if self._due(end) and self._relied_on and self._jit.active:
            self._compare(end)
        return 1.0 if self._version == self._jit.version else self._catch_up(end)

    def _reached(self) -> Array:
        return self._stepper.problem.rhs.shown(self._stepper.polynomial.at(1.0))

    def _due(self, end: float) -> bool:
        self._steps, self._restarts = self._steps + 1, self._restarts + self._stepper.fresh
        due = self._watchful or end == self._stops.bound
        if self._steps >= self._due_step:
            self._due_step, due = RARER * self._steps, True
        if self._restarts >= self._due_restart:
            self._due_restart, due = 2 * self._restarts, True
        return due or (end == self._stops.time and self._restarts + 1 >= self._due_restart)

    def _compare(self, end: float) -> None:
        stepper, jit = self._stepper, self._jit
        innocent = self._watchful or self._trusted == stepper.t
        if self._watchful and jit.archive.changed():
            jit.give_up(Refusal("a value that it reads has changed during the run", DISAGREES[1]))
        elif jit.compare(stepper.nearest(end), self._reached()):
            self._trusted = end
        elif jit.archive.reused:
            raise Outdated
        else:
            jit.give_up(Refusal(*DISAGREES))
            if not innocent:
                raise Outdated(
                    "The recording of `fun` gives other values here than a plain call, so the "
                    "steps before may be wrong too. Run again without `jit`."
                )

    def _catch_up(self, end: float) -> float:
        stepper, stops = self._stepper, self._stops
        passed = stops.refresh()
        self._version, self._active = self._jit.version, self._jit.active
        if passed:
            resume(stepper, stops, None, False, None)
        if not self._active:
            if isinstance(stepper.problem.jacobian, RecordedJacobian):
                stepper.problem.jacobian.retire()
            stepper.rebuild()
        return (
            0.0 if passed or not self._active or (end - stops.time) * stops.direction > 0 else 1.0
        )
